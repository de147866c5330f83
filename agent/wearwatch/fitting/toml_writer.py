"""Writing a commented plant file."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import tomlkit
from tomlkit.items import Table

from wearwatch.fitting.proposal import Proposal
from wearwatch.fitting.refitting import record_of
from wearwatch.fitting.toml_tables import add_comment, holds_tables, item_of, tables_of
from wearwatch.plant import AssetType, parse_plant
from wearwatch.settings import descriptions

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
    # Render the text twice. The checksums in `fitted` must be computed from the rounded tables, as
    # they are read back from the first text.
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
        if holds_tables(value):
            tail.add(key, tables_of(value, {}, None, explain=False, in_full=False))
        elif value is not None:
            head.add(key, item_of(value))
    blocks = [_comments([f"Written by `wearwatch {command}`."]), tomlkit.dumps(head)]
    # Keep the order of the types, since it decides which applies if asset patterns overlap.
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
        add_comment(document, paragraph)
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
        if holds_tables(value):
            own = errors if key == "model" else {}
            nested[key] = tables_of(value, own, _HEADINGS.get(key), True, key in _IN_FULL)
        else:
            add_comment(table, descriptions(AssetType).get(key))
            table.add(key, item_of(value))
    for name in placeholders:
        nested["costs"][name].comment("PLACEHOLDER: put the real cost here")
    if "baseline" in nested and not asset_type.limits:
        add_comment(
            table, "To apply limits of your own as well, add a line like this for each signal:"
        )
        add_comment(table, "limits.SIGNAL = { warning = 4.5, alarm = 7.1 }")
    for key in sorted(nested, key=lambda key: key == "fitted"):
        table.add(key, nested[key])
    return table
