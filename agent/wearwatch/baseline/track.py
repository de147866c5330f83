"""One signal of one part: its residuals against the baseline, and the tests on them.

A residual is a log ratio while the signal is a positive magnitude, and otherwise a difference.
"""

import math

import msgspec

from wearwatch.baseline.chart import LEVEL_WINDOW, ControlChart, independent_samples, t_quantile
from wearwatch.baseline.presets import Preset
from wearwatch.baseline.rules import SignalRules
from wearwatch.tolerance import RELATIVE_TOLERANCE

# The values of `Level`, as plain numbers for speed.
LEARNING, NORMAL, WARNING, ALARM = range(4)

_SLACK = 1 + RELATIVE_TOLERANCE
_FEWEST_SAMPLES, _FEWEST_SAMPLES_WITH_FLEET = 5, 3
# The fleet's noise counts as this many of the part's own samples.
_FLEET_SAMPLES = 10
# With fewer learning samples than this, a change is confirmed by two samples and not three.
_SPARSE = 15
_FEWEST_DEGREES, _KNOWN_DEGREES = 4, 50
_REFRESH_SAMPLES = 128
_SAMPLES_PER_SMOOTHING, _MOST_SMOOTHING = 25, 16
_OUTLIER, _UNCLIPPED_SAMPLES = 4.0, 10
# For a signal near zero, ratios are taken to a level of at least this many standard deviations.
_LEAST_MAGNITUDE = 10.0
_COARSEST_RESOLUTION = 0.05
# A sudden change must be this share of the level, or else this many standard deviations.
_SUDDEN_SHARE, _SUDDEN_DEVIATIONS = 0.03, 8.0
_NEGLIGIBLE_SHARE = 0.001
# The regression's assumed error, as a share of the change that it attributes to the context.
_CONTEXT_ERROR = 0.25
_SETTLING_SHARE, _SETTLING_SAMPLES = 0.1, 3


class Departure(msgspec.Struct, array_like=True, gc=False):
    age: float
    direction: int
    shift: float
    """The size of the change, as a residual. The departure ends when less than half remains."""
    sudden: bool
    """Whether the change is measured from the track's `calm` level, and not from the baseline."""
    earlier: tuple[float, float]
    later: tuple[float, float]
    """`earlier` and `later` are past (age, residual) points, for measuring the trend."""


