"""The part of a plant file that a group shares, as JSON.

Comments are left out, and so are the tables that say how a process connects and logs in: those
may differ between machines, and they are where a secret would be if someone pasted one in.
"""

import json
import tomllib
from datetime import date, time
from typing import Any

from pydantic import ValidationError

from wearwatch.errors import InputError
from wearwatch.plant import Plant

_LOCAL_TABLES = ("kafka", "page", "notify")
# JSON has no dates, so a TOML date is stored as `{"$date": text}`. A plain string would not always
# be read back with the same meaning.
_DATE = "$date"


def shared_tables(text: str) -> bytes:
    """Convert the text of a valid plant file to JSON, leaving out the local settings.

    The order of the types is kept, because an asset gets the first type that matches it.
    """
    tables = {key: value for key, value in tomllib.loads(text).items() if key not in _LOCAL_TABLES}
    tables.get("schedule", {}).pop("shutdown_file", None)
    return json.dumps(tables, default=_from_date, separators=(",", ":")).encode()


def plant_from(shared: bytes, local: Plant) -> Plant:
    """Build a plant from the workers' shared settings and this process's connection settings."""
    own = {name: getattr(local, name) for name in _LOCAL_TABLES}
    try:
        return Plant.model_validate(json.loads(shared, object_hook=_to_date) | own)
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        cause = first["msg"].removeprefix("Value error, ")
        raise InputError(f"{'.'.join(map(str, first['loc']))}: {cause}") from None


def changed_keys(old: bytes, new: bytes) -> list[str]:
    """List the plant file's keys that differ, at most three levels deep: `types.pump.model`."""

    def differences(before: Any, after: Any, path: tuple[str, ...]) -> list[str]:
        if len(path) == 3 or not (isinstance(before, dict) and isinstance(after, dict)):
            note = " (new)" if before is None else " (removed)" if after is None else ""
            return [".".join(path) + note] if before != after else []
        return [
            key
            for name in before | after
            for key in differences(before.get(name), after.get(name), (*path, name))
        ]

    before, after = (json.loads(each, object_hook=_to_date) for each in (old, new))
    return differences(before, after, ())


def _from_date(value: date | time) -> dict[str, str]:
    return {_DATE: value.isoformat()}


def _to_date(table: dict[str, Any]) -> Any:
    return tomllib.loads(f"at = {table[_DATE]}")["at"] if table.keys() == {_DATE} else table
