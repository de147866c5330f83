"""A baseline bound to an asset type. It keeps no state: each part has a `BaselineState`."""

import math
from collections.abc import Sequence
from itertools import compress

from wearwatch.baseline.advice import assess
from wearwatch.baseline.chart import ControlChart
from wearwatch.baseline.extrapolation import ContextChange, is_weather
from wearwatch.baseline.presets import GENERIC
from wearwatch.baseline.regression import ContextRegression
from wearwatch.baseline.results import Assessment, BaselineView, Level
from wearwatch.baseline.rules import SignalRules
from wearwatch.baseline.state import BaselineState
from wearwatch.baseline.status import SignalStatus, fleet_band
from wearwatch.baseline.track import ALARM, WARNING, SignalTrack
from wearwatch.tolerance import RELATIVE_TOLERANCE

# Signals that depart within this share of a learning period are one departure.
_SAME_DEPARTURE = 0.25
# After this many positive readings, a zero is a dropout and the signal is still a magnitude.
_POSITIVE_READINGS = 20
_DROPOUT = math.log(100)
# Above this leverage the regression goes on learning after the learning period.
_UNCERTAIN_LEVERAGE = 0.05
# The scale of a temperature in the context, which may begin near zero and end anywhere.
_LEAST_WEATHER_SCALE = 15.0


