"""One signal of one part: its residuals against the baseline, their noise and their limits.

A residual is a log ratio while the signal is a positive magnitude, and otherwise a difference.
"""

import math

import msgspec

from wearwatch.baseline import seasons
from wearwatch.baseline.chart import ControlChart, independent_samples, t_quantile
from wearwatch.baseline.evidence import BlockMeans, Timers
from wearwatch.baseline.presets import GENERIC, Preset
from wearwatch.baseline.rules import SignalRules
from wearwatch.structs import often_assigned
from wearwatch.tolerance import RELATIVE_TOLERANCE

# The values of `Level`, as plain numbers for speed.
LEARNING, NORMAL, WARNING, ALARM = range(4)

_SLACK = 1 + RELATIVE_TOLERANCE
_FEWEST_SAMPLES, _FEWEST_SAMPLES_WITH_FLEET = 5, 3
# When the noise is estimated, the fleet's figure has the weight of this many of the part's samples.
_FLEET_SAMPLES = 10
# With fewer learning samples than this, a change is confirmed by two samples and not three.
_SPARSE = 15
_FEWEST_DEGREES, _KNOWN_DEGREES = 4, 50
_REFRESH_SAMPLES = 128
# The allowed rate of false alarms is divided among at most this many samples per learning period.
_MOST_TESTS = 1000
_SAMPLES_PER_SMOOTHING, _MOST_SMOOTHING = 25, 16
_OUTLIER, _UNCLIPPED_SAMPLES = 4.0, 10
# A ratio to a baseline near zero is meaningless, so a baseline counts as at least this many
# standard deviations of the noise.
_LEAST_MAGNITUDE = 10.0
_COARSEST_RESOLUTION = 0.05
# A gap between samples counts as at most this many mean gaps. The rest is a stop or an outage.
_LONGEST_GAP = 3.0
# A temperature this many degrees above its mean so far has not finished warming up.
_STILL_WARMING = 2.5
_RESIDUALS = (
    *("last", "second_last", "third_last"),
    *("fast_average", "slow_average", "level_before_step"),
    *("noise", "noise_limit", "least_change", "rise_limit"),
)


class Departure(msgspec.Struct, array_like=True, gc=False):
    age: float
    direction: int
    shift: float
    """The size of the change, as a residual. The departure ends when less than half remains."""
    sudden: bool
    """Whether the change is measured from `level_before_step`, and not from the baseline."""
    earlier: tuple[float, float]
    later: tuple[float, float]
    """`earlier` and `later` are past (age, residual) points, for measuring the trend."""
    is_climb: bool = False
    """Whether this is a slow climb that has not yet reached the warning level."""


class Predecessor(msgspec.Struct, array_like=True, gc=False):
    """The previous part's baseline, as a logarithm, and the context at which it applied."""

    level: float
    context: dict[str, float]


