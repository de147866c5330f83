"""Typed decoding of Telegraf's JSON, which the decoder's two fast paths share."""

from msgspec import DecodeError, Raw, Struct, json

from wearwatch.ingest.parsing.timestamps import LATEST
from wearwatch.messages.inputs import MAX_SIGNALS

MAX_BYTES = 6 * MAX_SIGNALS
"""A message up to this size cannot exceed `MAX_SIGNALS`, as a signal takes at least six bytes."""
SECONDS_FROM, SECONDS_TO = 10**9, int(LATEST)
"""A Telegraf timestamp states no unit. If it is in this range, it is read as Unix seconds."""
UNREADABLE = (DecodeError, TypeError, ValueError, OverflowError, RecursionError)

Scalar = float | int | bool | str


class Metric(Struct, forbid_unknown_fields=True, gc=False):
    fields: Raw
    name: str
    tags: Raw
    timestamp: int


decode_metric = json.Decoder(Metric).decode
decode_fields = json.Decoder(dict[str, Scalar]).decode