class Detector:
    def __init__(
        self, rules: Sequence[SignalRules], context: tuple[str, ...], unit: str, lead_time: float
    ) -> None:
        self.rules, self.context = rules, context
        self.signals = tuple(rule.name for rule in rules)
        self.learn_for, self.time_unit, self.lead_time = rules[0].learn_for, unit, lead_time
        scales = [(rule.is_magnitude, rule.preset.offset) for rule in rules]
        self.fingerprint = repr((self.signals, context, scales))
        """The settings that a stored state depends on. If they change, it must be rebuilt."""
        self._weather = [is_weather(name) for name in context]
        self._least_scales = [_LEAST_WEATHER_SCALE if each else 0.0 for each in self._weather]
        self._pooled = rules[0].pooled
        self._width = rules[0].sample_width * (1 - RELATIVE_TOLERANCE)

    def initial_state(self) -> BaselineState:
        tracks = [SignalTrack(rule.is_magnitude, ControlChart()) for rule in self.rules]
        return BaselineState(ContextRegression.initial(len(tracks), len(self.context)), tracks)

    def update(
        self, part: BaselineState, age: float, values: Sequence[float], context: Sequence[float]
    ) -> None:
        """Apply a reading to `part`, in place. NaN means missing. Ages must never decrease."""
        if self.context:
            self._join_with_context(part, age, values, context)
        else:
            self._take(part, age, values)
        part.note_level()

    def assess(self, part: BaselineState, age: float) -> Assessment:
        return assess(part, self._statuses(part), age, self.time_unit, self.lead_time)

    def view(self, part: BaselineState) -> BaselineView:
        statuses = self._statuses(part)
        learned = max(status.learned for status in statuses)
        signals = tuple(status.view() for status in statuses)
        return BaselineView(Level(part.level), part.departures, learned, signals)

    def _join_with_context(
        self, part: BaselineState, age: float, values: Sequence[float], context: Sequence[float]
    ) -> None:
        """Pair values with the context of the same age, which may arrive before or after them."""
        waiting, part.waiting = part.waiting, None
        if waiting is not None:
            if waiting[0] == age:
                pairs = zip(values, waiting[1], strict=True)
                values = [new if new == new else old for new, old in pairs]
            else:
                self._take(part, *waiting)
        if part.regression.hold(context, self._least_scales, not part.tracks[0].learning_samples):
            if part.values_at == age != part.context_at:
                part.context_trails = True
            part.context_at = age
        if values[0] == values[0] or not all(map(math.isnan, values)):
            part.values_at = age
            if part.context_at == age or not part.context_trails:
                self._take(part, age, values)
            else:
                part.waiting = age, list(values)

    def _take(self, part: BaselineState, age: float, values: Sequence[float]) -> None:
        regression, tracks = part.regression, part.tracks
        if any(regression.outside) and part.context_at == age:
            return
        predictions, leverage = regression.predict()
        part.new_context = new = regression.is_new(leverage)
        change, known = None, predictions
        if new or regression.within_known_range() != regression.context:
            context, known = regression.nearest_known()
            change = ContextChange.between(context, regression.context, self._weather)
        if not new:
            regression.familiar = regression.context.copy()
        uncertain = bool(self.context) and (change is not None or leverage > _UNCERTAIN_LEVERAGE)
        has_weather = not all(map(math.isnan, compress(regression.context, self._weather)))
        steps = [math.nan] * len(tracks)
        for index, value in enumerate(values):
            if math.isnan(value):
                continue
            track, rules, expected = tracks[index], self.rules[index], predictions[index]
            if rules.is_temperature and rules.day:
                track.season = None if has_weather else track.season or 0.0
            scaled = value
            if track.logarithmic:
                if (shifted := value + rules.preset.offset) > 0.0:
                    scaled = math.log(shifted)
                elif shifted == 0.0 and (
                    not rules.preset.watches_falls or (new and track.readings_learned)
                ):
                    # The machine has stopped, or the sensor has dropped out.
                    continue
                elif shifted == 0.0 and track.readings_learned >= _POSITIVE_READINGS:
                    scaled = expected - _DROPOUT
                else:
                    expected = known[index] = self._make_linear(part, index, age, expected)
            if 0.0 < (step := abs(scaled - track.value)) < track.resolution:
                track.resolution = step
            track.value, residual, departure = scaled, scaled - expected, track.departure

            if not track.learning_samples:
                if rules.fleet and self._differs_from_fleet(part, index, age, value):
                    unsettled = 0 < track.readings_learned < regression.readings_needed
                    if unsettled and self.context:
                        # Forget this signal's fit. The shared covariance keeps shrinking while the
                        # signal is skipped, which would lock in its poor early slopes.
                        regression.adjust(index, 0.0, 0.0)
                        track.readings_learned = 0
                    continue
                if not track.readings_learned:
                    regression.adjust(index, 1.0, residual)
                    residual = 0.0
                if math.isnan(track.started_at):
                    track.started_at = age
                steps[index] = _step(track, residual, leverage, regression.count, new)
                if new or track.readings_learned == 1:
                    continue
                residual /= math.sqrt(1.0 + leverage)
            elif uncertain:
                # Learn the effect of the context alone, and leave the part's wear in the residual.
                wear = track.fast_average if departure else track.chart.level
                if (
                    rules.is_temperature
                    and not departure
                    and change
                    and (change.warmer or change.colder)
                ):
                    # The seasons come as slowly as wear does.
                    wear = 0.0
                effect = explained = residual - wear
                if change is not None:
                    fall, rise = change.explains(rules, track)
                    low, high = known[index] - fall - expected, known[index] + rise - expected
                    if new:
                        explained = min(max(effect, low), high)
                    elif (effect > 0 and high < 0) or (effect < 0 and low > 0):
                        explained = 0.0
                steps[index] = _step(track, explained, leverage, regression.count, new)
                if new:
                    if abs(effect - explained) <= track.noise_limit:
                        continue
                    residual, expected = residual - explained, expected + explained
            if track.sampled_at > age - self._width:
                track.total += residual
                track.pending += 1
                continue
            if track.pending:
                residual = (track.total + residual) / (track.pending + 1)
                track.total, track.pending = 0.0, 0
            track.add_sample(rules, age, residual, expected)
            if track.departure is not departure:
                self._count_departure(part, track, age)
        if not all(map(math.isnan, steps)):
            regression.learn(predictions, leverage, [0.0 if math.isnan(x) else x for x in steps])
        if self._pooled:
            self._judge_mean(part, age)

    def _judge_mean(self, part: BaselineState, age: float) -> None:
        """Raise or clear the alarm on the geometric mean of the signals' ratios."""
        members = [
            (track, rules)
            for track, rules in zip(part.tracks, self.rules, strict=True)
            if rules.alarms and track.learning_samples
        ]
        if not any(track.last > track.rise_limit or track.level == ALARM for track, _ in members):
            return
        means = [
            sum(track.log_ratio(rules, getattr(track, lag)) for track, rules in members)
            / len(members)
            for lag in ("last", "second_last", "third_last")[: self.rules[0].alarm_readings]
        ]
        sizes = [rules.preset.alarm for _, rules in members if rules.preset.relative]
        alarm = math.log(min(sizes, default=GENERIC.alarm))
        for track, _ in members:
            if min(means) > alarm and min(track.last, track.second_last) > track.rise_limit:
                if track.departure is None or track.departure.direction < 0:
                    track.depart(age, 1, track.rise_limit, sudden=False)
                    self._count_departure(part, track, age)
                track.level = ALARM
            elif track.level == ALARM and max(means) < alarm / 2:
                track.level = WARNING

    def _count_departure(self, part: BaselineState, track: SignalTrack, age: float) -> None:
        if track.departure is None:
            return
        others = any(other.departure for other in part.tracks if other is not track)
        elapsed = (age - part.departed_at) * (1 + RELATIVE_TOLERANCE)
        if not others or elapsed >= _SAME_DEPARTURE * self.learn_for:
            part.departures, part.departed_at = part.departures + 1, age

    def _make_linear(self, part: BaselineState, index: int, age: float, expected: float) -> float:
        """Move a signal that read zero or less to the linear scale. Returns the new prediction."""
        track, rules = part.tracks[index], self.rules[index]
        level = math.exp(min(expected, 200.0))
        prediction = level - rules.preset.offset if track.readings_learned else 0.0
        part.regression.adjust(index, level, prediction - level * expected)
        track.make_linear(rules, age, level)
        return prediction

    def _differs_from_fleet(
        self, part: BaselineState, index: int, age: float, value: float
    ) -> bool:
        """Whether the value is abnormal for the fleet. Learning it would make a fault normal."""
        track, rules = part.tracks[index], self.rules[index]
        band = None if track.fleet_run is None else fleet_band(rules, track, self._context(part))
        if band is None:
            return track.fleet_run is not None and track.departure is not None
        excess, departure = band.excess(value), track.departure
        if track.compared_at <= age - self._width:
            track.fleet_gap = track.value - band.scaled_level
            track.compare_with_fleet(rules, age, excess)
            if track.departure is not departure:
                self._count_departure(part, track, age)
        return abs(excess) > 1 or (track.departure is not None and abs(excess) > 0.75)

    def _context(self, part: BaselineState) -> dict[str, float]:
        return dict(zip(self.context, part.regression.context, strict=True))

    def _statuses(self, part: BaselineState) -> list[SignalStatus]:
        predictions, context = part.regression.predict()[0], self._context(part)
        return [
            SignalStatus(rules, track, prediction, fleet_band(rules, track, context))
            for rules, track, prediction in zip(self.rules, part.tracks, predictions, strict=False)
        ]


def _step(track: SignalTrack, residual: float, leverage: float, count: int, new: bool) -> float:
    """How far to move a signal's coefficients along the gain."""
    if not new and abs(residual) > 3 * track.noise:
        readings_per_sample = max(track.readings_learned / (track.chart.count + 1), 1.0)
        residual = track.clipped(residual, math.sqrt((1.0 + leverage) * readings_per_sample))
    # A signal that is often missing has had fewer readings than the shared covariance counts.
    weight = count / track.readings_learned if track.readings_learned else 1.0
    track.readings_learned += 1
    return weight * residual / (1.0 + weight * leverage)
