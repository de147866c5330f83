"""From the plain records of one message to validated readings and maintenance records."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple, get_args

import numpy as np
from pydantic import ValidationError

from wearwatch.ingest.parsing.aliases import Events, clean, fold, quoted
from wearwatch.ingest.parsing.numbers import (
    BAD,
    Above,
    Below,
    parse_bound,
    parse_value,
)
from wearwatch.ingest.parsing.opc_quality import Quality
from wearwatch.ingest.parsing.timestamps import AmbiguousDate, Calendar
from wearwatch.ingest.payloads.fields import (
    could_be_a_signal,
    is_unambiguous,
    name_of,
    optional_name,
    optional_number,
    samples_of,
)
from wearwatch.ingest.payloads.json_formats import Point, Record
from wearwatch.ingest.pivot import datetime_of, join, reading_of
from wearwatch.ingest.tag_mapping import METER, PRESENCE, Resolver, Target
from wearwatch.ingest.waveforms import Samples, derive
from wearwatch.messages import Input, MaintenanceEvent, MaintenanceRecord
from wearwatch.messages.inputs import MAX_NAME_LENGTH, MAX_NOTE_LENGTH, MAX_SIGNALS, Retractable
from wearwatch.plant import AssetType, Plant

Values = dict[str, float | Samples]


class Conventions:
    """All that a plant file says about reading data, prepared once."""

    def __init__(self, plant: Plant | None, calendar: Calendar, every_signal: bool = False) -> None:
        """`every_signal` also keeps the numbers that the plant file does not ask for."""
        self.plant, self.every_signal = plant, every_signal
        self.calendar = calendar
        self.resolver = Resolver(plant)
        self.quality = Quality(plant.good_quality if plant else None)
        self.events = Events(plant.event_names if plant else {})

    def types_for(self, asset: str, component: str | None) -> list[AssetType]:
        """The types that a reading of this asset or component feeds."""
        types = self.plant.types if self.plant else {}
        kinds = [types[name] for name in self.resolver.types_of(asset)]
        return [kind for kind in kinds if component and kind.component == component] or kinds

    def details_of(
        self, event: MaintenanceEvent, given: Mapping[str, Any], sent: float | None = None
    ) -> dict[str, Any]:
        """A record's `retracts`, `until`, `note` and `work_order`, from their raw values.

        A note or an order's number is only for the log, so a bad one never costs the record.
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

    def waveforms_for(self, asset: str, component: str | None) -> set[str | None]:
        """The waveforms from which those types derive signals."""
        kinds = self.types_for(asset, component)
        return {recipe.waveform for kind in kinds for recipe in kind.derived.values()}


class _Moment(NamedTuple):
    asset: str
    component: str | None
    time: float | None
    age: float | None
    entered_by: str | None
    parts: list[Values]


