"""One message → readings and maintenance records."""

import codecs
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic_core import from_json

from wearwatch.ingest.limits import MAX_MESSAGE_BYTES, MAX_NESTING, MAX_PROBLEMS, MAX_RECORDS
from wearwatch.ingest.parsing.aliases import quoted
from wearwatch.ingest.parsing.timestamps import Calendar
from wearwatch.ingest.payloads.binary import Schemas, refuse_binary, unframe
from wearwatch.ingest.payloads.json_formats import Record, check_count, records_in
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.native import PlainReading, plain_readings, read_native
from wearwatch.ingest.payloads.opc_ua_reader import OpcUaReader
from wearwatch.ingest.payloads.telegraf import TelegrafReader
from wearwatch.ingest.payloads.validation import Assembly, Conventions
from wearwatch.messages import Input, Reading
from wearwatch.plant import Plant
from wearwatch.plant.sources import Source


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
        """The caller loads a framed record's schema into `schemas` before decoding the record.

        `every_signal` also keeps the numbers that the plant file does not ask for.
        """
        self._schemas = {} if schemas is None else schemas
        self._sources = plant.sources
        self._mapped = {topic for topic, source in plant.sources.items() if source.is_mapping}
        calendar = Calendar(ZoneInfo(plant.time_zone), plant.date_order)
        self._conventions = Conventions(plant, calendar, every_signal)
        self._telegraf: dict[str, TelegrafReader] = {}
        self._opc_ua: dict[str, OpcUaReader] = {}

    def fast_path(self, topic: str) -> Callable[[bytes], PlainReading | None]:
        """A function that reads the topic's ordinary messages as `decode` would, or gives None."""
        if topic in self._mapped:
            return lambda _: None
        if topic not in self._telegraf:
            self._telegraf[topic] = TelegrafReader(self._conventions, self._sources.get(topic))
        telegraf = self._telegraf[topic]

        def read(value: bytes) -> PlainReading | None:
            if b'"fields"' in value:
                return telegraf.read_json(value)
            return read_native(value) or (
                telegraf.read_line(value) if value[:1].isalpha() else None
            )

        return read

    def decode(self, topic: str, value: bytes | None, sent: float | None = None) -> Decoded:
        """Decode a message, and never raise. `sent` is its Kafka timestamp, in seconds since 1970.

        `sent` dates messages that have no time, and resolves local times in the repeated DST hour.
        """
        try:
            value = value and unframe(value, self._schemas)
            if value and b'"Payload"' in value and (found := self._read_opc_ua(topic, value, sent)):
                return Decoded(found[0], [], found[1])
            if value and topic not in self._mapped and (readings := plain_readings(value)):
                return Decoded(readings, [], 0)
            return self._decode_any(self._sources.get(topic), value, sent)
        except ValueError as error:
            return Decoded([], [str(error)], 0)
        except Exception as error:
            # The last resort: no message may stop the worker.
            return Decoded([], [f"unreadable: {type(error).__name__}: {error}"[:200]], 0)

    def _read_opc_ua(
        self, topic: str, value: bytes, sent: float | None
    ) -> tuple[list[Reading], int] | None:
        source = self._sources.get(topic)
        if source and source.paths:
            return None
        if topic not in self._opc_ua:
            self._opc_ua[topic] = OpcUaReader(
                self._conventions, source.asset_id if source else None
            )
        return self._opc_ua[topic].read(value, sent)

    def _decode_any(
        self, source: Source | None, value: bytes | None, sent: float | None
    ) -> Decoded:
        assembly = Assembly(self._conventions, source.asset_id if source else None, sent=sent)
        records = list(islice(_records(_text(value), source), MAX_RECORDS + 1))
        check_count(len(records))
        for record in records:
            assembly.take(record)
        inputs, problems = assembly.inputs(), assembly.problems
        if len(problems) > MAX_PROBLEMS:
            problems[MAX_PROBLEMS:] = [f"and {len(problems) - MAX_PROBLEMS:,} more problems"]
        return Decoded(inputs, problems, assembly.ignored.total())


def parse_json(text: str) -> Any:
    try:
        return from_json(text, cache_strings="keys")
    except ValueError as error:
        if "recursion" in str(error):
            raise ValueError(f"the JSON is nested more than {MAX_NESTING} deep") from None
        raise ValueError(f"not valid JSON: {error}") from None


def records_of_line(line: str, source: Source | None) -> Iterator[Record | str]:
    """The records in one line of JSON Lines or line protocol."""
    line = line.strip()
    if not line or line.startswith(("#", "//", "```")):
        return
    try:
        message = parse_json(line.removesuffix(",")) if line[0] in "{[" else parse_line(line)
        if message is None:
            raise ValueError(f"neither JSON nor line protocol: {quoted(line)}")
        yield from records_in(message, source)
    except ValueError as error:
        yield str(error)


def _text(value: bytes | None) -> str:
    if value is None:
        raise ValueError("the message is a tombstone: it has no value")
    if len(value) > MAX_MESSAGE_BYTES:
        raise ValueError(f"the message is larger than {MAX_MESSAGE_BYTES // 2**20} MiB")
    is_wide = value.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not is_wide:
        refuse_binary(value)
    try:
        text = value.decode("utf-16" if is_wide else "utf-8-sig").strip().rstrip("\0")
    except UnicodeDecodeError as error:
        raise ValueError(
            f"the message is not UTF-8 text (byte {error.start}); Protobuf is not supported"
        ) from None
    if not text:
        raise ValueError("the message is empty")
    return text


def _records(text: str, source: Source | None) -> Iterator[Record | str]:
    if text[0] in "{[":
        try:
            message = parse_json(text)
        except ValueError as error:
            if "trailing characters" not in str(error) or "\n" not in text:
                raise
        else:
            yield from records_in(message, source)
            return
    check_count(text.count("\n"))
    found = False
    for line in text.split("\n"):
        for record in records_of_line(line, source):
            found = True
            yield record
    if not found:
        raise ValueError("the message holds only comments")
