"""Writing a commented plant file."""

import math
import re
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomlkit
from pydantic import BaseModel
from tomlkit.items import Table

from wearwatch.fitting.proposal import Proposal
from wearwatch.fitting.refitting import record_of
from wearwatch.fitting.rounding import rounded
from wearwatch.plant import AssetType, parse_plant
from wearwatch.settings import descriptions

_WIDTH = 98
# These tables are written in full: with default values, and with comments on the unset keys.
_IN_FULL = ("costs", "model", "policy")
_ALWAYS = ("assets", "time_unit", "lead_time", "repairable")
_HEADINGS = {"sensors": "Wide enough to accept this signal's past jumps and plateaus."}


def plant_text(
    proposals: Mapping[str, Proposal],
    plant_keys: Mapping[str, Any] = {},
    earlier: Mapping[str, AssetType] = {},
    command: str = "fit",
) -> str:
    """The plant file's text.

    `plant_keys` are the top-level keys besides `types`. Types in `earlier` stay unless refitted.
    """
    # The checksums are of the tables as they are read back, with their numbers rounded.
    written = parse_plant(_document(proposals, plant_keys, earlier, command)).types
    recorded = {}
    for name, each in proposals.items():
        record = record_of(each.options, written[name], each.edited)
        recorded[name] = replace(each, asset_type=each.asset_type.changed(fitted=record))
    return _document(recorded, plant_keys, earlier, command)


def _document(
    proposals: Mapping[str, Proposal],
    plant_keys: Mapping[str, Any],
    earlier: Mapping[str, AssetType],
    command: str,
) -> str:
    head, tail = tomlkit.document(), tomlkit.document()
    for key, value in plant_keys.items():
        if _holds_tables(value):
            tail.add(key, _tables(value, {}, None, explain=False, in_full=False))
        elif value is not None:
            head.add(key, _item(value))
    blocks = [_comments([f"Written by `wearwatch {command}`."]), tomlkit.dumps(head)]
    # The order of the types decides between patterns that overlap.
    for name in dict.fromkeys([*earlier, *proposals]):
        if (each := proposals.get(name)) is None:
            blocks.append(_under_types(name, _type_table(earlier[name], {}, ())))
            continue
        paragraphs = [
            each.evidence,
            each.explanation,
            *(f"WARNING: {warning.removesuffix('.')}." for warning in each.warnings),
            *each.notes,
            *each.more_data,
        ]
        table = _type_table(each.asset_type, each.standard_errors, each.placeholders)
        blocks.append(_comments(paragraphs) + _under_types(name, table))
    lines = "\n".join([*blocks, tomlkit.dumps(tail)]).split("\n")
    text = "\n".join(line.rstrip(" ") for line in lines)
    return re.sub(r"\n{3,}", "\n\n", text).rstrip("\n") + "\n"


def _comments(paragraphs: Sequence[str]) -> str:
    document = tomlkit.document()
    for place, paragraph in enumerate(paragraphs):
        if place:
            document.add(tomlkit.comment(""))
        _comment(document, paragraph)
    return tomlkit.dumps(document)


def _under_types(name: str, table: Table) -> str:
    types = tomlkit.table(is_super_table=True)
    types.add(name, table)
    return tomlkit.dumps({"types": types})


def _type_table(
    asset_type: AssetType, errors: Mapping[str, float], placeholders: Sequence[str]
) -> Table:
    table, nested = tomlkit.table(), {}
    for key in dict.fromkeys(["assets", *AssetType.model_fields]):
        field = AssetType.model_fields[key]
        value = getattr(asset_type, key)
        if key not in _ALWAYS and value == field.get_default(call_default_factory=True):
            continue
        if _holds_tables(value):
            own = errors if key == "model" else {}
            nested[key] = _tables(value, own, _HEADINGS.get(key), True, key in _IN_FULL)
        else:
            _comment(table, descriptions(AssetType).get(key))
            table.add(key, _item(value))
    for name in placeholders:
        nested["costs"][name].comment("PLACEHOLDER: put the real cost here")
    if "baseline" in nested and not asset_type.limits:
        _comment(
            table, "To apply limits of your own as well, add a line like this for each signal:"
        )
        _comment(table, "limits.SIGNAL = { warning = 4.5, alarm = 7.1 }")
    for key in sorted(nested, key=lambda key: key == "fitted"):
        table.add(key, nested[key])
    return table


