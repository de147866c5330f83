"""Parsing the submitted form into readings and maintenance records."""

from collections.abc import Mapping, Sequence
from datetime import date, datetime, time, timedelta, tzinfo

from pydantic import ValidationError

from wearwatch.formatting import sentence
from wearwatch.ingest.parsing.numbers import Above, Below, parse_bound, parse_number
from wearwatch.web.serve.entries import Entry, Errors, ReadingEntry, RecordEntry

KINDS = {
    "reading": "Reading",
    "replacement": "Replacement",
    "repair": "Repair",
    "failure": "Failure",
    "no_fault_found": "No fault found",
    "acknowledge": "Acknowledge",
    "shelve": "Shelve",
    "note": "Note",
    "retire": "Retire",
}
SHELVE_DAYS = {"1": "1 day", "3": "3 days", "7": "1 week", "14": "2 weeks", "30": "30 days"}


class Form:
    """Parses the fields of a submitted form.

    A wrong field is noted in `errors` and skipped, so that all mistakes can be shown at once. The
    fields for signals are numbered and not named, because a browser would alter any line break in a
    name.
    """

    def __init__(self, fields: Mapping[str, str], zone: tzinfo, now: float) -> None:
        self._fields = {name: text.strip() for name, text in fields.items()}
        self._now = datetime.fromtimestamp(now, zone)
        self.errors: Errors = {}

    def entries(self, signals: Sequence[str], **known: str | None) -> list[Entry]:
        """Build the entries, in the order in which to send them.

        If a form for maintenance work also has signal values, they are sent first, as a reading.
        """
        kind = self._fields.get("kind", "")
        if kind not in KINDS:
            self.errors["event"] = "Choose what to enter."
            return []
        common = {**known, "age": self._number("age"), "time": self._time()}
        reading = self._reading(signals)
        record: dict[str, object] = {
            name: self._fields[name] for name in ("note", "work_order") if self._fields.get(name)
        }
        if (removed := self._number("efficiency")) is not None and not 0 <= removed <= 100:
            self.errors["efficiency"] = "Enter a percentage from 0 to 100."
        elif removed is not None:
            record["efficiency"] = removed / 100
        if kind == "shelve" and self._fields.get("days") in SHELVE_DAYS:
            # Round `until` to a whole hour, so that a form sent twice makes the same record.
            hour = self._now.replace(minute=0, second=0, microsecond=0) + timedelta(hours=1)
            record["until"] = hour + timedelta(int(self._fields["days"]))
        entries: list[Entry] = []
        try:
            if kind == "reading" or reading["values"]:
                entries.append(ReadingEntry.model_validate(common | reading))
            if kind != "reading" or record:
                event = "note" if kind == "reading" else kind
                entries.append(RecordEntry.model_validate(common | record | {"event": event}))
        except ValidationError as error:
            self.errors = errors_of(error) | self.errors
        return entries

    def _reading(self, signals: Sequence[str]) -> dict[str, object]:
        typed = {s: self._number(f"value{n}", f"values.{s}") for n, s in enumerate(signals)}
        return {
            "values": {signal: float(x) for signal, x in typed.items() if x is not None},
            "above": tuple(signal for signal, x in typed.items() if isinstance(x, Above)),
            "below": tuple(signal for signal, x in typed.items() if isinstance(x, Below)),
        }

    def _number(self, name: str, signal_field: str | None = None) -> float | None:
        if not (text := self._fields.get(name, "")):
            return None
        field, text = signal_field or name, text.removesuffix("%" if name == "efficiency" else "")
        parse = parse_bound if signal_field and text[0] in "<>≤≥" else parse_number
        with_point, with_comma = parse(text, "."), parse(text, ",")
        if with_point is None:
            self.errors[field] = "Enter a number with no unit, such as 12.5."
        elif "," in text and with_point != with_comma:
            self.errors[field] = f"Write {with_point:g} or {with_comma:g}, whichever you mean."
        return None if field in self.errors else with_point

    def _time(self) -> datetime | None:
        """The entry's time, or None for the present time.

        If the date is blank, it is today. If the time is blank on any other day, it is noon.
        """
        day, clock = self._fields.get("date"), self._fields.get("time")
        try:
            chosen = date.fromisoformat(day) if day else self._now.date()
            if not clock and chosen == self._now.date():
                return None
            return datetime.combine(chosen, time.fromisoformat(clock or "12:00"), self._now.tzinfo)
        except ValueError:
            self.errors["time"] = "Enter a date such as 2027-03-01, and a time such as 14:30."
            return None


def errors_of(error: ValidationError) -> Errors:
    return {
        ".".join(map(str, each["loc"])) or "form": sentence(
            each["msg"].removeprefix("Value error, ").replace("Input", "it")
        )
        for each in error.errors()
    }
