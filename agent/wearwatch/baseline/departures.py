"""Detects a *departure* from a signal's baseline: a large change, a slow climb or a sudden step."""

import math

from wearwatch.baseline import seasons
from wearwatch.baseline.chart import LEVEL_WINDOW
from wearwatch.baseline.evidence import OFF_DELAYS, gradual_rise
from wearwatch.baseline.rules import SignalRules
from wearwatch.baseline.track import ALARM, LEARNING, WARNING, SignalTrack
from wearwatch.tolerance import RELATIVE_TOLERANCE

_SLACK = 1 + RELATIVE_TOLERANCE
# A step is reported only if it exceeds this share of the level, or this many standard deviations.
_SUDDEN_SHARE, _SUDDEN_DEVIATIONS = 0.03, 8.0
_NEGLIGIBLE_SHARE = 0.001
# The regression's assumed error, as a share of the change that it attributes to the context.
_CONTEXT_ERROR = 0.25
# A change of this many times the alarm threshold raises the alarm at once, with no on-delay.
_SEVERE = 2.0
# The first sample beyond a limit counts for at most this share of the on-delay.
_FIRST_SAMPLE_SHARE = 1 / 3
# A slow climb must exceed this many standard deviations of the level's past drift. Temperatures
# need more, because the weather has rare extremes. They also need three weeks of history, which is
# 42 half-day blocks, so that the weather has shown its range.
_DEVIATIONS, _HEAT_DEVIATIONS, _WEATHER_BLOCKS = 3.0, 4.5, 42
# `Preset.least` is the smallest slow climb that raises a warning. A climb counts as steady if it
# rises by this share of that, even without its largest single step.
_GRADUAL_SHARE = 1 / 3
# A climb must also take the signal above its baseline by this share of `Preset.least`. Otherwise
# the signal may only be recovering from a dip.
_CLEAR_SHARE = 0.8
# A climb has levelled off once the mean of the last four days exceeds that of the four before by
# less than this share of the preset's `least` change.
_LEVEL_SHARE = 1 / 20


def add_sample(
    track: SignalTrack, rules: SignalRules, age: float, sample: float, expected: float
) -> None:
    """Test a sample for sudden and lasting change. `sample` is the reading minus `expected`."""
    if track.season is not None and track.learning_samples and track.departure is None:
        track.season = seasons.followed(rules, track.season, sample, track.days_passed)
        if track.peers is not None:
            track.season = min(track.season, track.peers.warmest_season(rules, track.noise))
        track.set_rise_limit(rules)
    chart, origin, duration = track.chart, track.chart.level, track.advance(age)
    track.last, track.second_last, track.third_last = sample, track.last, track.second_last
    beyond = chart.add(sample)
    if not track.learning_samples:
        track.learn(rules, age, sample, expected)
        return
    least, median, most = track.last_samples()
    track.fast_average += (median - track.fast_average) / track.smoothing
    track.slow_average += (median - track.slow_average) / track.learning_samples
    if track.slow_average < track.lowest_average:
        track.lowest_average = track.slow_average
    track.usual_prediction += (expected - track.usual_prediction) / LEVEL_WINDOW

    is_outside = most > track.rise_limit or least < -track.least_change
    if is_outside or track.departure is not None or track.timers.warning:
        _judge_size(track, rules, age, least, most, duration)
    means = track.blocks.add(median, duration * _SLACK, rules.block_length)
    if means:
        _judge_climb(track, rules, age, means)
    error = sample - track.slow_average
    if -track.noise_limit < error < track.noise_limit and track.fast_average < track.rise_limit:
        track.scatter += (error * error - track.scatter) / (2 * track.learning_samples)
    if track.departure is None:
        step = least - origin if track.fast_average > origin else origin - most
        if not (rules.watches_steps and (beyond or step > chart.step_limit)):
            track.level_before_step, track.timers.step = origin, 0.0
        else:
            track.timers.step += duration
            if track.timers.step * _SLACK >= rules.on_delay(track.watched_for):
                _judge_step(track, rules, age, least, most, expected)
    if chart.count >= track.refresh_at:
        track.refresh(rules, age)


