"""The `delay-time` model."""

import math
from functools import partial
from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator
from scipy.special import ndtri

from wearwatch.distributions import Floats, LifeDistribution, TabulatedLife, Weibull
from wearwatch.models.base import ReadingFault, SignalTraits, SimulatedUnit, Values
from wearwatch.models.delay_time import pooled_readings, prior
from wearwatch.models.delay_time.baseline import (
    IDLE,
    Baseline,
    follow,
    has_lasted,
    is_learning,
    run_timer,
)
from wearwatch.models.delay_time.observation import SignalDistribution
from wearwatch.models.delay_time.simulation import DelayTimeUnit
from wearwatch.models.protocols import Futures
from wearwatch.models.surprises import ModelWithSurprises
from wearwatch.settings import NonNegative, Positive, Settings

# The fields of `Detection`, then a summary of the readings since the first high one, if any.
State = tuple[float, ...]

# Readings closer together than this fraction of `delay.scale` are averaged. The value is not round,
# so that evenly spaced readings do not fall exactly on the boundary.
_POOLING_SPAN = 0.0197
# The signal counts as flat when failure is more than this many times 1/`signal_decay` away.
_REACH = 8.0
_GRADES = 24
# A value this many times the expected reading at failure can only be a sensor fault.
_ABSURD = 1000.0
_LEAST_CHANCE = 1e-9
# This many normal readings in a row mean a false alarm. A real defect seldom gives so many.
_NORMAL_TO_WITHDRAW = 3
# A reading under this share of the threshold is a stopped machine or a lost sensor.
_DROPOUT = 1e-3
# `innovation` scores only one reading per `correlation_time`. This offset keeps evenly spaced
# readings off the boundaries between those periods.
_PHASE = 0.382


class Phase(Settings):
    """A Weibull duration."""

    scale: Positive
    """The Weibull scale: 63% of durations are shorter. It is 1/α in Wang's notation."""
    shape: Annotated[float, Field(ge=0.2, le=50)]
    """The Weibull shape. At 1 the hazard is constant, and larger values give less spread."""

    @property
    def law(self) -> Weibull:
        return Weibull(self.scale, self.shape)


class Detection(NamedTuple):
    """The detector's state. Its ages are virtual: the part's age minus what repairs removed."""

    set_back: float = 0.0
    survived: float = 0.0
    """The greatest virtual age that a defective part had reached before a repair."""
    normal_at: float = 0.0
    abnormal_at: float = 0.0
    found: float = 0.0
    baseline: float = 0.0
    """The logarithm of the baseline level. It stays 0 with a fixed threshold."""
    readings: float = 0.0
    """The number of readings so far. With a fixed threshold, only since the last high reading."""
    watched: float = 0.0
    read_at: float = 0.0
    """The age at the last reading. With a fixed threshold, the age at the last high reading."""
    timer: float = IDLE
    """How long the readings have been high or, once a defect is confirmed, back to normal."""

    @classmethod
    def of(cls, state: State) -> Self:
        return cls(*state[:_DETECTION])


_DETECTION = len(Detection._fields)
_SET_BACK, _NORMAL_AT = map(Detection._fields.index, ("set_back", "normal_at"))
_FOUND, _BASELINE, _READINGS = map(Detection._fields.index, ("found", "baseline", "readings"))


