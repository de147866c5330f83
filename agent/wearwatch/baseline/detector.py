"""Runs the baseline for one asset type. It keeps no state: each part has a `BaselineState`."""

import math
from collections.abc import Mapping, Sequence
from itertools import compress

from wearwatch.baseline.advice import assess
from wearwatch.baseline.chart import ControlChart
from wearwatch.baseline.departures import add_sample, compare_with_fleet
from wearwatch.baseline.extrapolation import ContextChange, OperatingPoint
from wearwatch.baseline.presets import GENERIC
from wearwatch.baseline.regression import ContextRegression
from wearwatch.baseline.results import Assessment, BaselineView, Level
from wearwatch.baseline.rules import SignalRules
from wearwatch.baseline.state import BaselineState
from wearwatch.baseline.status import FleetBand, SignalStatus, fleet_band, predecessor_band
from wearwatch.baseline.track import ALARM, WARNING, Predecessor, SignalTrack
from wearwatch.tolerance import RELATIVE_TOLERANCE

# Signals that leave their baselines within this share of a learning period count as one event.
_SAME_DEPARTURE = 0.25
# After this many positive readings, treat a zero as a dropout, and keep the signal on a log scale.
_POSITIVE_READINGS = 20
_DROPOUT = math.log(100)
# A context signal is scaled by its first value. A temperature's first value may be near zero, so
# its scale is at least this many degrees.
_LEAST_WEATHER_SCALE = 15.0
_DAY = 86_400.0
_WEEK = 7 * _DAY


