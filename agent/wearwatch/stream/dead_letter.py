"""Messages for the rejected topic."""

from dataclasses import replace
from hashlib import blake2b

from pydantic_core import to_json

from wearwatch.messages.rejected import MAX_QUOTED_BYTES, Rejected
from wearwatch.stream.repartition.batches import SourcePartition
from wearwatch.stream.repartition.rows import Position, Row

_MAX_REASON_LENGTH = 2000


def unreadable(
    source: SourcePartition, offset: int, number: int, reason: str, value: bytes | None
) -> Rejected:
    """Reject a record that cannot be decoded. It may have several errors; `number` says which."""
    return _rejected(source, (offset, number), "unreadable", reason, value)


def refused(source: SourcePartition, row: Row, cause: str, reason: str) -> Rejected:
    rejected = _rejected(source, row.place, cause, reason, to_json(row.to_input()))
    return replace(rejected, asset_id=row.asset_id)


def _rejected(
    source: SourcePartition, place: Position, cause: str, reason: str, value: bytes | None
) -> Rejected:
    return Rejected(
        id=blake2b(repr((*source, *place, cause)).encode(), digest_size=16).hexdigest(),
        topic=source[0],
        partition=source[1],
        offset=place[0],
        cause=cause,
        reason=reason[:_MAX_REASON_LENGTH].encode(errors="backslashreplace").decode(),
        asset_id=None,
        value=None if value is None else value[:MAX_QUOTED_BYTES].decode(errors="backslashreplace"),
    )
