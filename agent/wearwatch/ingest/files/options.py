"""The options for reading files."""

import codecs
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import EVENTS
from wearwatch.ingest.files.tables.names import SURE
from wearwatch.ingest.limits import MAX_ROWS
from wearwatch.ingest.parsing.timestamps import Calendar
from wearwatch.messages.inputs import MAX_NAME_LENGTH
from wearwatch.plant import Plant
from wearwatch.plant.ingest import zone_named


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """Options for reading files. Most mirror a command-line flag; None means auto-detect."""

    asset: str | None = None
    date_order: str | None = None
    time_zone: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    """The header, or headers, of the column that plays each role."""
    default_event: str | None = None
    """The event to assume for every row of a table that has no value or event column."""
    event_names: Mapping[str, str] = field(default_factory=dict)
    good_quality: Sequence[str | int] = ()
    max_rows: int = MAX_ROWS
    time_unit: str | None = None
    """The unit to convert ages to when no plant file is given."""
    every_signal: bool = False
    """Whether to also keep the signals that the plant file does not ask for."""
    has_state: bool = False
    """Whether the run continues from a saved state, so a retraction may name an earlier entry."""

    def column_pairs(self) -> Iterator[tuple[str, str]]:
        for role, headers in self.columns.items():
            yield from ((role, h) for h in ([headers] if isinstance(headers, str) else headers))

    def check(self) -> None:
        choices: list[tuple[str, Sequence[str | None], tuple[str, ...]]] = [
            ("--date-order", [self.date_order], ("dmy", "mdy", "ymd")),
            ("--decimal", [self.decimal], ("point", "comma")),
            ("the role in --column", [*self.columns], tuple(SURE)),
            ("--event", [self.default_event], EVENTS),
            ("the event in --event CODE=EVENT", [*self.event_names.values()], (*EVENTS, "ignore")),
        ]
        for flag, given, valid in choices:
            for choice in given:
                if choice is not None and choice not in valid:
                    raise InputError(f"{flag} must be one of {', '.join(valid)}, not {choice!r}")
        if self.asset is not None and not 0 < len(self.asset) <= MAX_NAME_LENGTH:
            raise InputError(f"--asset must have 1 to {MAX_NAME_LENGTH} characters")
        if self.max_rows < 1:
            raise InputError(f"--max-rows must be at least 1, not {self.max_rows}")
        try:
            "a".encode(codecs.lookup(self.encoding or "utf-8").name)
        except (LookupError, ValueError):
            raise InputError(f"--encoding: unknown code page {self.encoding!r}") from None


def calendar_of(plant: Plant | None, options: ReadOptions) -> Calendar:
    try:
        zone = zone_named(options.time_zone or (plant.time_zone if plant else "UTC"))
    except ValueError as error:
        raise InputError(f"--time-zone: {error}") from None
    return Calendar(zone, options.date_order or (plant.date_order if plant else None), {})
