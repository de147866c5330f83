"""The baseline's settings as they apply to one signal."""

import math
from dataclasses import dataclass
from functools import cached_property

from wearwatch.baseline.fleet import FleetPrior
from wearwatch.baseline.presets import Preset, guess_preset
from wearwatch.units import Unit

CELSIUS = Unit("temperature", 1.0)

# The on-delay, as a share of the learning period. A week of learning gives three hours.
_DELAY_SHARE = 1 / 56
_HOURS_IN_A_DAY, _DAYS_IN_A_WEEK = 24, 7
# A machine counts as rarely used if it runs for less than one hour in this many.
_SELDOM = 8


@dataclass(frozen=True)
class SignalRules:
    name: str
    preset: Preset
    learn_for: float
    false_alarm_every: float
    """The mean running time between this signal's false alarms should be at least this."""
    alarms: bool
    """Whether this signal may call for a replacement. If not, it only warns."""
    pooled: bool
    """Whether the alarm is on the geometric mean of the signals, and not on each alone."""
    alarm_readings: int
    run_in: float
    """The logarithm of the setting `run_in_ratio`."""
    limit: float | None
    fault: str | None
    fleet: FleetPrior | None
    day: float | None = None
    """A day in the unit of age; None if that is a unit of usage."""
    follows_duty: bool = False
    """Whether the signal shows how hard the machine works, as a current does."""
    temperature_unit: Unit = CELSIUS

    @property
    def degree(self) -> float:
        """One degree Celsius, in a temperature's own unit."""
        return 1 / self.temperature_unit.scale

    @cached_property
    def is_temperature(self) -> bool:
        return not self.preset.relative or guess_preset(self.name) == "temperature"

    @property
    def is_magnitude(self) -> bool:
        """Whether to use a logarithmic scale. A temperature cannot, because its zero is
        arbitrary."""
        return not self.is_temperature

    @cached_property
    def watches_steps(self) -> bool:
        """Whether a sudden step is reported even if it is too small for a warning.

        False for a signal with a preset, whose small steps come from greasing, a new sensor or a
        new product. Also false for a signal that follows the load.
        """
        return self.preset.relative and self.preset.least == 1 and not self.follows_duty

    @cached_property
    def block_length(self) -> float:
        """The running time over which samples are averaged to follow slow changes."""
        return min(self.learn_for / _DAYS_IN_A_WEEK, self.day or math.inf) / 2

    def on_delay(self, watched_for: float) -> float:
        """How long a change must last before it is reported.

        With a short learning period, the delay is 0 for the first hour, and then grows with
        `watched_for`, the running time for which the part has been monitored.
        """
        if self.day is None or (self.preset.healthy and self.cannot_wait(watched_for)):
            return 0.0
        if self.learn_for < self.day:
            scale = max(watched_for - self.day / _HOURS_IN_A_DAY, 0.0)
        else:
            scale = max(0.0 if self.preset.healthy else self.learn_for, watched_for - self.day)
        delay = min(scale, _DAYS_IN_A_WEEK * self.day) * _DELAY_SHARE
        # Wait twice as long for a temperature, because heat lingers after its cause has gone.
        return 2 * delay if self.is_temperature else delay

    def cannot_wait(self, watched_for: float) -> bool:
        """Whether the part may be on a test rig, where it lives for hours and fails in minutes.

        A short learning period suggests a rig, unless the signal has a known healthy level and so
        needs no long learning.
        """
        if self.day is None:
            return True
        learn_for = 0.0 if self.preset.healthy else self.learn_for
        return max(learn_for, watched_for - self.day) < self.day

    @cached_property
    def most_weeks(self) -> float:
        """A rarely used machine stops learning once it has run in more than this many weeks."""
        weeks = self.learn_for / (_DAYS_IN_A_WEEK * self.day) if self.day else math.inf
        return _SELDOM * max(weeks, 1.0)