@often_assigned
class SignalTrack(msgspec.Struct, array_like=True, gc=False):
    logarithmic: bool
    chart: ControlChart
    readings_learned: int = 0
    value: float = math.nan
    """The last reading, as a logarithm if `logarithmic` is set."""
    resolution: float = math.inf
    """The smallest step between readings."""
    started_at: float = math.nan
    sampled_at: float = -math.inf
    last: float = 0.0
    second_last: float = 0.0
    third_last: float = 0.0
    """`last`, `second_last` and `third_last` are the three latest residuals."""
    fast_average: float = 0.0
    """A moving average of the last few samples."""
    smoothing: int = 1
    level_before_step: float = 0.0
    """The control chart's level when it was last in control. A step is measured from this."""
    slow_average: float = 0.0
    """A moving average over about one learning period."""
    lowest_average: float = 0.0
    """The lowest that `slow_average` has been."""
    scatter: float = 0.0
    """The variance of the samples about `slow_average`."""
    noise: float = 0.0
    """The noise's standard deviation, from `scatter`. It cannot rise once it is well estimated."""
    usual_prediction: float = 0.0
    learning_samples: int = 0
    """The number of samples in the learning period; 0 until that period has ended."""
    refresh_at: int = 2
    degrees: int = _FEWEST_DEGREES
    """The degrees of freedom of the noise estimate."""
    noise_limit: float = math.inf
    """The largest residual that noise alone explains, for a few samples in a row."""
    least_change: float = math.inf
    """The smallest lasting change that raises a warning."""
    rise_limit: float = math.inf
    """The residual above which a lasting rise raises a warning: `reference` plus `least_change`."""
    level: int = LEARNING
    departure: Departure | None = None
    fleet_run: tuple[float, float] | None = (0.0, 0.0)
    """The last two readings' distances from the fleet's level (see `FleetBand.excess`). None once
    the part has its own baseline."""
    watched_for: float = 0.0
    """The running time that the samples cover."""
    timers: Timers = msgspec.field(default_factory=Timers)
    blocks: BlockMeans = msgspec.field(default_factory=BlockMeans)
    season: float | None = None
    """The part of the residual that the season explains. Set only for a temperature with no ambient
    signal."""
    day: float = math.inf
    days_passed: float = 0.0
    """`day` is the calendar day of the last reading, and `days_passed` the gap before it."""
    compared_at: float = -math.inf
    """The age at the last comparison with the fleet."""
    fleet_gap: float = 0.0
    """The last `value` minus the fleet's typical level."""
    fleet_shift: float = 0.0
    """The part's offset from its fleet, once "no fault found" has accepted it as normal."""
    peers: seasons.PeerWeather | None = None
    predecessor: Predecessor | None = None
    weeks: int = 0
    last_week: float = math.nan
    """`weeks` counts the calendar weeks that had a reading during learning, up to `last_week`."""

    def note_day(self, day: float) -> None:
        self.day, self.days_passed = day, day - self.day if day > self.day else 0.0

    def note_week(self, week: float) -> None:
        if week != self.last_week:
            self.weeks, self.last_week = self.weeks + 1, week

    def note_peers(self, rules: SignalRules, level: float) -> None:
        """Record the peers' temperature at this reading. `level` is NaN if it is unknown."""
        if self.peers is None and not math.isnan(level):
            self.peers = seasons.PeerWeather()
        if self.peers is not None:
            own_season = self.season if self.learning_samples else None
            self.peers.add(rules, level, self.day, own_season)

    def advance(self, age: float) -> float:
        """Advance to a new sample, and return the running time that it represents."""
        count, last, self.sampled_at = self.chart.count, self.sampled_at, age
        if not count:
            self.watched_for += age - self.started_at
            return age - self.started_at
        gap, longest = age - last, _LONGEST_GAP * ((last - self.started_at) / count)
        self.watched_for += longest if 0.0 < longest < gap else gap
        usual = self.watched_for / (count + 1)
        return usual if usual < gap else gap

    def learn(self, rules: SignalRules, age: float, sample: float, expected: float) -> None:
        count = self.chart.count
        warming = rules.is_temperature and sample > _STILL_WARMING * rules.degree
        if abs(sample) > _OUTLIER * self.noise:
            sample = self.clipped(sample)
        self.scatter += (sample * sample - self.scatter) / count
        self.usual_prediction += (expected - self.usual_prediction) / count
        period = max(rules.learn_for, rules.day or 0.0) if warming else rules.learn_for
        fewest = _FEWEST_SAMPLES_WITH_FLEET if rules.fleet else _FEWEST_SAMPLES
        is_long_enough = self.watched_for * _SLACK >= period or self.weeks > rules.most_weeks
        if is_long_enough and count + 1 >= fewest and not self.departure:
            self.refresh(rules, age)
            self.learning_samples, self.level, self.fleet_run = count, NORMAL, None
            self.predecessor = None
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
        # Divide the allowed rate of false alarms by 12. There are two tests with two sides each,
        # and in simulation, errors in the estimated noise raise the rate up to threefold.
        gap = max(self.watched_for / count, rules.learn_for / _MOST_TESTS)
        tail = min(gap / rules.false_alarm_every / 12, 0.01)
        borrowed, variance = 0, 0.0
        if rules.fleet:
            variance = rules.fleet.noise_on_scale(self.logarithmic) ** 2
            borrowed = _FLEET_SAMPLES if variance else 0
        chart.set_limits(tail, self.gauge_step(), (borrowed, variance))
        noise = math.sqrt((self.scatter * count + variance * borrowed) / (count + borrowed))
        if not self.learning_samples:
            self.noise = noise
            return
        correlation = chart.cautious_autocorrelation()
        self.degrees = max(self.degrees, int(independent_samples(count, correlation)) + borrowed)
        noise_limit, lasting = chart.noise_of_means(noise, self.learning_samples, self.run_length())
        quantile = t_quantile(self.degrees, tail)
        widest = t_quantile(count - 1 + borrowed, tail) * chart.widest_noise()
        noise_limit, lasting = min(quantile * noise_limit, widest), min(quantile * lasting, widest)
        # A fault must not widen its own limits. So once the noise is well estimated, or while the
        # signal is far from its baseline, the limits may narrow but not widen.
        if self.degrees > _KNOWN_DEGREES or abs(self.fast_average) > self.rise_limit / 2:
            noise = min(noise, self.noise)
            noise_limit, lasting = (
                min(noise_limit, self.noise_limit),
                min(lasting, self.least_change),
            )
        self.noise, self.noise_limit = noise, noise_limit
        self.least_change = max(self.size(preset, preset.warning), lasting)
        self.set_rise_limit(rules)

    def set_rise_limit(self, rules: SignalRules) -> None:
        if self.season is not None:
            passing = seasons.heat_wave(rules, self.noise)
            if self.peers is not None:
                passing = min(passing, self.peers.heat_wave(rules, self.noise))
            self.rise_limit = seasons.warning_level(
                rules, self.least_change, self.season + passing, self.usual_prediction
            )
            return
        # If the signal fell after running in, measure rises from that lower level. But never warn
        # of a mere return to the learned baseline, because the machine may only have been idling.
        warning = self.size(rules.preset, rules.preset.warning)
        self.rise_limit = max(self.least_change + self.reference(rules), warning / 2)

    def low(self, rules: SignalRules) -> float:
        """The residual below which a lasting fall raises a warning."""
        watched = rules.preset.watches_falls and self.season is None
        return -self.least_change if watched else -math.inf

    def alarm(self, rules: SignalRules) -> float:
        """The residual that calls for a replacement; infinite if none does."""
        size = self.size(rules.preset, rules.preset.alarm)
        if not (size and rules.alarms):
            return rules.preset.alarm_side * math.inf
        if rules.preset.alarm_side < 0:
            return -max(size, self.noise_limit, self.least_change)
        if rules.preset.healthy and self.logarithmic:
            size += max(math.log(rules.preset.healthy) - self.usual_prediction, 0.0)
        floor = size / 2
        if self.season is not None and self.level < ALARM:
            # The weather cannot cause an alarm-sized rise within one day, so that still alarms.
            before = max([self.season, *self.blocks.means[:-2]])
            sudden = before + size + seasons.heat_wave(rules, self.noise)
            floor = max(floor, min(seasons.explained_rise(rules, self.usual_prediction), sudden))
        return max(max(size, self.noise_limit) + self.reference(rules), floor, self.rise_limit)

    def reference(self, rules: SignalRules) -> float:
        """The residual from which rises are measured. It is 0 unless the season has moved it, or
        the signal has settled at a lower level after running in."""
        if self.logarithmic:
            return min(self.lowest_average + rules.run_in, 0.0)
        return self.season or 0.0

    def size(self, preset: Preset, size: float) -> float:
        """Convert a threshold, given as a ratio or a rise, to the scale of the residuals."""
        if self.logarithmic:
            return math.log(size)
        return (size - 1) * self.magnitude() if preset.relative else size

    def magnitude(self) -> float:
        """The level that ratio thresholds multiply, for a signal that is not on a log scale."""
        return max(abs(self.usual_prediction), _LEAST_MAGNITUDE * self.noise)

    def log_ratio(self, rules: SignalRules, residual: float) -> float:
        """Convert a residual so that it can be compared with ln(`alarm_ratio`)."""
        preset = rules.preset
        if preset.alarm_side < 0:
            # Each falling signal has its own alarm level. Scale the residual so that this level
            # maps to the default alarm ratio.
            return (
                -residual / (self.size(preset, preset.alarm) or math.inf) * math.log(GENERIC.alarm)
            )
        if self.logarithmic:
            return min(residual - self.reference(rules), max(2 * residual, 0.0))
        share = residual / (self.size(preset, preset.alarm) or math.inf)
        return math.log1p(max(share, 0.0) * ((preset.alarm if preset.relative else 2.5) - 1))

    def recent(self) -> float:
        """The smoothed level, clamped to the last few samples' range so that it follows a step."""
        least, _, most = self.last_samples()
        return min(max(self.fast_average, least), most)

    def last_samples(self) -> tuple[float, float, float]:
        """The minimum, median and maximum of the last three residuals (two if data are sparse)."""
        low, high = self.last, self.second_last
        third = high if self.learning_samples < _SPARSE else self.third_last
        if low > high:
            low, high = high, low
        if third < low:
            return third, low, high
        return (low, third, high) if third < high else (low, high, third)

    def run_length(self) -> int:
        """How many samples in a row confirm a change."""
        return 2 if self.learning_samples < _SPARSE else 3

    def depart(self, age: float, direction: int, shift: float, sudden: bool) -> Departure:
        point = age, self.recent()
        self.departure = Departure(age, direction, shift, sudden, point, point)
        self.level, self.timers.recovery = WARNING, 0.0
        return self.departure

    def end_departure(self) -> None:
        self.departure, self.level = None, NORMAL
        self.chart.restart(self.fast_average)

    def accept(self) -> float:
        """Take the present level as normal. Returns how far the baseline must be shifted."""
        if (departure := self.departure) is None:
            return 0.0
        if not self.learning_samples:
            self.fleet_shift += self.fleet_gap
            self.chart, self.readings_learned, self.started_at = ControlChart(), 0, math.nan
            self.watched_for, self.scatter, self.refresh_at = 0.0, 0.0, 2
            self.weeks = 0
            self.after_repair()
            return 0.0
        shift = self.recent()
        if departure.direction * shift < 0 and not departure.sudden:
            shift = 0.0
        self._restart(0.0)
        self.slow_average = self.lowest_average = 0.0
        self.usual_prediction += shift
        self.season, self.peers = self.season and 0.0, None
        # Setting `refresh_at` to 0 makes the next sample recompute the limits for the new level.
        self.rise_limit, self.refresh_at = max(self.rise_limit, self.least_change), 0
        return shift

    def after_repair(self) -> None:
        """End the alarm but keep the baseline, so that it is raised again if the repair failed."""
        if (departure := self.departure) is None:
            return
        if not self.learning_samples:
            self.departure, self.level, self.timers = None, LEARNING, Timers()
            self.fleet_run = 0.0, 0.0
            return
        before = self.level_before_step if departure.sudden else self.season or 0.0
        self._restart(before)
        self.slow_average = before

    def _restart(self, level: float) -> None:
        """Forget the recent samples, as if they had all been at this level."""
        self.departure, self.level = None, NORMAL
        self.timers, self.blocks = Timers(), BlockMeans()
        self.last = self.second_last = self.third_last = level
        self.fast_average = self.level_before_step = level
        self.chart.restart(level)

    def make_linear(self, rules: SignalRules, age: float, level: float) -> None:
        """Switch from the log scale to the linear one, linearising about the baseline `level`."""
        self.logarithmic, self.usual_prediction = False, level if self.readings_learned else 0.0
        self.value, self.resolution = math.nan, math.inf
        self.chart.rescale(level)
        for name in _RESIDUALS:
            setattr(self, name, getattr(self, name) * level)
        self.blocks, self.fleet_shift = BlockMeans(), 0.0
        self.scatter *= level**2
        if (departure := self.departure) is not None:
            departure.shift *= level
            departure.earlier = departure.later = age, self.recent()
        if self.chart.count:
            self.refresh(rules, age)

    def gauge_step(self) -> float:
        """The gauge's step size. A change of one step is ignored, however steady the signal was."""
        coarsest = _COARSEST_RESOLUTION * (1.0 if self.logarithmic else abs(self.usual_prediction))
        return min(self.resolution, coarsest or self.resolution) * _SLACK