class Detector:
    def __init__(
        self, rules: Sequence[SignalRules], context: Mapping[str, bool], unit: str, lead_time: float
    ) -> None:
        """`context` maps each context signal's name to whether it is a temperature."""
        self.rules, self.context = rules, tuple(context)
        self.signals = tuple(rule.name for rule in rules)
        self.learn_for, self.time_unit, self.lead_time = rules[0].learn_for, unit, lead_time
        self._weather = list(context.values())
        self._least_scales = [_LEAST_WEATHER_SCALE if each else 0.0 for each in self._weather]
        self._pooled = rules[0].pooled
        seasonal = (rule.name for rule in rules if rule.is_temperature and rule.day)
        self.without_ambient = () if any(self._weather) else tuple(seasonal)
        """The watched temperatures, if no context signal gives the ambient temperature."""

    def initial_state(self) -> BaselineState:
        tracks = [SignalTrack(rule.is_magnitude, ControlChart()) for rule in self.rules]
        return BaselineState(ContextRegression.initial(len(tracks), len(self.context)), tracks)

    def state_after(self, old: BaselineState) -> BaselineState:
        """The state of a new part. While it learns, it is compared with its predecessor."""
        state = self.initial_state()
        context, levels = old.regression.nearest_known()
        for rules, track, was, level in zip(
            self.rules, state.tracks, old.tracks, levels, strict=False
        ):
            if not was.learning_samples:
                track.predecessor = was.predecessor
            elif was.logarithmic and not (rules.preset.watches_falls or rules.cannot_wait(0.0)):
                track.predecessor = Predecessor(
                    level, dict(zip(self.context, context, strict=True))
                )
        return state

    def update(
        self,
        part: BaselineState,
        age: float,
        values: Sequence[float],
        context: Sequence[float],
        time: float | None = None,
        ranges: Mapping[str, tuple[float, float]] | None = None,
        peers: Mapping[str, float] | None = None,
    ) -> None:
        """Apply a reading, or an interval's means, to `part` in place.

        NaN means missing, and ages must never decrease. `time` is in seconds, and lets the seasons
        go on while the age stands still. `ranges` has the least and most of each averaged signal,
        and `peers` the temperatures of the other machines.
        """
        regression = part.regression
        is_learning = not part.tracks[0].learning_samples
        has_context = regression.hold(context, self._least_scales, is_learning)
        if all(map(math.isnan, values)) or (has_context and any(regression.outside)):
            return
        point = OperatingPoint.of(regression, self._weather)
        part.new_context = point.is_new
        if not point.is_new:
            regression.familiar = regression.context.copy()
        has_weather = not all(map(math.isnan, compress(regression.context, self._weather)))
        is_known = not (self.context and point.is_uncertain)
        steps = {}
        for index, (value, track, rules) in enumerate(
            zip(values, part.tracks, self.rules, strict=True)
        ):
            if math.isnan(value) or not self._put_on_scale(part, index, age, value, point):
                continue
            if rules.is_temperature and rules.day:
                track.season = None if has_weather else track.season or 0.0
                track.note_day(age / rules.day if time is None else time / _DAY)
                if track.season is not None and (peers or track.peers):
                    track.note_peers(rules, (peers or {}).get(rules.name, math.nan))
            if ranges and rules.preset.healthy and rules.name in ranges and not point.is_new:
                self._count_as_run(part, index, value, ranges[rules.name][0], point)
            departure, step = track.departure, None
            if track.learning_samples and is_known:
                expected = point.predictions[index]
                add_sample(track, rules, age, track.value - expected, expected)
            elif track.learning_samples:
                step = self._judge_and_learn(part, index, age, point)
            else:
                if time is not None:
                    track.note_week(time // _WEEK)
                step = self._learn(part, index, age, value, point)
            if step is not None:
                steps[index] = step
            if track.departure is not departure:
                self._count_departure(part, track, age)
        if steps:
            moves = [steps.get(index, 0.0) for index in range(len(values))]
            regression.learn(point.predictions, point.leverage, moves)
        if self._pooled:
            self._judge_mean(part, age)
        part.note_level()

    def assess(self, part: BaselineState, age: float) -> Assessment:
        return assess(part, self._statuses(part), age, self.time_unit, self.lead_time)

    def view(self, part: BaselineState) -> BaselineView:
        statuses = self._statuses(part)
        learned = max(status.learned for status in statuses)
        signals = tuple(status.view() for status in statuses)
        return BaselineView(Level(part.level), part.departures, learned, signals)

    def _put_on_scale(
        self, part: BaselineState, index: int, age: float, value: float, point: OperatingPoint
    ) -> bool:
        """Store the value, or its log, in `track.value`. Returns False for a zero to be skipped."""
        track = part.tracks[index]
        if track.logarithmic:
            preset = self.rules[index].preset
            if (shifted := value + preset.offset) > 0.0:
                value = math.log(shifted)
            elif shifted == 0.0 and (
                not preset.watches_falls or (point.is_new and track.readings_learned)
            ):
                return False
            elif shifted == 0.0 and track.readings_learned >= _POSITIVE_READINGS:
                value = point.predictions[index] - _DROPOUT
            else:
                linear = self._make_linear(part, index, age, point.predictions[index])
                point.predictions[index] = point.known_predictions[index] = linear
        if 0.0 < (step := abs(value - track.value)) < track.resolution:
            track.resolution = step
        track.value = value
        return True

    def _count_as_run(
        self, part: BaselineState, index: int, mean: float, least: float, point: OperatingPoint
    ) -> None:
        """If all the interval's readings were high, count them as three high samples in a row.

        This is for signals such as kurtosis: a crack can reach failure within three intervals.
        """
        track, expected = part.tracks[index], point.predictions[index]
        if track.learning_samples:
            if track.logarithmic and least > 0 and math.log(least) - expected > track.rise_limit:
                track.last = track.second_last = track.value - expected
            return
        band = self._band(part, index)
        if band and track.fleet_run is not None and least > band.high:
            track.fleet_run = band.excess(mean), band.excess(mean)

    def _learn(
        self, part: BaselineState, index: int, age: float, value: float, point: OperatingPoint
    ) -> float | None:
        """Learn from a value. Returns the regression's step, or None if the value is abnormal."""
        regression, track, rules = part.regression, part.tracks[index], self.rules[index]
        expected = point.predictions[index]
        has_reference = rules.fleet or track.predecessor
        if has_reference and self._differs_from_fleet(part, index, age, value):
            if self.context and 0 < track.readings_learned < regression.readings_needed:
                # Forget this signal's fit. The shared covariance keeps shrinking while the signal
                # is skipped, which would lock in its poor early slopes.
                regression.adjust(index, 0.0, 0.0)
                track.readings_learned = 0
            return None
        residual = track.value - expected
        if not track.readings_learned:
            regression.adjust(index, 1.0, residual)
            residual = 0.0
        if math.isnan(track.started_at):
            track.started_at = age
        step = _step(track, residual, point, regression.count)
        if not point.is_new and track.readings_learned > 1:
            add_sample(track, rules, age, residual / math.sqrt(1.0 + point.leverage), expected)
        return step

    def _judge_and_learn(
        self, part: BaselineState, index: int, age: float, point: OperatingPoint
    ) -> float:
        """Test a value at unfamiliar operating conditions. Returns the step for the regression."""
        track, rules, expected = part.tracks[index], self.rules[index], point.predictions[index]
        residual = track.value - expected
        # Learn only the effect of the context. Subtract the part's wear first, so that it is not
        # learned as normal.
        wear = track.fast_average if track.departure else track.chart.level
        if rules.is_temperature and point.has_new_weather and not track.departure:
            # Seasons change as slowly as wear does. Assume no wear here, so that the weather's
            # effect is learned.
            wear = 0.0
        explained = point.explained(index, residual - wear, rules, track)
        step = _step(track, explained, point, part.regression.count)
        if not point.is_new:
            add_sample(track, rules, age, residual, expected)
        elif abs(residual - wear - explained) > track.noise_limit:
            add_sample(track, rules, age, residual - explained, expected + explained)
        return step

    def _judge_mean(self, part: BaselineState, age: float) -> None:
        """Raise or clear the alarm by the geometric mean of each signal's ratio to its baseline."""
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
        """Whether the value is abnormal for the fleet. If so, it must not be learned as normal."""
        track, rules = part.tracks[index], self.rules[index]
        band = None if track.fleet_run is None else self._band(part, index)
        if band is None:
            return track.fleet_run is not None and track.departure is not None
        excess, track.fleet_gap = band.excess(value), track.value - band.scaled_level
        compare_with_fleet(track, rules, age, excess)
        return abs(excess) > 1 or (track.departure is not None and abs(excess) > 0.75)

    def _band(self, part: BaselineState, index: int) -> FleetBand | None:
        """The healthy range at the latest speed and load, from the fleet or the previous part."""
        track, rules, context = part.tracks[index], self.rules[index], part.regression.context
        if rules.fleet or track.predecessor is None or not track.logarithmic:
            return fleet_band(rules, track, dict(zip(self.context, context, strict=True)))
        then = [track.predecessor.context.get(name, math.nan) for name in self.context]
        _, rise = ContextChange.between(then, context, self._weather).explains(rules, track)
        return predecessor_band(rules, track.predecessor.level + track.fleet_shift, rise)

    def _statuses(self, part: BaselineState) -> list[SignalStatus]:
        predictions = part.regression.predict()[0]
        return [
            SignalStatus(rules, part.tracks[index], predictions[index], self._band(part, index))
            for index, rules in enumerate(self.rules)
        ]


def _step(track: SignalTrack, residual: float, point: OperatingPoint, count: int) -> float:
    """The recursive least squares step: the coefficients move by this times the gain vector."""
    if not point.is_new:
        residual = track.clipped(residual, math.sqrt(1.0 + point.leverage))
    # All signals share one covariance matrix, which shrinks with every reading. A signal that is
    # often missing has learned from fewer readings, so it needs larger steps.
    weight = count / track.readings_learned if track.readings_learned else 1.0
    track.readings_learned += 1
    return weight * residual / (1.0 + weight * point.leverage)
