"""An asset type, prepared once for the work done on every reading."""

import math
import struct
from collections.abc import Mapping
from datetime import UTC, date, datetime, time, tzinfo
from functools import cached_property
from hashlib import blake2b

from msgspec import Struct

from wearwatch.baseline.presets import guess_preset, is_velocity, unit_in_name, velocity_scale
from wearwatch.messages import MaintenanceEvent
from wearwatch.messages.fault_codes import FAULT_CODES, HUGE
from wearwatch.models.base import SignalTraits
from wearwatch.monitor.sample import FIRST_SIGNAL
from wearwatch.plant import AssetType
from wearwatch.plant.limits import Limit
from wearwatch.plant.sensors import STUCK_AFTER, SensorLimits
from wearwatch.time_units import seconds_per

OVERRULED = -math.inf
"""The running signal is given this value if it says "stopped" while vibration shows running."""

# A coarse gauge can repeat a value this many times by chance. Further repeats add no information.
_FREE_REPEATS = 2
# Readings closer together than this share of a typical life count as one inspection.
_SPACING = 0.01
# A value this many times a limit is an error code or a wrong unit.
_ABSURD_LIMIT_MULTIPLE = 1e3
_ABSOLUTE_ZERO_CELSIUS = -273.15
_LEARNING_PERIODS_IN_A_LIFE = 10
_YEAR = 365.25 * 86_400

# The journal's intervals last this many seconds, provided that at least 200 fit in a typical life,
# 48 in the learning period and 8 in the lead time.
_USUAL_INTERVAL = 1800.0
_FEWEST_INTERVALS = (200, 48, 8)
# If the usual interval is too long, it is shortened until this many fit in the life, the learning
# period and the lead time. Its length is then rounded down to one of `_ROUND_SECONDS`.
_FINE_INTERVALS = (1000, 1000, 20)
_ROUND_SECONDS = (0.001, 0.01, 0.1, 1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800)
# We do not know how many seconds a unit of usage, such as a cycle, takes. So a part whose life is
# only a few units gets short intervals, to be safe.
_FEW_UNITS, _SHORT_INTERVAL = 10_000, 60.0


class SensorCheck(Struct, frozen=True):
    low: float
    high: float
    max_step: float | None
    least_size: float
    stuck_after: float
    free_repeats: float
    """How many repeats of a value count as new readings, however close together they come."""
    learns_repeats: bool
    """Whether the sensor may be declared stuck after fewer than `stuck_after` repeats, if its usual
    scatter makes even those unlikely."""


class LimitCheck(Struct, frozen=True):
    """One signal's limits, multiplied by `sign` so that higher is worse. A level that is not set is
    infinite."""

    signal: int
    sign: float
    warning: float
    alarm: float
    readings: int
    dense_readings: int
    """How many raw values in a row confirm the limit when the signal is averaged. It may exceed
    `readings`, because those values have not been checked for jumps."""
    trusts_hand: bool
    """Whether one manual reading confirms the limit. False if the limit's `readings` is over 1."""
    inspect_within: float | None

    def level_of(self, value: float) -> int:
        signed = self.sign * value
        return 2 if signed >= self.alarm else int(signed >= self.warning)


