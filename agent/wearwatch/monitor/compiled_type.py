"""An asset type, prepared once for the work done on every reading."""

import math
import struct
from datetime import UTC, date, datetime, time, tzinfo
from functools import cached_property
from hashlib import blake2b
from typing import NamedTuple

from wearwatch.models.base import SignalTraits
from wearwatch.monitor.state.schema import Fault, SensorMemory, Track
from wearwatch.plant import AssetType
from wearwatch.plant.limits import Limit
from wearwatch.plant.sensors import STUCK_AFTER, SensorLimits
from wearwatch.plant.units import seconds_per

# A coarse gauge repeats a value a few times by chance. Further repeats add no information.
_FREE_REPEATS = 2
# Readings closer together than this share of a typical life count as one inspection.
_SPACING = 0.01
_LARGEST_VALUE = 1e100
# A value this many times a limit is an error code or a wrong unit.
_ABSURD_LIMIT_MULTIPLE = 1e3
_LEARNING_PERIODS_IN_A_LIFE = 10
_YEAR = 365.25 * 86_400


class SensorCheck(NamedTuple):
    low: float
    high: float
    max_step: float | None
    least_size: float
    stuck_after: float
    free_repeats: float
    """This many repeats of a value reach the model, however close together they come."""


class LimitCheck(NamedTuple):
    """One signal's limits, times `sign` so that higher is worse. A missing level is infinite."""

    signal: int
    sign: float
    warning: float
    alarm: float
    readings: int
    inspect_within: float | None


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
        self.has_model = asset_type.has_model
        self.model_count = len(asset_type.signals) if self.has_model else 0
        self.watched_count = len(asset_type.watched_signals)
        self.folded_count = len({*asset_type.watched_signals, *asset_type.context_signals})
        self.all_missing = (math.nan,) * len(signals)
        self.running = asset_type.running
        self.running_at = signals.index(self.running.signal) if self.running else 0
        self.seconds_per_unit = seconds_per(asset_type.time_unit)
        self.layout = entry_layout(signals)
        self.block = asset_type.window * self.layout.size

        limits = asset_type.effective_limits
        self.limits = tuple(self._limit_check(signal, limit) for signal, limit in limits.items())
        self.checks = tuple(map(self._sensor_check, range(self.watched_count)))
        self.new_sensors: tuple[SensorMemory, ...] = tuple(
            (math.nan, check.least_size, 0, int(Fault.NONE), 0.0) for check in self.checks
        )
        self.new_limits = ((0, 0, 0, math.nan),) * len(self.limits)
        self.detector = detector = asset_type.detector
        self.baseline_at = [*map(signals.index, detector.signals if detector else ())]
        self.baseline_context_at = [*map(signals.index, detector.context if detector else ())]
        self.corrections = [
            (signals.index(signal), correction, [*map(signals.index, correction.context)])
            for signal, correction in asset_type.corrections.items()
        ]
        self._set_keys()

    def _set_keys(self) -> None:
        """Digests of the settings on which each part of a stored state depends."""
        kind, model = self.type, self.model
        unit = self.seconds_per_unit or kind.time_unit
        running = (kind.running.signal,) if kind.running else ()
        inputs = tuple(dict.fromkeys((*kind.signals, *running)))
        self.model_key = _digest(model.kind, model.state_fingerprint(), inputs, unit)
        self.basis_key = _digest(model.kind, kind.signals, sorted(kind.corrections), unit)
        if kind.corrections:
            self.model_key = _digest(self.model_key, kind.model_dump_json(include={"corrections"}))
        self.model_basis = model.state_basis()
        self.baseline_key = _digest(self.detector.fingerprint, unit) if self.detector else ""
        self.limits_key = _digest(self.limits, self.signals) if self.limits else ""
        decisive = {"costs", "lead_time", "repair", "repairable", "time_unit", "work"}
        self.plan_key = _digest(
            self.name,
            self.model_key,
            model.model_dump_json(exclude_defaults=True),
            kind.policy.model_dump_json(exclude_defaults=True),
            kind.model_dump_json(include=decisive | {"baseline", "limits"}, exclude_defaults=True),
        )

    @cached_property
    def typical_life(self) -> float:
        """The median life of a new part; infinite with no model."""
        return self.model.life(self.model.initial_state(), 0.0).quantile(0.5)

    @cached_property
    def time_scale(self) -> float:
        """The typical life, or a stand-in for it where there is no model; 0 if there is none."""
        if self.has_model:
            return self.typical_life if math.isfinite(self.typical_life) else 0.0
        if self.type.baseline:
            return _LEARNING_PERIODS_IN_A_LIFE * self.type.baseline.learn_for
        return _YEAR / self.seconds_per_unit if self.seconds_per_unit else 0.0

    @cached_property
    def spacing(self) -> float:
        return _SPACING * self.time_scale

    def new_track(self) -> Track:
        baseline = self.detector.initial_state() if self.detector else None
        belief = self.model.initial_state()
        return Track(belief, self.new_sensors, limits=self.new_limits, baseline=baseline)

    def falls(self, signal: int) -> bool:
        """Whether a lower value of the signal means a worse condition."""
        for check in self.limits:
            if check.signal == signal:
                return check.sign < 0
        return self._traits(signal).falls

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

    def _traits(self, signal: int) -> SignalTraits:
        if signal < self.model_count:
            return self.model.traits(signal)
        baseline = self.type.baseline
        # A healthy count, as of wear debris, stays at zero for long.
        is_count = baseline is not None and baseline.sizes(self.signals[signal]).offset > 0
        return SignalTraits(size=math.inf, steady=is_count)

    def _limit_check(self, name: str, limit: Limit) -> LimitCheck:
        signal = self.signals.index(name)
        sign = -1.0 if limit.is_lower_limit(self._traits(signal).falls) else 1.0
        warning, alarm = (
            math.inf if level is None else sign * level for level in (limit.warning, limit.alarm)
        )
        return LimitCheck(signal, sign, warning, alarm, limit.readings, limit.inspect_within)

    def _sensor_check(self, signal: int) -> SensorCheck:
        given = self.type.sensors.get(self.signals[signal], SensorLimits())
        traits = self._traits(signal)
        stuck_after = given.stuck_after
        if stuck_after is None:
            stuck_after = 0 if traits.steady else STUCK_AFTER
        smallest, largest = max(traits.low, -_LARGEST_VALUE), min(traits.high, _LARGEST_VALUE)
        limit = self.type.effective_limits.get(self.signals[signal])
        if limit is not None and not self.falls(signal):
            level = max(abs(limit.warning or 0.0), abs(limit.alarm or 0.0))
            # The plant's own levels are plausible by definition.
            absurd = _ABSURD_LIMIT_MULTIPLE * level or largest
            largest = min(largest, absurd) if largest > level else absurd
        return SensorCheck(
            smallest if given.min is None else given.min,
            largest if given.max is None else given.max,
            given.max_step,
            traits.size,
            stuck_after or math.inf,
            math.inf if traits.repeats_are_news else 0 if traits.steady else _FREE_REPEATS,
        )


def entry_layout(signals: tuple[str, ...]) -> struct.Struct:
    """A packed reading: time, meter, then the signals. NaN is absent, infinity flagged bad."""
    return struct.Struct(f"<{2 + len(signals)}d")


def _digest(*parts: object) -> str:
    return blake2b(repr(parts).encode(), digest_size=6).hexdigest()
