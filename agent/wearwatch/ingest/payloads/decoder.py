"""Kafka records → readings and maintenance records."""

from collections.abc import Sequence
from typing import NamedTuple
from zoneinfo import ZoneInfo

from wearwatch.ingest.limits import MAX_MESSAGE_BYTES, MAX_PROBLEMS
from wearwatch.ingest.parsing.timestamps import Calendar
from wearwatch.ingest.payloads.assembly import Contents, Problem
from wearwatch.ingest.payloads.binary import Schemas, unframe
from wearwatch.ingest.payloads.reader import Reader
from wearwatch.ingest.payloads.validation import Conventions
from wearwatch.messages import Input
from wearwatch.plant import Plant


class Decoded(NamedTuple):
    inputs: Sequence[Input]
    problems: list[str]
    """Why the message, or a part of it, could not be used."""
    ignored: int
    """The number of values that the plant file does not ask for."""


class Decoder:
    """Decodes Kafka messages. The result for a message never depends on earlier messages."""

    def __init__(
        self, plant: Plant, schemas: Schemas | None = None, *, every_signal: bool = False
    ) -> None:
        """The caller must load a record's Schema Registry schema into `schemas` before decoding.

        `every_signal` also keeps the numbers that the plant file does not ask for.
        """
        self._schemas = {} if schemas is None else schemas
        self._sources = plant.sources
        calendar = Calendar(ZoneInfo(plant.time_zone), plant.date_order)
        self._conventions = Conventions(plant, calendar, every_signal)
        self._readers: dict[str, Reader] = {}
        self.frame_of = self._conventions.frame_of

    def decode(self, topic: str, value: bytes | None, sent: float | None = None) -> Decoded:
        """Decode a message, and never raise. `sent` is its Kafka timestamp, in seconds since 1970.

        `sent` dates messages that have no time, and resolves local times in the repeated DST hour.
        """
        if part := self.reader(topic).read_ordinary(value):
            return Decoded([part.reading()] if part.asset else [], [], len(part.ignored))
        contents = self.read_other(topic, value, sent)
        return Decoded(contents.inputs(), reasons(contents), len(contents.ignored))

    def reader(self, topic: str) -> Reader:
        if topic not in self._readers:
            self._readers[topic] = Reader(self._conventions, self._sources.get(topic))
        return self._readers[topic]

    def read_other(self, topic: str, value: bytes | None, sent: float | None) -> Contents:
        """Read a message that the fast path (`read_ordinary`) could not. This never raises."""
        try:
            if value is None:
                raise ValueError("the message is a tombstone: it has no value")
            if len(body := unframe(value, self._schemas)) > MAX_MESSAGE_BYTES:
                raise ValueError(f"the message is larger than {MAX_MESSAGE_BYTES // 2**20} MiB")
            reader = self.reader(topic)
            return reader.read_any(body, sent) if body is value else reader.read(body, sent)
        except ValueError as error:
            reason = str(error)
        except Exception as error:
            # Catch everything, because no message may stop the worker.
            reason = f"unreadable: {type(error).__name__}: {error}"[:200]
        return Contents([], [Problem(reason)], [])


def reasons(contents: Contents) -> list[str]:
    found, more = contents.problems[:MAX_PROBLEMS], len(contents.problems) - MAX_PROBLEMS
    return [each.reason for each in found] + ([f"and {more:,} more problems"] if more > 0 else [])