class DelayTime(ModelWithSurprises[State]):
    """For a signal, such as bearing vibration, that is flat until a defect begins and then climbs.

    The model of Wang (2003). A defect begins at a random age, between the last normal reading and
    the first abnormal one, and the part fails a random delay later. From the onset, a reading y
    depends on the remaining life x, which is updated by Bayes' rule:

        y ~ Weibull(shape β, scale A + B·exp(−C·x))

    >>> model = DelayTime(threshold=5, onset=Phase(scale=250, shape=2),
    ...                   delay=Phase(scale=90, shape=2), signal_shape=5, signal_base=7,
    ...                   signal_rise=27, signal_decay=0.05)
    >>> state = model.update(model.initial_state(), 100, [3.0])
    >>> state = model.update(state, 120, [18.0])
    >>> model.defective(state), round(model.life(state, 120).quantile(0.5))
    (True, 18)
    """

    kind: Literal["delay-time"] = "delay-time"
    threshold: Positive | None = None
    """A single reading above this means that there is a defect. Give either this or `baseline`."""
    baseline: Baseline | None = None
    """Detects a defect as a rise above each asset's own level, in place of a fixed `threshold`.
    `signal_base` and `signal_rise` are then multiples of that level."""
    onset: Phase
    """The time from new to the start of a defect."""
    delay: Phase
    """The time from the start of a defect to failure."""
    signal_shape: Positive
    """The Weibull shape β of a defective part's readings. A larger value means less noise."""
    signal_base: Positive
    """The typical reading of a defective part long before it fails (A in Wang's notation)."""
    signal_rise: NonNegative
    """How far the typical reading is above `signal_base` at failure (B in Wang's notation)."""
    signal_decay: Positive
    """How steeply the readings rise. With a time x left to failure, the typical reading is
    `signal_base + signal_rise · exp(−signal_decay · x)`."""
    signal_tail: Annotated[float, Field(ge=1)] | None = None
    """Set this for a spiky signal. The noise in ln(reading) is then Student's t, with this many
    degrees of freedom and scale 1/`signal_shape`. By default readings are Weibull."""
    correlation_time: Positive | None = None
    """Readings within this time of each other count as one. Default: 2% of `delay.scale`."""

    @model_validator(mode="after")
    def _detects_in_one_way(self) -> Self:
        if (self.threshold is None) == (self.baseline is None):
            raise ValueError("give either `threshold` or a `baseline` table, to detect a defect by")
        return self

    @property
    def law(self) -> SignalDistribution:
        return SignalDistribution(
            self.signal_base,
            self.signal_rise,
            self.signal_decay,
            self.signal_shape,
            self.signal_tail,
        )

    def initial_state(self) -> State:
        return tuple(Detection())

    def update(self, state: State, age: float, values: Values) -> State:
        age -= state[_SET_BACK]
        value = values[0]
        if self.baseline is not None:
            return self._detect(self.baseline, state, age, math.log(value)) if value > 0 else state
        threshold = self.threshold or 0.0
        if state[_FOUND]:
            return self._follow_defect(threshold, state, age, value)
        if value > threshold:
            found = Detection.of(state)._replace(
                abnormal_at=age, found=1.0, readings=0.0, read_at=age
            )
            return (*found, *pooled_readings.first(age, math.log(value)))
        return (*state[:_NORMAL_AT], age, *state[_NORMAL_AT + 1 :])

    def _follow_defect(self, threshold: float, state: State, age: float, value: float) -> State:
        """Update a part that has passed the threshold. Normal readings may show a false alarm."""
        detection, dropout = Detection.of(state), _DROPOUT * threshold
        if value > threshold:
            detection = detection._replace(readings=0.0, read_at=age)
        elif value > dropout:
            detection = detection._replace(readings=detection.readings + 1)
            last_high = max(detection.read_at, detection.abnormal_at)
            needed = max(last_high - detection.abnormal_at, self._correlation_time())
            if detection.readings >= _NORMAL_TO_WITHDRAW and has_lasted(age - last_high, needed):
                return tuple(Detection(detection.set_back, normal_at=age))
        return (*detection, *self._pool(state[_DETECTION:], age, math.log(max(value, dropout))))

    def _detect(self, rule: Baseline, state: State, age: float, level: float) -> State:
        (set_back, survived, normal_at, abnormal_at, found, baseline, count, watched, read_at,
         timer) = state[:_DETECTION]  # fmt: skip
        seen = state[_DETECTION:]
        step = max(age - read_at, 0.0) if count else 0.0
        watched += step
        excess, limit = level - baseline, math.log(rule.rise)
        if found:
            timer = run_timer(timer, excess < limit / 2, step)
            if has_lasted(timer, rule.learning_time):
                found, timer, survived = 0.0, IDLE, 0.0
        else:
            learning = is_learning(count, watched, rule.learning_time)
            baseline = follow(baseline, excess, count, step / rule.memory, learning)
            timer = run_timer(timer, excess > limit and not learning, step)
        if not found and timer == IDLE:
            normal_at, seen = age, ()
        elif seen:
            seen = self._pool(seen, age, excess)
        else:
            abnormal_at, seen = age, pooled_readings.first(age, excess)
        if not found and has_lasted(timer, rule.persistence):
            found, timer = 1.0, IDLE
        return (set_back, survived, normal_at, abnormal_at, found, baseline, count + 1, watched,
                age, timer, *seen)  # fmt: skip

    def _pool(self, seen: pooled_readings.Pools, age: float, level: float) -> pooled_readings.Pools:
        span, correlation = self._pooling_span(), self._correlation_time()
        return pooled_readings.add(seen, age, level, self.law, span, correlation)

    def _correlation_time(self) -> float:
        return self.correlation_time or _POOLING_SPAN * self.delay.scale

    def _pooling_span(self) -> float:
        span = _POOLING_SPAN * self.delay.scale
        return min(span, 0.99 * (self.correlation_time or span))

    def modelled_life(self, state: State, age: float) -> TabulatedLife:
        detection = Detection.of(state)
        age = max(age - detection.set_back, 0.0)
        onset, delay = self.onset.law, self.delay.law
        if not detection.found:
            return prior.normal_life(onset, delay, min(detection.normal_at, age), age)
        survived = max(age, detection.survived, detection.abnormal_at)
        life = prior.defect_life(
            onset,
            delay,
            (detection.normal_at, detection.abnormal_at),
            survived,
            partial(pooled_readings.evidence, state[_DETECTION:], self.law),
            min(_REACH / self.signal_decay, _REACH * delay.scale),
        )
        if survived == age:
            return life
        times = np.append(0.0, life.times + survived - age)
        return TabulatedLife(times, np.append(1.0, life.surviving))

    def defective(self, state: State) -> bool:
        return state[_FOUND] > 0

    def severity(self, state: State) -> float:
        if not state[_FOUND]:
            return 0.0
        above = pooled_readings.newest_level(state[_DETECTION:]) - math.log(self.signal_base)
        return 15 + 10 * min(max(above, -0.5), 5.0)

    def repair(self, state: State, age: float, efficiency: float) -> State:
        """Take the fraction `efficiency` off the defect's age, or off a sound part's whole age."""
        if efficiency == 1:
            return tuple(Detection(set_back=age))
        detection = Detection.of(state)
        clock = age - detection.set_back
        if detection.found:
            gained = efficiency * max(
                clock - (detection.normal_at + detection.abnormal_at) / 2, 0.0
            )
            detection, seen = (
                detection._replace(survived=max(clock, detection.survived)),
                state[_DETECTION:],
            )
        else:
            gained = efficiency * clock
            detection, seen = (
                detection._replace(normal_at=detection.normal_at * (1 - efficiency)),
                (),
            )
        moved = {"set_back": detection.set_back + gained, "read_at": detection.read_at - gained}
        return (*detection._replace(timer=IDLE, **moved), *seen)

    def after_no_fault_found(self, state: State, age: float) -> State:
        """Clear the defect but keep the baseline, so that a high signal is detected again."""
        detection = Detection.of(state)
        sound_at = age - detection.set_back
        return tuple(detection._replace(survived=0.0, normal_at=sound_at, found=0.0, timer=IDLE))

    def innovation(self, state: State, age: float, values: Values) -> float | None:
        """The z-score of a defective part's reading, at most once per `correlation_time`."""
        if not state[_FOUND] or values[0] <= 0:
            return None
        detection = Detection.of(state)
        period = self._correlation_time()
        opened, now = (at / period + _PHASE for at in (state[_DETECTION], age - detection.set_back))
        if (now - opened) * period < self._pooling_span() or int(now) == int(opened):
            return None
        life = self.modelled_life(state, age)
        level = np.array(math.log(values[0]) - detection.baseline)
        below = self.law.chance_below(level, (life.times[1:] + life.times[:-1]) / 2)
        chance = -np.diff(life.surviving) @ below
        return float(ndtri(np.clip(chance, _LEAST_CHANCE, 1 - _LEAST_CHANCE)))

    def adapt(self, state: State, age: float, faster: bool) -> State:
        """Give the defect's earlier readings little weight, so that the newest ones decide."""
        if not state[_FOUND]:
            return state
        return state[:_DETECTION] + pooled_readings.discounted(state[_DETECTION:])

    def check_reading(self, state: State, age: float, values: Values) -> ReadingFault | None:
        if self.baseline is not None and state[_READINGS]:
            at_failure = math.exp(state[_BASELINE]) * (self.signal_base + self.signal_rise)
            if values[0] <= _ABSURD * at_failure:
                return None
            detection = Detection.of(state)
            learning = is_learning(
                detection.readings, detection.watched, self.baseline.learning_time
            )
            return ReadingFault.JUMP if learning else ReadingFault.FOREIGN
        # An implausibly high value would mean failure at once, so wait for a second to confirm it.
        if self.threshold is None or values[0] <= self.signal_base + self.signal_rise:
            return None
        return (
            ReadingFault.JUMP if math.log(values[0]) > self.law.highest_plausible_level() else None
        )

    def traits(self, signal: int) -> SignalTraits:
        # Turn off the jump check: the detector looks for sudden rises, and confirms them itself.
        if self.baseline is not None and self.baseline.persistence > 0:
            return SignalTraits(math.inf)
        if self.baseline is not None:
            return SignalTraits()
        size = self.signal_base + self.signal_rise
        largest = max(size, self.threshold or 0.0)
        return SignalTraits(size, low=-_ABSURD * largest, high=_ABSURD * largest)

    def state_fingerprint(self) -> str:
        return repr((self.threshold, self.baseline and self.baseline.rise))

    def time_to_defect(self, state: State, age: float) -> LifeDistribution:
        if self.defective(state):
            return TabulatedLife.over()
        return Weibull(self.onset.scale, self.onset.shape, max(age - state[_SET_BACK], 0.0))

    def phase_lives(self) -> tuple[LifeDistribution, LifeDistribution]:
        return self.onset.law, self.delay.law

    def grade_chances(self, remaining: Floats) -> Floats:
        law = self.law
        lowest, highest = law.centre(np.array([math.inf, 0.0]))
        cuts = np.linspace(lowest - 1.5 / law.shape, highest + 0.5 / law.shape, _GRADES - 1)
        return np.diff(law.chance_below(cuts, remaining[:, None]), prepend=0.0, append=1.0)

    def reading_weight(self, interval: float) -> float:
        return min(1.0, interval / self._correlation_time())

    def sample_futures(
        self, state: State, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        detection = Detection.of(state)
        if detection.found:
            onsets, remaining = (
                np.zeros(draws),
                self.modelled_life(state, age).draw(draws, rng),
            )
        else:
            onsets, remaining = self._draw_undetected(
                detection, age - detection.set_back, draws, rng
            )
        left = remaining[:, None] - ahead
        readings = np.where(
            ahead < onsets[:, None], self._healthy(left, rng), self.law.draw(left, rng)
        )
        return Futures(remaining, math.exp(detection.baseline) * readings[:, :, None])

    def _draw_undetected(
        self, detection: Detection, age: float, draws: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Draw times to a defect's onset and to failure. The defect may have begun unseen."""
        onset, delay, now = self.onset.law, self.delay.law, np.array([age])
        past = prior.cumulative_hazard(onset, now)
        later = onset.scale * (past + rng.exponential(size=draws)) ** (1 / onset.shape)
        onsets = np.maximum(later - age, 0.0)
        remaining = onsets + delay.scale * rng.weibull(delay.shape, draws)
        if age > detection.normal_at:
            odds = prior.log_defective(onset, delay, detection.normal_at, now) + past
            begun = rng.logistic(size=draws) < odds
            life = prior.defect_life(onset, delay, (detection.normal_at, age), age)
            onsets[begun] = 0.0
            remaining[begun] = life.draw(int(begun.sum()), rng)
        return onsets, remaining

    def _healthy(self, remaining: Floats, rng: np.random.Generator) -> Floats:
        """Draw readings of a healthy part. The model requires only that they raise no alarm."""
        scatter = rng.uniform(size=remaining.shape)
        if self.baseline is not None:
            return np.asarray(self.baseline.rise ** ((scatter - 0.5) / 2))
        return (self.threshold or 0.0) * (1 + scatter) / 2

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        return DelayTimeUnit((self.onset.law, self.delay.law), self._healthy, self.law.draw, rng)