class Assembly:
    """Builds the inputs of one message. An invalid value does not affect the others."""

    def __init__(
        self,
        conventions: Conventions,
        asset: str | None = None,
        last_resort: str | None = None,
        sent: float | None = None,
    ) -> None:
        """`asset` is the default asset id. `last_resort` is used if no sender's name gives one."""
        self._rules = conventions
        self._asset, self._last_resort, self._sent = asset, last_resort, sent
        self._order: list[_Moment | MaintenanceRecord] = []
        self._moments: dict[tuple[object, ...], _Moment] = {}
        self.problems: list[str] = []
        self.ignored: Counter[str] = Counter()
        self.rejected: list[tuple[str, str]] = []
        """The asset and signal of each unusable value."""
        self.ambiguity: str | None = None

    def take(self, record: Record | str) -> None:
        if isinstance(record, str):
            self.problems.append(record)
            return
        try:
            asset = None if record.asset is None else name_of(record.asset, "asset id")
            if record.points or record.event is None:
                self._take_values(record, asset)
            if record.event is not None:
                self._take_event(record, asset or self._asset or self._last_resort)
        except ValueError as error:
            self.problems.append(str(error))
            if isinstance(error, AmbiguousDate):
                self.ambiguity = str(error)

    def inputs(self) -> list[Input]:
        latest: dict[str, Values] = {}
        for moment in self._moments.values():
            for part in moment.parts:
                latest.setdefault(moment.asset, {}).update(part)
        inputs: list[Input] = []
        for item in self._order:
            if isinstance(item, MaintenanceRecord):
                inputs.append(item)
                continue
            parts = self._derive(item, latest.get(item.asset, {}))
            meters = [part.pop(METER) for part in parts if METER in part]
            age = next((meter for meter in meters if 0 <= meter < BAD), item.age)
            for _, values in join(parts):
                if values.pop(PRESENCE, None) is not None or values or age != item.age:
                    inputs.append(
                        reading_of(
                            item.asset, item.time, age, values, item.component, item.entered_by
                        )
                    )
        return inputs

    def targets(self, record: Record, asset: str | None) -> list[tuple[Point, Target | None]]:
        """Each value with the asset and signal that it stands for, or None if it is not read."""
        if len(record.points) > MAX_SIGNALS:
            raise ValueError(f"a reading may hold {MAX_SIGNALS:,} signals at most")
        return [(point, self._target(point, record, asset)) for point in record.points]

    def _take_event(self, record: Record, asset: str | None) -> None:
        if not isinstance(record.event, str):
            raise ValueError(f"the event must be text, not {quoted(record.event)}")
        event = self._rules.events.meaning(record.event)
        if event is None:
            self.ignored[record.event] += 1
            return
        if asset is None:
            raise ValueError("the maintenance record has no `asset_id`")
        time, age = self._clock(record)
        efficiency = optional_number(record.efficiency, "efficiency")
        if efficiency is not None and efficiency > 1:
            raise ValueError(f"the efficiency {efficiency:g} is above 1")
        try:
            self._order.append(
                MaintenanceRecord(
                    asset_id=asset,
                    time=datetime_of(time),
                    age=age,
                    event=event,
                    efficiency=efficiency,
                    component=optional_name(record.component, "component"),
                    entered_by=optional_name(record.entered_by, "name in `entered_by`"),
                    **self._rules.details_of(event, record.details, self._sent),
                )
            )
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    def _take_values(self, record: Record, asset: str | None) -> None:
        found = self.targets(record, asset)
        wanted = [(point, target) for point, target in found if target]
        owner = asset or self._asset or self._last_resort
        if not wanted and not record.is_tagged:
            if owner is None:
                raise ValueError("it has no `asset_id`, and is in no dialect that wearwatch knows")
            self._clock(record)
            if not record.points and not record.is_ours:
                raise ValueError("it has neither an object of `values` nor an `event`")
        if not record.points and owner and (record.is_ours or record.age is not None):
            self._moment(owner, record, *self._clock(record)).parts.append({PRESENCE: 0.0})
        self.ignored.update("".join(point.names[:1]) for point, target in found if not target)
        if not wanted:
            return
        time, age = self._clock(record)
        parts: dict[str, Values] = {}
        before = len(self.problems)
        for point, target in wanted:
            assert target.asset is not None
            try:
                value = self._value(point, target, record)
            except ValueError as error:
                self._reject(target.asset, target.signal, error)
                continue
            if value is not None:
                parts.setdefault(target.asset, {})[target.signal] = value
        if not parts and not record.is_tagged and len(self.problems) == before:
            raise ValueError("all its values are null")
        for name, part in parts.items():
            self._moment(name, record, time, age).parts.append(part)

    def _target(self, point: Point, record: Record, asset: str | None) -> Target | None:
        rules = self._rules
        if record.is_ours and asset:
            name = "".join(point.names[:1])
            if not 0 < len(name) <= MAX_NAME_LENGTH:
                raise ValueError(f"a signal's name must have 1 to {MAX_NAME_LENGTH} characters")
            is_number = type(point.value) in (int, float) and abs(point.value) < 1e308
            if name != METER and (is_number or not rules.plant or rules.resolver.is_wanted(name)):
                return Target(asset, name)
            return None
        if not rules.plant and not could_be_a_signal(point):
            return None
        fallback = () if self._last_resort is None else (self._last_resort,)
        if self._asset:
            guesses: tuple[str, ...] = (self._asset,)
        elif rules.plant or not fallback:
            guesses = (*record.guesses, *fallback)
        else:
            # Without a plant file, only a Telegraf host is taken for an asset.
            is_host = len(record.guesses) > 1 and not record.is_opc_ua
            guesses = record.guesses[:1] if is_host else fallback
        names = tuple(clean(name) for name in point.names if len(name) <= MAX_NAME_LENGTH)
        guesses = tuple(guess for guess in guesses if len(guess) <= MAX_NAME_LENGTH)
        target = rules.resolver.resolve(names, asset, guesses)
        is_unread = target is None or target.signal == PRESENCE
        if rules.every_signal and is_unread and names and could_be_a_signal(point):
            return self._unread_signal(names[0], (asset,) if asset else guesses) or target
        return target

    def _unread_signal(self, name: str, owners: tuple[str, ...]) -> Target | None:
        """Find a plant asset for an unread name: one of `owners`, or the ASSET in ASSET.SIGNAL."""
        prefix, _, signal = name.replace("/", ".").rpartition(".")
        targets = [*(Target(owner, name) for owner in owners), Target(name[: len(prefix)], signal)]
        covers = self._rules.resolver.types_of
        return next((t for t in targets if t.asset and t.signal and covers(t.asset)), None)

    def _value(self, point: Point, target: Target, record: Record) -> float | Samples | None:
        value = point.value
        if target.signal == PRESENCE:
            return 0.0
        quality = self._rules.quality
        limit = quality.limit_of(point.quality) if record.is_opc_ua and value is not None else None
        if not limit and quality.is_good(point.quality, False, record.is_opc_ua) is False:
            return BAD
        if value is None:
            return None
        if isinstance(value, list):
            with np.errstate(over="ignore"):
                return samples_of(value) * target.scale + target.offset
        if isinstance(value, bool) and record.is_ours and not self._is_switch(target):
            raise ValueError(f"{str(value).lower()} is not a number")
        number: float | None = None
        bound = point.bound or limit
        if isinstance(value, str) and is_unambiguous(value):
            if (stated := parse_bound(value)) is not None:
                number, bound = stated, type(stated)
            elif (number := parse_value(value)) == BAD:
                return BAD
        elif isinstance(value, int | float) and abs(value) < 1e308:
            number = float(value)
        if number is None or not math.isfinite(number := number * target.scale + target.offset):
            raise ValueError(f"{quoted(value)} is not a finite number")
        if bound is None:
            return number
        return Above(number) if (bound is Above) == (target.scale > 0) else Below(number)

    def _is_switch(self, target: Target) -> bool:
        kinds = self._rules.types_for(target.asset or "", None)
        return not kinds or any(k.running and k.running.signal == target.signal for k in kinds)

    def _clock(self, record: Record) -> tuple[float | None, float | None]:
        age = optional_number(record.age, "age")
        if age is not None and age < 0:
            raise ValueError(f"the age {age:g} is negative")
        if record.time not in (None, ""):
            return self._rules.calendar.instant(record.time, self._sent), age
        if age is None and not (record.undated and self._sent is not None):
            raise ValueError("it has neither `time` nor `age`")
        return (None if age is not None else self._rules.calendar.instant(self._sent)), age

    def _moment(self, asset: str, record: Record, time: float | None, age: float | None) -> _Moment:
        component = optional_name(record.component, "component")
        key = (
            asset,
            component,
            time,
            age,
            optional_name(record.entered_by, "name in `entered_by`"),
        )
        moment = self._moments.get(key)
        # Ages repeat after a replacement, so only adjacent records are joined by age.
        if moment is None or (time is None and self._order[-1] is not moment):
            moment = self._moments[key] = _Moment(*key, parts=[])
            self._order.append(moment)
        return moment

    def _derive(self, moment: _Moment, elsewhere: Values) -> list[dict[str, float]]:
        """The moment's values, with waveforms replaced by derived signals.

        `elsewhere` holds the asset's other values in the message, such as the shaft speed.
        """
        kinds = self._rules.types_for(moment.asset, moment.component)
        recipes = {signal: recipe for kind in kinds for signal, recipe in kind.derived.items()}
        together = elsewhere | {name: v for part in moment.parts for name, v in part.items()}
        parts = []
        for part in moment.parts:
            numbers = {name: value for name, value in part.items() if isinstance(value, float)}
            for name in part.keys() - numbers.keys():
                if not kinds:
                    self._reject(moment.asset, name, "no type derives a signal from its samples")
                elif not any(name in recipe.ingredients for recipe in recipes.values()):
                    self._reject(
                        moment.asset, name, "it is an array, and `derived` does not use it"
                    )
            for signal, recipe in recipes.items():
                rivals = [kind.derived[signal] for kind in kinds if signal in kind.derived]
                if not any(rival.waveform in part for rival in rivals):
                    continue
                numbers.pop(recipe.waveform, None)
                try:
                    if any(rival != recipe for rival in rivals):
                        raise ValueError(
                            "components derive it differently, so name the `component`"
                        )
                    value = derive(recipe, together | part)
                except ValueError as error:
                    self._reject(moment.asset, signal, error)
                    continue
                if value is not None:
                    numbers[signal] = value
            parts.append(numbers)
        return parts

    def _reject(self, asset: str, signal: str, cause: object) -> None:
        self.problems.append(f"signal {quoted(signal)}: {cause}")
        self.rejected.append((asset, signal))
