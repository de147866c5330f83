"""The plant file's rules for reading data, and checks of single values that raise `ValueError`."""

import math
from typing import Any, get_args

import numpy as np

from wearwatch.ingest.limits import MAX_SAMPLES
from wearwatch.ingest.parsing.aliases import Events, clean, fold, quoted
from wearwatch.ingest.parsing.numbers import (
    BAD,
    EITHER_MARK,
    Above,
    Below,
    parse_bound,
    parse_number,
    parse_value,
)
from wearwatch.ingest.parsing.opc_quality import Quality
from wearwatch.ingest.parsing.timestamps import Calendar
from wearwatch.ingest.payloads.frames import Frame
from wearwatch.ingest.payloads.records import Json
from wearwatch.ingest.pivot import datetime_of
from wearwatch.ingest.tag_mapping import Resolver
from wearwatch.ingest.waveforms import Samples
from wearwatch.messages import MaintenanceEvent
from wearwatch.messages.inputs import MAX_NAME_LENGTH, MAX_NOTE_LENGTH, Retractable
from wearwatch.plant import AssetType, Plant


class Conventions:
    """The plant file's rules for interpreting input: tag names, quality flags, events and dates."""

    def __init__(self, plant: Plant | None, calendar: Calendar, every_signal: bool = False) -> None:
        """`every_signal` also keeps the numbers that the plant file does not ask for."""
        self.plant, self.every_signal = plant, every_signal
        self.calendar = calendar
        self.resolver = Resolver(plant)
        self.quality = Quality(plant.good_quality if plant else None)
        self.events = Events(plant.event_names if plant else {})
        self._frames: dict[tuple[str, ...], Frame] = {}

    def frame_of(self, asset: str) -> Frame:
        names = self.resolver.types_of(asset)
        if names not in self._frames:
            signals = [name for kind in self.types_for(asset, None) for name in kind.wanted_signals]
            self._frames[names] = Frame(tuple(dict.fromkeys(signals)))
        return self._frames[names]

    def types_for(self, asset: str, component: str | None) -> list[AssetType]:
        """The asset types that receive a reading of this asset or component."""
        types = self.plant.types if self.plant else {}
        kinds = [types[name] for name in self.resolver.types_of(asset)]
        return [kind for kind in kinds if component and kind.component == component] or kinds

    def details_of(
        self, event: MaintenanceEvent, given: Json, sent: float | None = None
    ) -> dict[str, Any]:
        """Parse a maintenance record's `retracts`, `until`, `note` and `work_order`.

        A note or an order number is only for the log, so a bad one never rejects the record.
        """
        details: dict[str, Any] = {}
        if (retracts := optional_name(given.get("retracts"), "kind in `retracts`")) is not None:
            details["retracts"] = self._retractable(retracts)
        if event in ("acknowledge", "shelve") and given.get("until") not in (None, ""):
            details["until"] = datetime_of(self.calendar.instant(given["until"], sent))
        for name, longest in (("note", MAX_NOTE_LENGTH), ("work_order", MAX_NAME_LENGTH)):
            value = given.get(name)
            text = clean(str(value)) if type(value) in (str, int) else ""
            if text:
                details[name] = text if len(text) <= longest else text[: longest - 1] + "…"
        return details

    def _retractable(self, word: str) -> str:
        kind = self.events.meaning(word) if self.events.knows(word) else fold(word)
        kinds = get_args(Retractable)
        if kind is None or kind not in kinds:
            raise ValueError(f"`retracts` is {quoted(word)}, which is none of {', '.join(kinds)}")
        return kind


def optional_name(value: Any, what: str) -> str | None:
    if value is None or value == "":
        return None
    if type(value) is int and abs(value) < 10**30:
        return str(value)
    if not isinstance(value, str):
        raise ValueError(f"the {what} must be text, not {quoted(value)}")
    if len(value) > MAX_NAME_LENGTH or not 0 < len(name := clean(value)) <= MAX_NAME_LENGTH:
        raise ValueError(f"the {what} must have 1 to {MAX_NAME_LENGTH} characters")
    return name


def optional_number(value: Any, what: str) -> float | None:
    if value is None or value == "":
        return None
    is_clear = isinstance(value, str) and _is_unambiguous(value)
    number = parse_number(value) if is_clear else value
    if type(number) not in (int, float) or not abs(number) < 1e308:  # type: ignore[arg-type]
        raise ValueError(f"the {what} {quoted(value)} is not a finite number")
    return float(number)  # type: ignore[arg-type]


def _is_unambiguous(text: str) -> bool:
    """Whether a number is unambiguous: in 1,234 the comma may mark decimals or thousands."""
    return not ("," in text and EITHER_MARK.fullmatch(text.lstrip("<>≤≥= ")))


def _samples_of(values: list[Any]) -> Samples:
    if len(values) > MAX_SAMPLES:
        raise ValueError(f"a waveform may hold {MAX_SAMPLES:,} samples at most")
    try:
        if set(map(type, values)) <= {int, float, bool, type(None)}:
            return np.array(values, dtype=np.float64)
    except OverflowError:
        pass
    raise ValueError("its samples are not all numbers")


def measurement(
    value: Any, scale: float, offset: float, bound: type[Above | Below] | None
) -> float | Samples:
    """Parse and scale a number, a bound such as "<0.1", or a waveform. The text "Bad" is `BAD`."""
    if isinstance(value, list):
        with np.errstate(over="ignore"):
            return _samples_of(value) * scale + offset
    number: float | None = None
    if isinstance(value, str) and _is_unambiguous(value):
        if (stated := parse_bound(value)) is not None:
            number, bound = stated, type(stated)
        elif (number := parse_value(value)) == BAD:
            return BAD
    elif isinstance(value, int | float) and abs(value) < 1e308:
        number = float(value)
    if number is None or not math.isfinite(number := number * scale + offset):
        raise ValueError(f"{quoted(value)} is not a finite number")
    if bound is None:
        return number
    return Above(number) if (bound is Above) == (scale > 0) else Below(number)