def _judge_size(
    track: SignalTrack,
    rules: SignalRules,
    age: float,
    least: float,
    most: float,
    duration: float,
) -> None:
    """Start, escalate or end a departure. `least` and `most` bound the last few samples."""
    level, average, timers = track.chart.level, track.fast_average, track.timers
    low, high, delay = track.low(rules), track.rise_limit, rules.on_delay(track.watched_for)
    # These tests are written for a rising signal. For one that alarms by falling, flip the sign.
    way = rules.preset.alarm_side
    alarm = math.inf if rules.pooled else way * track.alarm(rules)
    last, mildest, warning = (
        way * track.last,
        min(way * least, way * most),
        high if way > 0 else -low,
    )
    if rules.is_temperature and track.last > high:
        timers.restart_if_fading(track.last - track.reference(rules))
    is_beyond = not low <= track.last <= high
    # After a long gap, the change may have only just begun, so count little of that gap.
    is_first = is_beyond and low <= track.second_last <= high
    lasting = min(duration, _FIRST_SAMPLE_SHARE * delay) if is_first else duration
    timers.count(is_beyond, last > alarm, lasting * _SLACK, delay)
    confirmed = min(last, way * track.second_last) if rules.alarm_readings == 2 else mildest
    severe = confirmed > alarm + (_SEVERE - 1) * track.size(rules.preset, rules.preset.alarm)
    may_order = timers.alarm >= delay or rules.cannot_wait(track.watched_for)
    alarming = severe or (confirmed > alarm and may_order)
    lasted, margin = timers.warning >= delay, _margin(track, rules, delay)
    # If noise alone could reach the limit, the moving average must be high too, and not just the
    # last few samples.
    lowest = min(average, least - margin) if margin else least
    highest = max(average, most + margin) if margin else most
    rising = lasted and max(min(average, level), lowest) > high
    falling = lasted and min(max(average, level), highest) < low
    side = way if alarming else 1 if rising else -1 if falling else 0
    if side and (track.departure is None or track.departure.direction != side):
        shift = high - (track.season or 0.0) if side > 0 else track.least_change
        track.depart(age, side, shift, sudden=False)
    if (departure := track.departure) is None:
        return
    if rising:
        departure.is_climb = False
    if alarming:
        track.level = ALARM
    if age - departure.later[0] > (age - departure.age) / 3 * _SLACK:
        departure.earlier, departure.later = departure.later, (age, track.recent())

    if track.level == ALARM:
        better = not rules.pooled and max(mildest, way * average) < (alarm + warning) / 2
    else:
        origin = track.level_before_step if departure.sudden else track.season or 0.0
        now = (average, track.last) if delay else (average, track.last, level)
        left = max(departure.direction * (each - origin) for each in now)
        better = not side and left < departure.shift / 2
    timers.count_recovery(better, duration)
    if better and not alarming and timers.recovery * _SLACK >= OFF_DELAYS * delay:
        timers.recovery = 0.0
        if track.level == ALARM:
            track.level = WARNING
        else:
            track.end_departure()


def _margin(track: SignalTrack, rules: SignalRules, delay: float) -> float:
    """How far beyond the limit a few samples must be, to show a lasting change.

    In autocorrelated noise, one outlier affects several samples, so repeats prove less.
    Temperatures are exempt: their autocorrelation comes from the daily cycle, which has no
    outliers.
    """
    is_cycle = rules.is_temperature and delay
    persistence = 0.0 if is_cycle else track.chart.cautious_autocorrelation()
    return max(track.noise_limit * (1 + persistence) - track.least_change, 0.0)