class CompiledType:
    """An asset type with its lookups precomputed.

    `signals` lists the model's signals, other watched ones, context, then the running signal.
    """

    def __init__(self, name: str, asset_type: AssetType, zone: tzinfo) -> None:
        self.name = name
        self.type = asset_type
        self.zone = zone
        self.model = model = asset_type.model
        # Bind these methods once: looking one up on a pydantic class costs as much as calling it.
        self.update, self.check_reading = model.update, model.check_reading
        self.defective, self.severity = model.defective, model.severity
        self.innovation = model.innovation

        self.signals = signals = asset_type.wanted_signals
        self.signal_set = frozenset(signals)
        self.has_model = asset_type.has_model
        self.model_count = len(asset_type.signals) if self.has_model else 0
        self.watched_count = len(asset_type.watched_signals)
        self.all_missing = (math.nan,) * len(signals)
        self.row = struct.Struct(f"{FIRST_SIGNAL + len(signals)}d")
        """Packs a reading as a row of the journal's buffer."""
        self.running = running = asset_type.running
        self._running_signal = running.signal if running else ""
        self.running_range = running.running_range if running else (-math.inf, math.inf)
        self.seconds_per_unit = seconds_per(asset_type.time_unit)
        self.calendar_rate = 1 / self.seconds_per_unit if self.seconds_per_unit else None

        self.limits: dict[str, LimitCheck] = {}
        for signal, limit in asset_type.effective_limits.items():
            self.limits[signal] = self._limit_check(signal, limit)
        self.urgent_signals = frozenset([*self.limits, *([running.signal] if running else [])])
        """The signals whose raw values can raise an event before their interval closes."""
        self.checks = tuple(map(self._sensor_check, range(self.watched_count)))
        self._ranges = {
            name: (c.low, c.high) for name, c in zip(signals, self.checks, strict=False)
        }
        self.baseline = baseline = asset_type.detector
        self.baseline_at = [*map(signals.index, baseline.signals if baseline else ())]
        self.baseline_context_at = [*map(signals.index, baseline.context if baseline else ())]
        self.held_signals = [
            (index, signals[index], *self.valid_range(signals[index]))
            for index in (*self.baseline_at, *self.baseline_context_at)
        ]
        """(index, name, lowest valid, highest valid) for each signal whose last value is kept."""
        self.vibrations: dict[str, float | None] = {}
        """For each vibration signal, 1 mm/s in its own unit; None if it is not a velocity."""
        for signal in signals[: self.watched_count]:
            self._add_if_vibration(signal)
        self.velocities = {name: scale for name, scale in self.vibrations.items() if scale}
        self.run_signal = running.signal if running else next(iter(self.velocities), "")
        self.shared_signals: tuple[str, ...] = ()
        """The signals that are copied between peers: the temperatures, and the signal that shows
        whether a machine runs."""
        if baseline and baseline.without_ambient and (self.run_signal or not self.vibrations):
            self.shared_signals = tuple(filter(None, (self.run_signal, *baseline.without_ambient)))
        self.corrections = [
            (signals.index(signal), correction, [*map(signals.index, correction.context)])
            for signal, correction in asset_type.corrections.items()
        ]
        self._set_keys()

    def _set_keys(self) -> None:
        """Hash the settings, so that a stored state can tell which of them have changed."""
        kind, model = self.type, self.model
        unit = self.seconds_per_unit or kind.time_unit
        running = (kind.running.signal,) if kind.running else ()
        inputs = tuple(dict.fromkeys((*kind.signals, *running)))
        self.model_key = _digest(model.kind, model.state_fingerprint(), inputs, unit)
        self.family_key = _digest(model.kind, kind.signals, sorted(kind.corrections), unit)
        if kind.corrections:
            self.model_key = _digest(self.model_key, kind.model_dump_json(include={"corrections"}))
        self.model_basis = model.state_basis()
        incidental = {"assets", "component", "derived", "fitted", "window", "silent_after_seconds"}
        self.plan_key = _digest(
            self.name,
            self.model_key,
            model.model_dump_json(exclude_defaults=True),
            kind.policy.kind,
            kind.policy.model_dump_json(exclude_defaults=True),
            kind.model_dump_json(exclude=incidental | {"model", "policy"}, exclude_defaults=True),
        )

    @cached_property
    def typical_life(self) -> float:
        """The median life of a new part; infinite with no model."""
        return self.model.life(self.model.initial_state(), 0.0).quantile(0.5)

    @cached_property
    def time_scale(self) -> float:
        """The typical life. With no model, it is ten learning periods or a year; 0 if unknown."""
        if self.has_model:
            return self.typical_life if math.isfinite(self.typical_life) else 0.0
        if self.type.baseline:
            return _LEARNING_PERIODS_IN_A_LIFE * self.type.baseline.learn_for
        return _YEAR / self.seconds_per_unit if self.seconds_per_unit else 0.0

    @cached_property
    def spacing(self) -> float:
        return _SPACING * self.time_scale

    @cached_property
    def interval_age(self) -> float:
        """The length of one journal interval, in the type's unit of age."""
        kind, unit = self.type, self.seconds_per_unit
        if unit and kind.interval_seconds:
            return kind.interval_seconds / unit
        learning = kind.baseline.learn_for if kind.baseline else math.inf
        scales = (self.typical_life, learning, kind.lead_time or math.inf)
        longest = min(scale / count for scale, count in zip(scales, _FEWEST_INTERVALS, strict=True))
        if unit and longest * unit >= _USUAL_INTERVAL * (1 - 1e-9):
            return _USUAL_INTERVAL / unit
        fine = min(scale / count for scale, count in zip(scales, _FINE_INTERVALS, strict=True))
        return fine if 0 < fine < math.inf else 1.0

    @cached_property
    def interval_seconds(self) -> float:
        if self.type.interval_seconds:
            return self.type.interval_seconds
        if self.seconds_per_unit is None:
            return _SHORT_INTERVAL if 0 < self.time_scale < _FEW_UNITS else _USUAL_INTERVAL
        most = self.interval_age * self.seconds_per_unit * (1 + 1e-9)
        return float(max((each for each in _ROUND_SECONDS if each <= most), default=0.001))

    def renews(self, event: MaintenanceEvent) -> bool:
        return event == "replacement" or (event == "failure" and not self.type.repairable)

    def says_stopped(self, values: Mapping[str, float]) -> bool | None:
        """Whether the running signal says "stopped". None if it is missing or implausible."""
        if self._running_signal not in values:
            return None
        level = values[self._running_signal]
        if abs(level) >= HUGE or level in FAULT_CODES:
            return False if level == OVERRULED else None
        low, high = self.running_range
        return not low < level < high

    def valid_range(self, signal: str) -> tuple[float, float]:
        return self._ranges.get(signal, (-HUGE, HUGE))

    def falls(self, signal: int) -> bool:
        """Whether a lower value of the signal means a worse condition."""
        limit = self.limits.get(self.signals[signal])
        return limit.sign < 0 if limit else self._traits(signal).falls

    def installed(self, asset_id: str) -> float | None:
        """When the asset was new, in seconds since the epoch."""
        configured = self.type.installed
        when: date | None = configured.get(asset_id) if isinstance(configured, dict) else configured
        if when is None:
            return None
        moment = when if isinstance(when, datetime) else datetime.combine(when, time())
        return moment.replace(tzinfo=moment.tzinfo or self.zone).astimezone(UTC).timestamp()

    def is_midnight(self, seconds: float) -> bool:
        return datetime.fromtimestamp(seconds, self.zone).time() == time()

    def _add_if_vibration(self, name: str) -> None:
        chosen = self.type.baseline.preset if self.type.baseline else None
        preset = (chosen.get(name) if isinstance(chosen, dict) else chosen) or guess_preset(name)
        unit = self.type.units.get(name) or unit_in_name(name)
        if preset in (None, "vibration") and is_velocity(name, unit):
            self.vibrations[name] = velocity_scale(name, unit)
        elif preset == "vibration":
            self.vibrations[name] = None

    def _traits(self, signal: int) -> SignalTraits:
        if signal < self.model_count:
            return self.model.traits(signal)
        baseline = self.type.baseline
        # A count, such as of wear debris, can stay at zero for a long time on a healthy part.
        is_count = baseline is not None and baseline.sizes(self.signals[signal]).offset > 0
        return SignalTraits(size=math.inf, steady=is_count)

    def _limit_check(self, name: str, limit: Limit) -> LimitCheck:
        signal = self.signals.index(name)
        sign = -1.0 if limit.is_lower_limit(self._traits(signal).falls) else 1.0
        warning, alarm = (
            math.inf if level is None else sign * level for level in (limit.warning, limit.alarm)
        )
        doubts_jumps = self.type.sensors.get(name, SensorLimits()).max_step is not None
        dense = max(limit.readings, 2) if doubts_jumps else limit.readings
        trusts_hand = limit.readings == 1 or name not in self.type.limits
        return LimitCheck(
            signal, sign, warning, alarm, limit.readings, dense, trusts_hand, limit.inspect_within
        )

    def _sensor_check(self, signal: int) -> SensorCheck:
        name, traits = self.signals[signal], self._traits(signal)
        given = self.type.sensors.get(name, SensorLimits())
        stuck_after = given.stuck_after
        if stuck_after is None:
            stuck_after = 0 if traits.steady else STUCK_AFTER
        smallest, largest = max(traits.low, -HUGE), min(traits.high, HUGE)
        baseline = self.type.baseline
        if guess_preset(name) == "temperature" or (baseline and not baseline.sizes(name).relative):
            smallest = max(smallest, _ABSOLUTE_ZERO_CELSIUS)
        limit = self.type.effective_limits.get(name)
        if limit is not None and not self.falls(signal):
            level = max(abs(limit.warning or 0.0), abs(limit.alarm or 0.0))
            # The largest valid value must lie above the plant's own warning and alarm limits.
            absurd = _ABSURD_LIMIT_MULTIPLE * level or largest
            largest = min(largest, absurd) if largest > level else absurd
        return SensorCheck(
            smallest if given.min is None else given.min,
            largest if given.max is None else given.max,
            given.max_step,
            traits.size,
            stuck_after or math.inf,
            math.inf if traits.repeats_are_news else 0 if traits.steady else _FREE_REPEATS,
            signal < self.model_count and given.stuck_after is None and not traits.steady,
        )


def _digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=6).hexdigest()