def _table(
    settings: BaseModel,
    errors: Mapping[str, float],
    heading: str | None,
    explain: bool,
    in_full: bool,
) -> Table:
    """Write the plain keys, then the nested tables. `errors` are by dotted key."""
    table = tomlkit.table()
    if explain:
        _comment(table, heading or (type(settings).__doc__ or "").strip().split("\n\n")[0])
    nested = []
    for name, field in type(settings).model_fields.items():
        key, value = field.alias or name, getattr(settings, name)
        about = descriptions(type(settings)).get(name) if explain else None
        is_default = not field.is_required() and value == field.get_default(
            call_default_factory=True
        )
        if is_default and (not in_full or value in (None, (), {})):
            if in_full and about and value is None:
                _comment(table, f"Not set: `{key}`. {about}")
        elif _holds_tables(value):
            nested.append((key, value, about))
        elif value is not None:
            _comment(table, about)
            item = _item(value, errors.get(key, math.nan))
            if remark := _errors_of(key, value, errors):
                item.comment(remark)
            table.add(key, item)
    for key, value, about in nested:
        table.add(key, _tables(value, _within(errors, key), about, explain, in_full))
    return table


def _tables(
    value: Any, errors: Mapping[str, float], about: str | None, explain: bool, in_full: bool
) -> Any:
    if isinstance(value, BaseModel):
        return _table(value, errors, about, explain, in_full)
    # The keys are explained once, in the first of the tables.
    named = value.items() if isinstance(value, Mapping) else enumerate(value)
    tables = {
        key: _table(each, _within(errors, str(key)), about, explain and place == 0, in_full)
        for place, (key, each) in enumerate(named)
    }
    if isinstance(value, Mapping):
        parent = tomlkit.table(is_super_table=True)
        parent.update(tables)
        return parent
    array = tomlkit.aot()
    for table in tables.values():
        array.append(table)
    return array


def _holds_tables(value: Any) -> bool:
    members = value.values() if isinstance(value, Mapping) else value
    if isinstance(value, Mapping | tuple | list):
        return any(isinstance(member, BaseModel) for member in members)
    return isinstance(value, BaseModel)


def _within(errors: Mapping[str, float], key: str) -> dict[str, float]:
    prefix = f"{key}."
    return {name.removeprefix(prefix): e for name, e in errors.items() if name.startswith(prefix)}


def _errors_of(key: str, value: Any, errors: Mapping[str, float]) -> str:
    if math.isfinite(errors.get(key, math.nan)):
        return f"standard error {_two_digits(errors[key])}"
    members = _within(errors, key)
    if isinstance(value, tuple | list | Mapping) and len(members) == len(value) > 0:
        return "standard errors " + ", ".join(map(_two_digits, members.values()))
    return ""


def _two_digits(number: float) -> str:
    return f"{float(f'{number:.2g}'):g}"


def _item(value: Any, error: float = math.nan) -> Any:
    if isinstance(value, Mapping):
        inline = tomlkit.inline_table()
        inline.update({key: _item(member) for key, member in value.items()})
        return inline
    if isinstance(value, tuple | list):
        array = tomlkit.array()
        array.extend(map(_item, value))
        return array.multiline(any(isinstance(member, tuple | list) for member in value))
    if isinstance(value, float):
        value = rounded(value, error)
    return tomlkit.item(str(value) if isinstance(value, Path) else value)


def _comment(container: Any, text: str | None) -> None:
    # Names from the user's files may hold anything, and must not break out of the comment.
    printable = "".join(c if c.isprintable() else " " for c in text or "")
    for line in textwrap.wrap(" ".join(printable.split()), _WIDTH):
        container.add(tomlkit.comment(line))