def _judge_climb(track: SignalTrack, rules: SignalRules, age: float, means: list[float]) -> None:
    """Warn of a steady climb that is still below the warning level, or end one that has ceased."""
    least, departure = track.size(rules.preset, rules.preset.least), track.departure
    if departure is None and least:
        limit = _climb_limit(track, rules, least)
        if min(means[-1], track.recent()) > limit and gradual_rise(means) > _GRADUAL_SHARE * least:
            shift = max(limit - (track.season or 0.0), least / 2)
            track.depart(age, 1, shift, sudden=False).is_climb = True
    elif departure is not None and departure.is_climb and max(means) < track.rise_limit:
        # A climb that has levelled off is only a step, and a step this small is not reported. If
        # the alarm stayed open, it would hide the next fault.
        has_levelled = track.blocks.recent_rise() < _LEVEL_SHARE * least
        if has_levelled:
            track.end_departure()


def _climb_limit(track: SignalTrack, rules: SignalRules, least: float) -> float:
    """The residual above which a slow climb is reported, given the level in the weeks before."""
    blocks, deviations = track.blocks, _HEAT_DEVIATIONS if rules.is_temperature else _DEVIATIONS
    wander = deviations * math.sqrt(blocks.older_square)
    if track.season is None:
        size = track.least_change - (track.size(rules.preset, rules.preset.warning) - least)
        return max(blocks.earlier_level + max(size, wander), _CLEAR_SHARE * least)
    # With no ambient signal, only the part's history shows how far the weather moves it. So wait
    # for enough history, and for a complete block, since half of one could be a hot afternoon.
    if blocks.older < _WEATHER_BLOCKS or blocks.samples:
        return math.inf
    size = max(track.least_change, wander)
    return max(blocks.earlier_level + size, track.season + track.least_change)


def _judge_step(
    track: SignalTrack, rules: SignalRules, age: float, least: float, most: float, expected: float
) -> None:
    origin = track.level_before_step
    shift = track.fast_average - origin
    unit = 1.0 if track.logarithmic else abs(track.usual_prediction)
    smallest = _CONTEXT_ERROR * abs(expected - track.usual_prediction) + max(
        track.gauge_step(),
        min(_SUDDEN_SHARE * unit, _SUDDEN_DEVIATIONS * track.noise),
        _NEGLIGIBLE_SHARE * unit,
    )
    step = least - origin if shift > 0 else origin - most
    # Moving back towards the baseline or the long-run level is a recovery, and not a departure.
    outwards = abs(track.fast_average - track.slow_average) - abs(origin - track.slow_average)
    if outwards < abs(shift) / 4 or abs(track.fast_average) < track.noise:
        return
    if min(2 * step, abs(shift)) > smallest and (shift > 0 or rules.preset.watches_falls):
        track.depart(age, 1 if shift > 0 else -1, abs(shift), sudden=True)


def compare_with_fleet(track: SignalTrack, rules: SignalRules, age: float, excess: float) -> None:
    """Compare a learning part with its fleet. `excess` is ±1 at the edges of the fleet's range."""
    assert track.fleet_run is not None
    run, track.fleet_run = (excess, *track.fleet_run), (excess, track.fleet_run[0])
    timers, delay = track.timers, rules.on_delay(track.watched_for)
    duration, track.compared_at = min(age - track.compared_at, _FIRST_SAMPLE_SHARE * delay), age
    timers.count(abs(excess) > 1, excess > 2, duration * _SLACK, delay)
    better = max(map(abs, run)) < 0.75
    timers.count_recovery(better, duration)
    if (min(run) > 1 or max(run) < -1) and timers.warning >= delay:
        if track.departure is None:
            track.depart(age, 1 if excess > 0 else -1, 0.0, sudden=False)
        if min(run) > 2 and timers.alarm >= delay:
            track.level = ALARM
    elif better and timers.recovery * _SLACK >= OFF_DELAYS * delay:
        track.departure, track.level = None, LEARNING
