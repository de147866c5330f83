"""What goes to the rejected topic."""

from pydantic import ConfigDict, TypeAdapter
from pydantic.dataclasses import dataclass

MAX_QUOTED_BYTES = 16_384


@dataclass(frozen=True, slots=True, kw_only=True, config=ConfigDict(use_attribute_docstrings=True))
class Rejected:
    """A record, or a part of one, that could not be used."""

    id: str
    """Identifies the rejection. If this message is sent twice, both copies have the same id."""
    topic: str
    """The Kafka topic of the rejected record. `partition` and `offset` give its place there."""
    partition: int
    offset: int
    cause: str
    """One of `unreadable`, `unknown_asset`, `too_many_assets`, `late`, `misdated`, `no_age`,
    `retired`, `quarantined`, `unmatched` and `retracted`."""
    reason: str
    """The cause, as a readable explanation."""
    asset_id: str | None
    """The asset that the record was about. Null if the record could not be read."""
    value: str | None
    """The first 16 kB of an unreadable record, or else the input as understood, in JSON."""

    def to_json(self) -> bytes:
        return _REJECTED.dump_json(self)


_REJECTED = TypeAdapter(Rejected)
