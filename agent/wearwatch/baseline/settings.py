"""The `[types.NAME.baseline]` table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from wearwatch.baseline.detector import Detector
from wearwatch.baseline.extrapolation import follows_duty, is_weather
from wearwatch.baseline.fleet import FleetPrior
from wearwatch.baseline.impulsiveness import healthy_level, healthy_prior
from wearwatch.baseline.presets import (
    GENERIC,
    PRESETS,
    ZONE_LIMITS,
    MachineClass,
    Preset,
    PresetName,
    may_be_velocity,
    unit_in_name,
    velocities,
    velocity_scale,
)
from wearwatch.baseline.rules import CELSIUS, SignalRules
from wearwatch.messages.inputs import Name
from wearwatch.settings import Positive, Settings
from wearwatch.time_units import seconds_per
from wearwatch.units import Unit, physical_unit

Ratio = Annotated[float, Field(gt=1)]

FEWEST_PEERS = 3
"""The fewest assets in `peers`. With only two, one that went cold would make the other look hot."""

_LEARNING_PERIODS_PER_FALSE_ALARM = 50
_MOST_CONTEXT = 12
_DAY = 86_400.0


class BaselineSettings(Settings):
    """Learns each part's normal behaviour and reports departures from it.

    Each signal is regressed on the context over the learning period. Two tests run on what is
    left: an EWMA chart of AR(1) residuals for sudden changes, and a comparison with the learned
    level for changes of a size that matters.

    >>> settings = BaselineSettings(learn_for=20, preset="vibration")
    >>> detector = settings.detector(["rms"], "hours")
    >>> state = detector.initial_state()
    >>> for age, rms in enumerate([1.99, 2.01] * 15 + [6.0] * 3):
    ...     detector.update(state, age, [rms], [])
    >>> detector.assess(state, 32).grounds
    'rms averages 6, 3 times its baseline of 2'
    """

    learn_for: Positive
    """How long each new part runs while its normal behaviour is learned, in `time_unit`."""
    signals: tuple[Name, ...] = ()
    """The signals to watch. Default: the type's `signals` that are not in `context`."""
    context: Annotated[tuple[Name, ...], Field(max_length=_MOST_CONTEXT)] = ()
    """Signals that explain the others, such as speed, load and ambient temperature."""
    preset: PresetName | dict[Name, PresetName] | None = None
    """The kind of signal, which sets what size of change matters. Give one for all signals, or a
    table by signal."""
    warning_ratio: Ratio | None = None
    """A signal at this multiple of its baseline calls for an inspection. Default: the preset's."""
    alarm_ratio: Ratio | None = None
    """A signal at this multiple of its baseline calls for a replacement. Default: the preset's."""
    warning_rise: Positive | None = None
    """With the `temperature` preset, the rise that calls for inspection. Default: 10 °C, 18 °F."""
    alarm_rise: Positive | None = None
    """With the `temperature` preset, the rise that calls for replacement. Default: 20 °C, 36 °F."""
    alarm_signals: tuple[Name, ...] | None = None
    """The signals that may call for a replacement; the others only warn. Default: all."""
    alarm_below: dict[Name, Annotated[float, Field(gt=0, lt=1)]] = Field(default_factory=dict)
    """For each signal that falls with wear, the fraction of its baseline that is an alarm."""
    alarm_on: Literal["any", "mean"] = "any"
    """Whether the alarm needs only one signal to reach `alarm_ratio`, or the geometric mean of all
    of them."""
    alarm_readings: Literal[2, 3] = 3
    """How many readings in a row confirm an alarm."""
    run_in_ratio: Annotated[float, Field(ge=1)] = 1.6
    """Some signals fall once a new part has run in, so the learned baseline could hide a later
    rise. The baseline is therefore capped at this multiple of the signal's lowest average."""
    false_alarm_every: Positive | None = None
    """The least mean running time between false alarms from noise. Default: 50 × `learn_for`."""
    machine_class: MachineClass | None = None
    """The machine's class under ISO 20816-3, which sets limits on vibration velocity (zone limits).
    `medium` is 15 to 300 kW, and `rigid` or `flexible` describes the machine's support."""
    velocity: tuple[Name, ...] = ()
    """The signals that get the ISO zone limits. Default: those named or measured as velocities."""
    zone_readings: Annotated[int, Field(ge=1, le=1000)] = 1
    """How many readings in a row must reach an ISO zone limit before it is reported."""
    fleet: dict[Name, FleetPrior] = Field(default_factory=dict)
    """What healthy parts of the fleet read, by signal. A part is compared with this until it has
    its own baseline."""
    peers: tuple[Name, ...] = ()
    """Three or more assets whose temperatures are compared, to tell weather from a fault when there
    is no ambient signal."""

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        named = [*self.signals, *self.context]
        for name in named:
            if named.count(name) > 1:
                raise ValueError(f"{name!r} is listed twice in `signals` and `context`")
        for warning, alarm in (
            (self.warning_ratio, self.alarm_ratio),
            (self.warning_rise, self.alarm_rise),
        ):
            if warning and alarm and warning > alarm:
                raise ValueError(f"the warning ({warning:g}) is above the alarm ({alarm:g})")
        if self.alarm_below and self.alarm_on == "mean":
            raise ValueError('`alarm_below` needs `alarm_on = "any"`')
        if self.peers and not len(set(self.peers)) == len(self.peers) >= FEWEST_PEERS:
            raise ValueError(f"`peers` needs {FEWEST_PEERS} or more assets, each named once")
        if self.velocity and not self.machine_class:
            raise ValueError("`velocity` needs a `machine_class`")
        return self

    def watched(self, signals: Sequence[str]) -> tuple[str, ...]:
        return self.signals or tuple(name for name in signals if name not in self.context)

    def zone_limits(
        self, signals: Sequence[str], units: Mapping[str, str] = {}
    ) -> dict[str, tuple[float | None, float]]:
        """The warning and alarm limits of the machine class, in each signal's unit."""
        if self.machine_class is None:
            return {}
        watched = self.watched(signals)
        named = self.velocity or velocities(watched, units)
        if not named:
            named = [name for name in watched if may_be_velocity(name, units.get(name))]
            if len(named) > 1:
                raise ValueError(
                    "`machine_class` needs `velocity`: the signals that get its limits"
                )
        warning, alarm = ZONE_LIMITS[self.machine_class]
        limits = {}
        for name in named:
            scale = velocity_scale(name, units.get(name) or unit_in_name(name))
            limits[name] = warning and round(warning * scale, 6), round(alarm * scale, 6)
        return limits

    def sizes(self, signal: str, unit: str | None = None) -> Preset:
        """The signal's thresholds in its own unit: its preset's, with this table's overrides."""
        if share := self.alarm_below.get(signal):
            warning = min(self.warning_ratio or GENERIC.warning, share**-0.5)
            return GENERIC._replace(
                warning=warning, alarm=1 / share, defers_to_limit=False, alarm_side=-1
            )
        name = self.preset.get(signal) if isinstance(self.preset, dict) else self.preset
        preset = PRESETS[name] if name else GENERIC
        if name == "impulsiveness":
            preset = preset._replace(healthy=healthy_level(signal))
        if not preset.relative:
            degree = _temperature_unit(signal, unit)
            preset = preset._replace(
                least=preset.least / degree.scale,
                warning=preset.warning / degree.scale,
                alarm=preset.alarm / degree.scale,
            )
        warning = self.warning_ratio if preset.relative else self.warning_rise
        alarm = self.alarm_ratio if preset.relative else self.alarm_rise
        preset = preset._replace(defers_to_limit=preset.defers_to_limit and alarm is None)
        alarm = alarm or max(preset.alarm, warning or 0.0)
        warning = warning or min(preset.warning, alarm)
        return preset._replace(least=min(preset.least, warning), warning=warning, alarm=alarm)

    def detector(
        self,
        signals: Sequence[str],
        time_unit: str,
        lead_time: float = 0.0,
        limits: Mapping[str, float] | None = None,
        faults: Mapping[str, str] | None = None,
        units: Mapping[str, str] = {},
    ) -> Detector:
        """Build the detector for an asset type, or raise `ValueError`.

        `limits` gives the alarm limit of each signal that has one, and `faults` the likely fault
        behind a rise in a signal.
        """
        watched = self.watched(signals)
        self._check_names(watched)
        limits = limits or {}
        every = self.false_alarm_every or _LEARNING_PERIODS_PER_FALSE_ALARM * self.learn_for
        day = _DAY / seconds if (seconds := seconds_per(time_unit)) else None
        # Weather and load follow a daily cycle, so learning what is normal takes at least a day.
        daily = max(self.learn_for, day or 0.0)
        weather = {n: is_weather(n, units.get(n) or unit_in_name(n)) for n in self.context}
        least = daily if any(weather.values()) else self.learn_for
        rules = [
            SignalRules(
                name,
                self.sizes(name, units.get(name)),
                learn_for=daily if follows_duty(name) else least,
                false_alarm_every=every * len(watched),
                alarms=(self.alarm_signals is None or name in self.alarm_signals)
                and not (name in limits and self.sizes(name).defers_to_limit),
                pooled=self.alarm_on == "mean",
                alarm_readings=self.alarm_readings,
                run_in=math.log(self.run_in_ratio),
                limit=limits.get(name),
                fault=(faults or {}).get(name),
                fleet=self.fleet.get(name) or healthy_prior(self.sizes(name).healthy),
                day=day,
                follows_duty=follows_duty(name),
                temperature_unit=_temperature_unit(name, units.get(name)),
            )
            for name in watched
        ]
        return Detector(rules, weather, time_unit, lead_time)

    def _check_names(self, watched: Sequence[str]) -> None:
        if not watched:
            raise ValueError("the baseline has no signal to watch: list some in `signals`")
        by_signal = self.preset if isinstance(self.preset, dict) else {}
        named: dict[str, Iterable[str]] = {
            "preset": by_signal,
            "fleet": self.fleet,
            "alarm_below": self.alarm_below,
            "alarm_signals": self.alarm_signals or (),
        }
        for key, names in named.items():
            for name in names:
                if name not in watched:
                    raise ValueError(f"`{key}` names {name!r}, which the baseline does not watch")
        for signal, prior in self.fleet.items():
            for name in prior.slopes:
                if name not in self.context:
                    raise ValueError(f"`fleet.{signal}` names {name!r}, which is not in `context`")


def _temperature_unit(signal: str, unit: str | None) -> Unit:
    """The signal's unit if that is one of temperature, and otherwise degrees Celsius."""
    known = physical_unit(unit or unit_in_name(signal))
    return known if known and known.dimension == "temperature" else CELSIUS
