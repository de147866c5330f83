"""InfluxDB line protocol, parsed into the shape of Telegraf's JSON."""

import re
from typing import Any

# These patterns never backtrack. Groups are atomic: possessive ones can hang before Python 3.11.5.
_KEY = r"(?>[^\\,= ]++(?!\\)|(?:[^\\,= ]++|\\.)+)"
_TEXT = r"(?>[^\\, ]++(?!\\)|(?:[^\\, ]++|\\.)+)"
_TAG = rf",({_KEY})=({_TEXT})"
_VALUE = r'(?:"(?>(?:[^\\"]++|\\.)*)"|[^", ]++)'
_NUMBER = r"[+-]?+(?>[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?"
_FIELD = rf"{_KEY}={_VALUE}"
_LINE = re.compile(
    rf"(?P<name>{_TEXT})(?P<tags>(?>(?:{_TAG})*)) ++"
    rf"(?P<fields>{_FIELD}(?>(?:,{_FIELD})*))(?: ++(?P<time>-?\d{{1,19}}))?"
)
_TAGS, _FIELDS = re.compile(_TAG), re.compile(rf"({_KEY})=(?:({_NUMBER})[iu]?(?![^,])|({_VALUE}))")
_ESCAPE = re.compile(r'\\([,= "\\])')
_SWITCH = {"t": True, "true": True, "f": False, "false": False}


def parse_line(line: str) -> dict[str, Any] | None:
    """The line as a Telegraf metric, or None if it is not line protocol."""
    found = _LINE.fullmatch(line.strip())
    if found is None:
        return None
    fields = _FIELDS.findall(found["fields"])
    return {
        "name": _unescape(found["name"]),
        "tags": {_unescape(key): _unescape(text) for key, text in _TAGS.findall(found["tags"])},
        "fields": {_unescape(key): float(n) if n else _value(text) for key, n, text in fields},
        "timestamp": found["time"] and int(found["time"]),
    }


def _value(text: str) -> bool | str:
    if text.startswith('"'):
        return _unescape(text[1:-1])
    return _SWITCH.get(text.lower(), text)


def _unescape(text: str) -> str:
    return _ESCAPE.sub(r"\1", text) if "\\" in text else text
