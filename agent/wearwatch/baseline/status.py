"""One signal's status in its own unit, for charts, advice text and forecasts."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

from wearwatch.baseline import seasons
from wearwatch.baseline.results import SignalView
from wearwatch.baseline.rules import SignalRules
from wearwatch.baseline.track import ALARM, SignalTrack
from wearwatch.distributions.lognormal import Lognormal

_FLEET_DEVIATIONS = 4.0
# A trend is forecast only if the signal has moved by this many standard deviations of the noise.
_TREND_DEVIATIONS = 2.0
# The standard deviation of ln(forecast time). It is wide, because a trend rarely keeps its pace.
_FORECAST_SPREAD = 1.0
_LARGEST_LOG = 230.0


class FleetBand(NamedTuple):
    expected: float
    low: float
    high: float
    alarm: float
    scaled_level: float
    """`expected`, as a logarithm if the signal is tracked on a log scale."""

    def excess(self, value: float) -> float:
        """Score a value: 0 at the fleet's level, ±1 at the edges of its range, 2 at the alarm."""
        if value < self.expected:
            return (value - self.expected) / (self.expected - self.low)
        if value <= self.high:
            return (value - self.expected) / (self.high - self.expected)
        return 1.01 + (value - self.high) / (self.alarm - self.high)


def fleet_band(
    rules: SignalRules, track: SignalTrack, context: Mapping[str, float]
) -> FleetBand | None:
    """What the fleet's healthy parts read at this context, if that is known."""
    fleet, preset = rules.fleet, rules.preset
    if fleet is None or math.isnan(expected := fleet.expected(context)):
        return None
    if track.logarithmic and expected + preset.offset > 0:
        scaled = math.log(expected + preset.offset) + track.fleet_shift
        expected = math.exp(min(scaled, _LARGEST_LOG)) - preset.offset
    else:
        scaled = expected = expected + track.fleet_shift
    half_width = _FLEET_DEVIATIONS * math.hypot(fleet.spread, fleet.noise)
    if fleet.logarithmic and preset.relative:
        ratio = max(math.exp(min(half_width, _LARGEST_LOG)), preset.warning)
        low, high, alarm = expected / ratio, expected * ratio, expected * ratio * preset.alarm
        if preset.healthy and track.logarithmic and track.chart.count:
            # The part has already given healthy readings, so use the alarm level that it will have
            # after learning, if that is lower.
            learned = preset.alarm * max(preset.healthy, math.exp(track.usual_prediction))
            alarm = learned if high < learned < alarm else alarm
    else:
        half_width *= expected if fleet.logarithmic else 1.0
        unit, none = (max(abs(expected), half_width), 1.0) if preset.relative else (1.0, 0.0)
        half_width = max(half_width, unit * (preset.warning - none))
        low, high = expected - half_width, expected + half_width
        alarm = high + unit * (preset.alarm - none)
    if track.season is not None:
        weather = seasons.fleet_allowance(rules)
        low, high, alarm = low - weather, high + weather, alarm + weather
    if not low < expected < high:
        return None
    return FleetBand(
        expected,
        low if preset.watches_falls else -math.inf,
        high,
        alarm if rules.alarms and preset.alarm_side > 0 else math.inf,
        scaled,
    )


def predecessor_band(rules: SignalRules, level: float, explained: float) -> FleetBand | None:
    """A new part's normal range, which ends at the alarm level of the part that it replaced.
    `level` is the old baseline, and `explained` the rise due to a new speed or load, as logs."""
    if level + explained > _LARGEST_LOG:
        return None
    offset = rules.preset.offset
    high = math.exp(level + explained) * rules.preset.alarm - offset
    return FleetBand(math.exp(level) - offset, -math.inf, high, math.inf, level)


class Forecast(NamedTuple):
    limit: float
    is_own_limit: bool
    """Whether `limit` is the plant's own alarm limit, and not a multiple of the baseline."""
    life: Lognormal


@dataclass(frozen=True)
class SignalStatus:
    rules: SignalRules
    track: SignalTrack
    prediction: float
    """The regression's prediction at the latest context, as a logarithm if the track uses one."""
    fleet: FleetBand | None

    @property
    def learned(self) -> float:
        track = self.track
        if track.learning_samples:
            return 1.0
        return min(track.watched_for / self.rules.learn_for, 0.99)

    def value(self, residual: float) -> float:
        """Convert a residual to a value in the signal's own unit, at the latest context."""
        scaled = self.prediction + residual
        if not self.track.logarithmic or math.isinf(scaled):
            return scaled
        return math.exp(min(scaled, _LARGEST_LOG)) - self.rules.preset.offset

    def view(self) -> SignalView:
        track, name = self.track, self.rules.name
        departed = track.departure is not None
        if not track.learning_samples:
            current = self.value(track.value - self.prediction)
            if self.fleet is None or track.fleet_run is None:
                own = self.value(0.0) if track.readings_learned else math.nan
                nan = math.nan
                return SignalView(name, own, current, nan, nan, nan, nan, departed)
            expected, low, high, alarm, _ = self.fleet
            score = self.fleet.excess(current)
        else:
            recent = track.recent()
            reference = 0.0 if recent < 0 and track.logarithmic else track.reference(self.rules)
            expected, current, low, high, alarm = map(
                self.value,
                (
                    reference,
                    recent,
                    track.low(self.rules),
                    track.rise_limit,
                    track.alarm(self.rules),
                ),
            )
            season = track.season or 0.0
            limit = track.rise_limit - season
            score = (recent - season) / limit if limit else float(departed)
        alarm = alarm if math.isfinite(alarm) else math.nan
        return SignalView(name, expected, current, low, high, alarm, score, departed)

    def forecast(self, age: float) -> Forecast | None:
        """The time to the nearest limit ahead, if the signal has been moving towards one."""
        track, rules, departure = self.track, self.rules, self.track.departure
        if departure is None or not track.learning_samples or track.level == ALARM:
            return None
        (then, before), now = departure.earlier, track.recent()
        direction = departure.direction
        if (
            direction * (now - before) <= _TREND_DEVIATIONS * track.noise
            or track.sampled_at <= then
        ):
            return None
        targets = [(track.alarm(rules), False)]
        if rules.limit is not None and not track.logarithmic:
            targets.append((rules.limit - self.prediction, True))
        elif rules.limit is not None and rules.limit + rules.preset.offset > 0:
            targets.append((math.log(rules.limit + rules.preset.offset) - self.prediction, True))
        ahead = [pair for pair in targets if 0 < direction * (pair[0] - now) < math.inf]
        if not ahead:
            return None
        target, is_own = min(ahead, key=lambda pair: abs(pair[0] - now))
        spans = (target - now) / (now - before)
        if track.logarithmic:
            # The data seldom show whether growth is linear or exponential, so take the geometric
            # mean of both forecasts.
            linear = (self.value(target) - self.value(now)) / (self.value(now) - self.value(before))
            spans = math.sqrt(spans * linear)
        median = spans * (track.sampled_at - then)
        life = Lognormal(median, _FORECAST_SPREAD, max(age - track.sampled_at, 0.0))
        return Forecast(self.value(target), is_own, life)
