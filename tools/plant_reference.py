"""The plant file's JSON Schema as a page of tables."""

import json
import re
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

Schema = dict[str, Any]

_HEAD = """\
# The plant file

<!-- Written by `make contracts` from the classes' docstrings. -->

One TOML file says which assets there are, how each type is modelled, what things cost, and where
Kafka is. `wearwatch fit` writes one, and [examples/](../../examples) has more. An unknown key is an
error that names the nearest valid one. Editors can check a file against
[plant.schema.json](../../schemas/plant.schema.json).

If a type lists an asset by name, the asset belongs to that type. Otherwise it belongs to the first
type that has a matching pattern. Ages and durations are in the type's `time_unit`. Required keys
are in bold.
[Choosing a model](../guides/choose-a-model.md) explains the kinds.
"""
_WORDS = {"string": "text", "ipvanynetwork": "network"}
_SELF_NAMING = re.compile(r"^(The|One) `\[.*?\]` table[.:,] ?")
_BOUNDS = {"exclusiveMinimum": ">", "minimum": "≥", "exclusiveMaximum": "<", "maximum": "≤"}


def plant_reference(schema: Schema) -> str:
    return "\n".join([_HEAD, *_sections(schema, "", schema["$defs"], {})])


def _sections(
    table: Schema, path: str, known: Schema, seen: dict[str, str], about: str = ""
) -> Iterator[str]:
    """A key that is only a table gets its own section. A row that kinds share is given once."""
    kind = table["properties"].get("kind", {}).get("const")
    header = f"[[{path.removesuffix('[]')}]]" if path.endswith("[]") else f"[{path}]"
    title = f"`{header}`" if path else "Top level"
    lines = [f'### {title}, `kind = "{kind}"`' if kind else f"## {title}", ""]
    own = _SELF_NAMING.sub("", _one_line(table.get("description", ""))) if path else ""
    if description := max(about, own[:1].upper() + own[1:], key=len):
        lines += [description, ""]
    lines += ["Key | Value = default | Meaning", "---|---|---"]
    nested, repeated = [], defaultdict(list)
    for key, field in table["properties"].items():
        meaning = _one_line(field.get("description", ""))
        inner = list(_tables(field, f"{path.removesuffix('[]')}.{key}".lstrip(".")))
        if len(inner) == 1 and inner[0][0] in seen:
            meaning = f"{meaning} Keys as in `[{seen[inner[0][0]]}]`.".strip()
        new = [(name, place, meaning) for name, place in inner if name not in seen]
        seen.update((name, place) for name, place, _ in new)
        nested += new
        if not new and not (key == "kind" and kind):
            name = f"**`{key}`**" if key in table.get("required", ()) else f"`{key}`"
            row = f"{name} | {_value(field)}{_default(field)} | {meaning}".strip()
            if kind and seen.setdefault(row, kind) != kind:
                repeated[seen[row]].append(name)
            else:
                lines.append(row)
    lines += [f"{', '.join(names)} | | As in `{first}`." for first, names in repeated.items()]
    yield "\n".join(lines) + "\n"
    for name, place, meaning in sorted(nested, key=lambda entry: not _is_plain(known[entry[0]])):
        inner_sections = _sections(known[name], place, known, seen, meaning)
        yield from (f"##{section}" if kind else section for section in inner_sections)


def _is_plain(table: Schema) -> bool:
    return "kind" not in table["properties"] and table["title"] != "AssetType"


def _tables(field: Schema, path: str) -> Iterator[tuple[str, str]]:
    if "$ref" in field:
        yield field["$ref"].rpartition("/")[2], path
    for choice in field.get("anyOf") or field.get("oneOf") or ():
        yield from _tables(choice, path)
    if "items" in field:
        yield from _tables(field["items"], f"{path}[]")
    for entry in (field.get("additionalProperties"), *field.get("patternProperties", {}).values()):
        if isinstance(entry, dict):
            yield from _tables(entry, f"{path}.NAME")


def _value(field: Schema) -> str:
    if choices := field.get("anyOf", field.get("oneOf")):
        return " or ".join(dict.fromkeys(_value(c) for c in choices if c.get("type") != "null"))
    if values := field.get("enum", [field["const"]] if "const" in field else None):
        return ", ".join(f"`{json.dumps(value)}`" for value in values)
    kind = field.get("type", "object")
    if kind == "array":
        return f"list of {_value(field['items'])}" if "items" in field else "list"
    word = "table" if kind == "object" else _word(field.get("format") or kind)
    bounds = [f"{sign}{field[key]:,}" for key, sign in _BOUNDS.items() if key in field]
    return f"{word} {', '.join(bounds)}".strip()


def _word(kind: str) -> str:
    return _WORDS.get(kind, kind)


def _default(field: Schema) -> str:
    default = field.get("default")
    unset = default in (None, []) or isinstance(default, dict)
    return "" if unset else f" = `{json.dumps(default, separators=(',', ':'))}`"


def _one_line(text: str) -> str:
    return " ".join(text.split()).replace("|", "\\|")