class SignalTrack(msgspec.Struct, array_like=True, gc=False):
    logarithmic: bool
    chart: ControlChart
    learned: int = 0
    """The number of readings that the regression has learned from."""
    value: float = math.nan
    """The last reading, on the scale of the residuals."""
    resolution: float = math.inf
    """The smallest step between readings."""
    total: float = 0.0
    pending: int = 0
    """The sample being gathered is `total / pending`."""
    started: float = math.nan
    sampled: float = -math.inf
    """The age at the last sample."""
    last: float = 0.0
    second: float = 0.0
    third: float = 0.0
    """`last`, `second` and `third` are the three latest samples, newest first."""
    smooth: float = 0.0
    """A moving average of the last few samples."""
    smoothing: int = 1
    calm: float = 0.0
    """The chart's level when the chart was last within its limits."""
    settled: float = 0.0
    """A moving average over about one learning period."""
    lowest: float = 0.0
    """The lowest that `settled` has been."""
    scatter: float = 0.0
    """The variance of the samples about `settled`."""
    noise: float = 0.0
    """The noise's standard deviation, from `scatter`. It cannot rise once it is well estimated."""
    typical: float = 0.0
    """A moving average of the regression's predictions."""
    learning_samples: int = 0
    """How many samples the learning period had; 0 while it lasts."""
    refresh_at: int = 2
    degrees: int = _FEWEST_DEGREES
    """The degrees of freedom of the noise estimate."""
    gate: float = math.inf
    """The largest residual that noise alone explains, for a few samples in a row."""
    reach: float = math.inf
    """The least lasting change that is a departure."""
    high: float = math.inf
    """The residual above which a lasting rise is a departure: `reach`, adjusted for running in."""
    level: int = LEARNING
    departure: Departure | None = None
    settling: tuple[float, int, bool] | None = None
    """While relearning after `accept`: (starting age, samples, whether to shift the baseline)."""
    fleet_run: tuple[float, float] | None = (0.0, 0.0)
    """The last two values of `FleetBand.excess`; None once the fleet comparison has ended."""

    def add_sample(self, rules: SignalRules, age: float, sample: float, expected: float) -> None:
        """Test for sudden and for lasting change. `sample` is a residual from `expected`."""
        chart, last, before = self.chart, self.last, self.second
        self.last, self.second, self.third, self.sampled = sample, last, before, age
        origin, samples = chart.level, self.learning_samples
        beyond = chart.add(sample)
        if not samples:
            self._learn(rules, age, sample, expected)
            return
        if samples < _SPARSE:
            before = last
        least, median = (last, before) if last < before else (before, last)
        if sample >= median:
            most = sample
        elif sample >= least:
            median, most = sample, median
        else:
            least, median, most = sample, least, median
        self.smooth = smooth = self.smooth + (median - self.smooth) / self.smoothing
        self.settled = settled = self.settled + (median - self.settled) / samples
        if settled < self.lowest:
            self.lowest = settled
        self.typical += (expected - self.typical) / LEVEL_WINDOW

        if self.departure is not None or most > self.high or least < -self.reach:
            self._judge(rules, age, least, most)
        error = sample - settled
        if -self.gate < error < self.gate and smooth < self.high:
            self.scatter += (error * error - self.scatter) / (2 * samples)
        step = least - origin if smooth > origin else origin - most
        if self.departure is None:
            if beyond or step > chart.step_limit:
                self._judge_sudden(rules, age, least, most, expected)
            else:
                self.calm = origin
        if chart.count >= self.refresh_at:
            self.refresh(rules, age)

    def _learn(self, rules: SignalRules, age: float, sample: float, expected: float) -> None:
        count = self.chart.count
        if abs(sample) > _OUTLIER * self.noise:
            sample = self.clipped(sample)
        self.scatter += (sample * sample - self.scatter) / count
        self.typical += (expected - self.typical) / count
        if (age - self.started) * _SLACK >= rules.learn_for and count + 1 >= (
            _FEWEST_SAMPLES_WITH_FLEET if rules.fleet else _FEWEST_SAMPLES
        ):
            self.refresh(rules, age)
            self.learning_samples, self.level, self.fleet_run = count, NORMAL, None
            self.smoothing = min(1 + count // _SAMPLES_PER_SMOOTHING, _MOST_SMOOTHING)
        elif count < self.refresh_at:
            return
        self.refresh(rules, age)

    def clipped(self, residual: float, widen: float = 1.0) -> float:
        """Clip a residual, so that an outlier has little effect on what is learned."""
        clip = _OUTLIER * self.noise * widen
        if -clip <= residual <= clip or self.chart.count < _UNCLIPPED_SAMPLES:
            return residual
        return math.copysign(min(abs(residual), max(clip, self.resolution)), residual)

    def refresh(self, rules: SignalRules, age: float) -> None:
        """Set the limits from the noise. This is too slow to do for every sample."""
        chart, count, preset = self.chart, self.chart.count, rules.preset
        self.refresh_at = count + min(1 + count // 4, _REFRESH_SAMPLES)
        # Two tests, each with two sides, share the false alarms. In simulation, errors in the
        # estimates of the noise raise the rate by up to three times, which is allowed for.
        gap = max((age - self.started) / count, rules.sample_width)
        tail = min(gap / rules.false_alarm_every / 12, 0.01)
        # The fleet's noise is for single readings, so use it only if samples average few readings.
        borrowed, variance = 0, 0.0
        if rules.fleet and self.learned <= 2 * count + _FLEET_SAMPLES:
            variance = rules.fleet.noise_on_scale(self.logarithmic) ** 2
            borrowed = _FLEET_SAMPLES if variance else 0
        chart.set_limits(tail, self._resolution(), (borrowed, variance))
        noise = math.sqrt((self.scatter * count + variance * borrowed) / (count + borrowed))
        if not self.learning_samples:
            self.noise = noise
            return
        correlation = chart.cautious_autocorrelation()
        self.degrees = max(self.degrees, int(independent_samples(count, correlation)) + borrowed)
        gate, lasting = chart.noise_of_means(noise, self.learning_samples, self._run())
        quantile = t_quantile(self.degrees, tail)
        widest = t_quantile(count - 1 + borrowed, tail) * chart.widest_noise()
        gate, lasting = min(quantile * gate, widest), min(quantile * lasting, widest)
        # A fault must not widen its own limits. So once the noise is well estimated, or while the
        # signal is far from its baseline, the limits may narrow but not widen.
        if self.degrees > _KNOWN_DEGREES or abs(self.smooth) > self.high / 2:
            noise = min(noise, self.noise)
            gate, lasting = min(gate, self.gate), min(lasting, self.reach)
        warning = self.size(preset, preset.warning)
        self.noise, self.gate, self.reach = noise, gate, max(warning, lasting)
        # After running in, rises are measured from the lower level. But a return to the learned
        # level is never a departure, as the machine may only have been idling.
        self.high = max(self.reach + self.reference(rules), warning / 2)

    def low(self, rules: SignalRules) -> float:
        """The residual below which a lasting level is a departure."""
        return -self.reach if rules.preset.watches_falls else -math.inf

    def alarm(self, rules: SignalRules) -> float:
        """The residual that calls for a replacement; infinite if none does."""
        size = self.size(rules.preset, rules.preset.alarm)
        if not (size and rules.alarms):
            return math.inf
        if rules.preset.healthy and self.logarithmic:
            size += max(math.log(rules.preset.healthy) - self.typical, 0.0)
        return max(max(size, self.gate) + self.reference(rules), size / 2, self.high)

    def reference(self, rules: SignalRules) -> float:
        """The residual that rises are measured from."""
        return min(self.lowest + rules.run_in, 0.0) if self.logarithmic else 0.0

    def size(self, preset: Preset, size: float) -> float:
        """Convert one of a preset's thresholds to a residual."""
        if self.logarithmic:
            return math.log(size)
        if not preset.relative:
            return size
        return (size - 1) * max(abs(self.typical), _LEAST_MAGNITUDE * self.noise)

    def log_ratio(self, rules: SignalRules, residual: float) -> float:
        """A residual on the scale of the logarithm of `alarm_ratio`."""
        preset = rules.preset
        if self.logarithmic:
            return min(residual - self.reference(rules), max(2 * residual, 0.0))
        share = residual / (self.size(preset, preset.alarm) or math.inf)
        return math.log1p(max(share, 0.0) * ((preset.alarm if preset.relative else 2.5) - 1))

    def recent(self) -> float:
        """The smoothed level, clamped to the last few samples' range so that it follows a step."""
        samples = [self.last, self.second, self.third][: self._run()]
        return min(max(self.smooth, min(samples)), max(samples))

    def _judge(self, rules: SignalRules, age: float, least: float, most: float) -> None:
        """Start, escalate or end a departure. `least` and `most` bound the last few samples."""
        level, smooth, high = self.chart.level, self.smooth, self.high
        confirmed = min(self.last, self.second) if rules.alarm_readings == 2 else least
        near_alarm = (confirmed > high or self.level == ALARM) and not rules.pooled
        alarm = self.alarm(rules) if near_alarm else math.inf
        rising = confirmed > alarm or (
            smooth > high and (level > high or least - self._margin() > high)
        )
        low = -math.inf if smooth > 0.0 else self.low(rules)
        falling = smooth < low and (level < low or most + self._margin() < low)
        side = 1 if rising else -1 if falling else 0
        if side and (self.departure is None or self.departure.direction != side):
            self.depart(age, side, self.high if rising else self.reach, sudden=False)
        departure = self.departure
        if departure is None:
            return
        if confirmed > alarm:
            self.level = ALARM
        elif near_alarm and max(most, smooth) < (alarm + high) / 2:
            self.level = WARNING
        if age - departure.later[0] > (age - departure.age) / 3 * _SLACK:
            departure.earlier, departure.later = departure.later, (age, self.recent())
        if side or self.level == ALARM:
            return
        origin = self.calm if departure.sudden else 0.0
        left = max(departure.direction * (now - origin) for now in (smooth, level, self.last))
        if left < departure.shift / 2:
            self.departure, self.level = None, NORMAL
            self.chart.restart(level)

    def _run(self) -> int:
        """How many samples in a row confirm a change."""
        return 2 if self.learning_samples < _SPARSE else 3

    def _margin(self) -> float:
        """The extra distance beyond the limit that a few samples need to prove a lasting change.

        In autocorrelated noise one outlier lasts for several samples, so repeats prove less.
        """
        return max(self.gate * (1 + self.chart.cautious_autocorrelation()) - self.reach, 0.0)

    def _judge_sudden(
        self, rules: SignalRules, age: float, least: float, most: float, expected: float
    ) -> None:
        origin = self.calm
        shift, unit = self.smooth - origin, 1.0 if self.logarithmic else abs(self.typical)
        smallest = _CONTEXT_ERROR * abs(expected - self.typical) + max(
            self.size(rules.preset, rules.preset.least),
            self._resolution(),
            min(_SUDDEN_SHARE * unit, _SUDDEN_DEVIATIONS * self.noise),
            _NEGLIGIBLE_SHARE * unit,
        )
        step = least - origin if shift > 0 else origin - most
        # A return to the baseline or to the long-run level, after an excursion, is no departure.
        outwards = abs(self.smooth - self.settled) - abs(origin - self.settled)
        if outwards < abs(shift) / 4 or abs(self.smooth) < self.noise:
            return
        if min(2 * step, abs(shift)) > smallest and (shift > 0 or rules.preset.watches_falls):
            self.depart(age, 1 if shift > 0 else -1, abs(shift), sudden=True)

    def depart(self, age: float, direction: int, shift: float, sudden: bool) -> None:
        point = age, self.recent()
        self.departure = Departure(age, direction, shift, sudden, point, point)
        self.level = WARNING

    def compare_with_fleet(self, age: float, excess: float) -> None:
        """Compare a part that is still learning with its fleet. `excess` is `FleetBand.excess`."""
        assert self.fleet_run is not None
        run, self.fleet_run = (excess, *self.fleet_run), (excess, self.fleet_run[0])
        if min(run) > 1 or max(run) < -1:
            if self.departure is None:
                self.depart(age, 1 if excess > 0 else -1, 0.0, sudden=False)
            self.level = max(self.level, ALARM if min(run) > 2 else WARNING)
        elif max(map(abs, run)) < 0.75:
            self.departure, self.level = None, LEARNING

    def accept(self) -> None:
        """Take the level of the next few samples as normal."""
        if self.learning_samples:
            rebase = self.departure is not None or bool(self.settling and self.settling[2])
            self.settling, self.level = (math.nan, 0, rebase), NORMAL
        elif self.departure is not None:
            self.fleet_run, self.level, self.started = None, LEARNING, math.nan
        self.departure, self.total, self.pending = None, 0.0, 0

    def settle(self, rules: SignalRules, age: float, sample: float) -> float:
        """Take a sample after `accept`. Returns how far the baseline must now be shifted."""
        assert self.settling is not None
        since, count, rebase = self.settling
        since, count, self.sampled = since if count else age, count + 1, age
        self.smooth += (sample - self.smooth) / count
        if count < _SETTLING_SAMPLES or (age - since) * _SLACK < _SETTLING_SHARE * rules.learn_for:
            self.settling = since, count, rebase
            return 0.0
        shift, self.settling = self.smooth if rebase else 0.0, None
        self.last = self.second = self.third = self.calm = self.smooth = self.smooth - shift
        self.chart.restart(self.smooth)
        if rebase:
            self.settled, self.lowest, self.typical = 0.0, 0.0, self.typical + shift
        self.refresh(rules, age)
        return shift

    def make_linear(self, rules: SignalRules, age: float, level: float) -> None:
        """Switch from the log scale to the linear one, linearising about the baseline `level`."""
        self.logarithmic, self.typical = False, level if self.learned else 0.0
        self.value, self.resolution = math.nan, math.inf
        self.chart.rescale(level)
        for name in ("total", "last", "second", "third", "smooth", "calm", "settled"):
            setattr(self, name, getattr(self, name) * level)
        self.scatter, self.noise = self.scatter * level**2, self.noise * level
        self.gate, self.reach, self.high = self.gate * level, self.reach * level, self.high * level
        if (departure := self.departure) is not None:
            departure.shift *= level
            departure.earlier = departure.later = age, self.recent()
        if self.chart.count:
            self.refresh(rules, age)

    def _resolution(self) -> float:
        """The gauge's step size. A change of one step is ignored, however steady the signal was."""
        coarsest = _COARSEST_RESOLUTION * (1.0 if self.logarithmic else abs(self.typical))
        return min(self.resolution, coarsest or self.resolution) * _SLACK
