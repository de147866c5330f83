"""Settings as commented TOML tables, with fitted numbers rounded to the digits that matter."""

import math
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomlkit
from pydantic import BaseModel
from tomlkit.items import Table

from wearwatch.settings import descriptions

Settings = TypeVar("Settings", bound=BaseModel)

_WIDTH = 98
_DIGITS, _LEAST_DIGITS = 9, 6


def rounded(value: float, error: float = math.nan) -> float:
    """Keep four more digits than the standard `error` justifies, or nine if it is unknown."""
    digits = _DIGITS
    if value and 0 < error < math.inf:
        digits = min(max(_LEAST_DIGITS, 4 + math.ceil(math.log10(abs(value) / error))), 15)
    return float(f"{value:.{digits}g}")


def as_written(settings: Settings, errors: Mapping[str, float]) -> Settings:
    """Round settings as the plant file will. `errors` maps dotted keys to standard errors."""
    table = _table(settings, errors, None, explain=False, in_full=True)
    return settings.model_validate(table.unwrap())


def _table(
    settings: BaseModel,
    errors: Mapping[str, float],
    heading: str | None,
    explain: bool,
    in_full: bool,
) -> Table:
    """Write settings as a TOML table, nested tables last. `errors` has standard errors by key."""
    table = tomlkit.table()
    if explain:
        add_comment(table, heading or (type(settings).__doc__ or "").strip().split("\n\n")[0])
    nested = []
    for name, field in type(settings).model_fields.items():
        key, value = field.alias or name, getattr(settings, name)
        about = descriptions(type(settings)).get(name) if explain else None
        is_default = not field.is_required() and value == field.get_default(
            call_default_factory=True
        )
        if is_default and (not in_full or value in (None, (), {})):
            if in_full and about and value is None:
                add_comment(table, f"Not set: `{key}`. {about}")
        elif holds_tables(value):
            nested.append((key, value, about))
        elif value is not None:
            add_comment(table, about)
            item = item_of(value, errors.get(key, math.nan))
            if remark := _errors_of(key, value, errors):
                item.comment(remark)
            table.add(key, item)
    for key, value, about in nested:
        table.add(key, tables_of(value, _within(errors, key), about, explain, in_full))
    return table


def tables_of(
    value: Any, errors: Mapping[str, float], about: str | None, explain: bool, in_full: bool
) -> Any:
    if isinstance(value, BaseModel):
        return _table(value, errors, about, explain, in_full)
    # `value` holds several tables of one kind. Explain the keys only in the first.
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


def holds_tables(value: Any) -> bool:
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


def item_of(value: Any, error: float = math.nan) -> Any:
    if isinstance(value, Mapping):
        inline = tomlkit.inline_table()
        inline.update({key: item_of(member) for key, member in value.items()})
        return inline
    if isinstance(value, tuple | list):
        array = tomlkit.array()
        array.extend(map(item_of, value))
        return array.multiline(any(isinstance(member, tuple | list) for member in value))
    if isinstance(value, float):
        value = rounded(value, error)
    return tomlkit.item(str(value) if isinstance(value, Path) else value)


def add_comment(container: Any, text: str | None) -> None:
    # The text may quote names from the user's files. Remove control characters such as newlines,
    # which would end the comment.
    printable = "".join(c if c.isprintable() else " " for c in text or "")
    for line in textwrap.wrap(" ".join(printable.split()), _WIDTH):
        container.add(tomlkit.comment(line))
