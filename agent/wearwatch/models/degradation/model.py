"""A Wiener degradation model. It works on progress: 0 at new, 1 at failure (see `growth`)."""

import math
from functools import cached_property
from itertools import pairwise
from typing import Annotated, ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from wearwatch.distributions import Floats, LifeDistribution, TabulatedLife
from wearwatch.distributions.surprises import (
    DEFAULT_SURPRISE_CHANCE,
    SHORTFALLS,
    SurpriseChance,
    allow_for_surprises,
)
from wearwatch.models.base import Model, ReadingFault, SignalTraits, SimulatedUnit, Values
from wearwatch.models.degradation.first_passage import FirstPassage
from wearwatch.models.degradation.growth import Growth, ScalarPath
from wearwatch.models.degradation.kalman import Dynamics, Moments
from wearwatch.models.degradation.migration import Basis, convert, path_for
from wearwatch.models.degradation.simulation import STEPS, DegradingUnit
from wearwatch.models.degradation.tracking import IMPLAUSIBLE, Belief, Tracker
from wearwatch.models.protocols import Futures
from wearwatch.settings import NonNegative, Positive

# A `Belief`, or the bare tuple that comes back from storage.
State = tuple[float, ...]
_PROGRESS = Belief._fields.index("progress")

# These are fractions of the way from the initial level to the failure level.
LEAST_NOISE = 1e-5
_SMALL_JUMP = 0.02
_CLEARLY_WORN = 0.2
_FAR_PAST_FAILURE = 1.5
_LEAST_CREDIBLE, _MOST_CREDIBLE = -1.0, 10.0
_NEGLIGIBLE_CHANCE = 1e-4
# A suspected change in wear rate counts at half weight in `severity` when it is this probable.
_NOTABLE_CHANCE = 0.005


class _Derived(NamedTuple):
    """Values that are computed once from the parameters."""

    basis: Basis
    initial: float
    span: float
    tracker: Tracker
    new: Belief
    level_variance: float
    shortfalls: list[float]
    """The fraction of a life that the last 4%, 8% and 16% of the wear take (see `SHORTFALLS`)."""


class Degradation(Model[State]):
    """For a gauge that drifts to a failure level: a crack, a wall, tool wear, a capacity.

    The level is a Wiener process with measurement error, and each part has its own rate. A Kalman
    filter tracks the part. Its remaining life is the first-passage time to the failure level.

    >>> model = Degradation(failure_level=8, typical_life=90, rate_spread=0.3, scatter=0, noise=0.1)
    >>> state = model.update(model.initial_state(), 30, [4.0])  # half worn at a third of the life
    >>> round(model.life(state, 30).quantile(0.5))
    30
    """

    shows_wear: ClassVar[bool] = True

    kind: Literal["degradation"] = "degradation"
    initial_level: float = 0.0
    """What a typical new part reads."""
    initial_spread: NonNegative = 0.0
    """The standard deviation of the initial level among parts."""
    failure_level: float
    """The level at which a part fails. It is below `initial_level` if the gauge counts down."""
    failure_spread: NonNegative = 0.0
    """The standard deviation of the level at which parts fail."""
    failure_bias: float = 0.0
    """How far short of `failure_level` a typical part's smoothed level is when it really fails."""
    failure_noise_factor: NonNegative = 0.0
    """For machines that trip on a peak reading, where noisy parts fail sooner. A part's
    `failure_bias` grows by this factor times the amount by which its noise exceeds `noise`."""
    typical_life: Positive
    """The time that an average part takes to go from `initial_level` to `failure_level`."""
    growth: Growth = "linear"
    """How the level typically grows with age. `paris` is Paris' law for cracks, and `curve` is a
    table of rates."""
    exponent: Annotated[float, Field(ge=-20, le=20)] | None = None
    """For `power`, the wear grows as age^exponent. For `paris`, its rate grows as level^exponent.
    For `exponential`, this is ln(rate at failure / rate when new)."""
    curve_levels: tuple[float, ...] = ()
    """For `curve`, the levels at which the rate is given, in order from new to failed."""
    curve_rates: tuple[Positive, ...] = ()
    """For `curve`, the rate of growth at each of `curve_levels`. Only their ratios matter."""
    rate_spread: NonNegative
    """The standard deviation of the wear rate among new parts, as a fraction of the mean rate."""
    rate_drift: NonNegative = 0.0
    """How much one part's wear rate wanders. It is the standard deviation of the change over a
    typical life, as a fraction of the mean rate."""
    drift_ratio: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    """How many times larger `rate_drift` is near failure than when new."""
    scatter: NonNegative
    """How unevenly the wear grows: the standard deviation that uneven growth adds to a part's life,
    as a fraction of `typical_life`."""
    scatter_ratio: Annotated[float, Field(ge=1e-3, le=1e3)] = 1.0
    """How many times larger `scatter` is near failure than when new."""
    noise: NonNegative
    """The standard deviation of the gauge's error."""
    noise_spread: NonNegative = 0.0
    """The standard deviation of ln(`noise`) among parts. Above 0, each part's noise is learned."""
    surprise_chance: SurpriseChance = DEFAULT_SURPRISE_CHANCE
    """The chance that a part wears faster, or fails at a lower wear, than any in the history."""

    @model_validator(mode="after")
    def _path_is_defined(self) -> Self:
        span, growth = self.failure_level - self.initial_level, self.growth
        if span == 0:
            raise ValueError("failure_level must differ from initial_level")
        if abs(self.failure_bias) >= abs(span):
            raise ValueError("failure_bias must be less than the way from new to failure_level")
        if (self.exponent is None) != (growth in ("linear", "curve")):
            need = "needs an" if self.exponent is None else "takes no"
            raise ValueError(f"growth {growth!r} {need} `exponent`")
        if growth == "power" and not 0.1 <= (self.exponent or 0) <= 10:
            raise ValueError("growth 'power' needs an `exponent` from 0.1 to 10")
        if growth == "paris" and min(self.initial_level, self.failure_level) <= 0:
            raise ValueError("growth 'paris' needs initial_level and failure_level above 0")
        if growth != "curve" and (self.curve_levels or self.curve_rates):
            raise ValueError("`curve_levels` and `curve_rates` are only for growth 'curve'")
        if growth == "curve" and not 2 <= len(self.curve_levels) == len(self.curve_rates):
            raise ValueError(
                "growth 'curve' needs two or more `curve_levels`, and as many `curve_rates`"
            )
        if any((later - earlier) * span <= 0 for earlier, later in pairwise(self.curve_levels)):
            raise ValueError("`curve_levels` must run from initial_level towards failure_level")
        return self

    def initial_state(self) -> State:
        return self._derived.new

    def update(self, state: State, age: float, values: Values) -> State:
        _, initial, span, tracker, _, _, _ = self._derived
        return tracker.update(_belief(state), age, (values[0] - initial) / span)

    def life(self, state: State, age: float) -> LifeDistribution:
        belief, typical = _belief(state), self.typical_life
        passage = self._passage(belief, age, changed=False)
        life = passage.remaining_life()
        if belief.change_chance > _NEGLIGIBLE_CHANCE:
            changed = self._passage(belief, age, changed=True)
            life = life.mixed_with(changed.remaining_life(), belief.change_chance)
        early_by = [typical * share / passage.rate for share in self._derived.shortfalls]
        life = TabulatedLife(life.times * typical, life.surviving)
        return allow_for_surprises(life, self.surprise_chance, typical, early_by)

    def severity(self, state: State) -> float:
        belief = _belief(state)
        early = self._early(belief)
        severity = self._severity(belief.progress + early, belief.rate, belief.progress_variance)
        if (chance := belief.change_chance) > _NEGLIGIBLE_CHANCE:
            progress, rate, uu, _, rr = belief.changed
            excess = self._severity(progress + early, rate + math.sqrt(rr), uu) - severity
            severity += max(excess, 0.0) * chance / (chance + _NOTABLE_CHANCE)
        return severity

    def defective(self, state: State) -> bool:
        return state[_PROGRESS] >= 1

    def check_reading(self, state: State, age: float, values: Values) -> ReadingFault | None:
        _, initial, span, tracker, new, _, _ = self._derived
        belief, wear = _belief(state), (values[0] - initial) / span
        margin = IMPLAUSIBLE * tracker.noise(belief)
        if not 0 <= wear <= 1:
            wide = margin + IMPLAUSIBLE * self.initial_spread / abs(span)
            if not _LEAST_CREDIBLE - wide <= wear <= _MOST_CREDIBLE + wide:
                return ReadingFault.FOREIGN
        worn = tracker.path.tangent(belief.progress)[0]
        if abs(wear - worn) < _SMALL_JUMP + margin:
            return None
        if belief == new:
            # A part of unknown age may already be worn, but hardly far past its failure level.
            too_soon = (
                age > 0 and wear > _CLEARLY_WORN and tracker.was_worn_already(belief, age, wear)
            )
            return ReadingFault.JUMP if too_soon or wear > _FAR_PAST_FAILURE + margin else None
        score = tracker.score(belief, age, wear)
        if abs(score) < IMPLAUSIBLE or (wear > worn and score < 0):
            return None
        if wear > worn and tracker.continues_change(belief, age, wear):
            return None
        return (
            ReadingFault.RENEWED if wear < worn / 2 and worn > _CLEARLY_WORN else ReadingFault.JUMP
        )

    def innovation(self, state: State, age: float, values: Values) -> float | None:
        _, initial, span, tracker, new, _, _ = self._derived
        if (belief := _belief(state)) == new:
            # A first reading may be of a part that was already worn when monitoring began.
            return None
        return tracker.score(belief, age, (values[0] - initial) / span)

    def adapt(self, state: State, age: float, faster: bool) -> State:
        return self._derived.tracker.adapt(_belief(state), faster)

    def state_basis(self) -> bytes:
        return self._derived.basis.to_bytes()

    def migrate(self, state: State, basis: bytes) -> State | None:
        if not basis:
            return None
        belief, old, new = _belief(state), Basis.from_bytes(basis), self._derived.basis
        if belief.age == belief.progress == 0:
            return self.initial_state()
        if old.span * new.span < 0:
            return None
        nominal, changed = (convert(each, old, new) for each in (belief.nominal, belief.changed))
        if nominal is None or not _LEAST_CREDIBLE < nominal[0] < _MOST_CREDIBLE:
            return None
        # This part's noise was estimated against the old fit's, so give that estimate no weight.
        noise = (belief.noise_ratio, 0.0) if self.noise_spread else (1.0, 0.0)
        return Belief._make((belief.age, *nominal, *noise, *belief[8:11], *(changed or nominal)))

    def repair(self, state: State, age: float, efficiency: float) -> State:
        """Remove a fraction of the progress. The part keeps its rate, unless it is made new."""
        if efficiency == 1:
            return self._derived.new._replace(age=age, changed_age=age)
        belief, tracker = _belief(state), self._derived.tracker
        if belief.change_chance > 0.5:
            belief = tracker.adapt(belief, faster=True)
        progress, rate, uu, ur, rr = tracker.predict(belief, age)
        kept = 1 - efficiency
        moments = min(progress, 1.0) * kept, rate, uu * kept**2, ur * kept, rr
        return Belief(age, *moments, *belief[6:9], 0.0, age)

    def traits(self, signal: int) -> SignalTraits:
        span = self._derived.span
        # A coarse gauge on a slowly wearing part can repeat a value without being stuck.
        return SignalTraits(abs(span) / 2, steady=self.noise < 1e-3 * abs(span), falls=span < 0)

    def sample_futures(
        self, state: State, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        """Draw remaining lives and future readings, assuming no further sudden change in wear."""
        belief = _belief(state)
        passage = self._passage(belief, age, changed=belief.change_chance > 0.5)
        remaining = passage.life().draw(draws, rng)
        progress = passage.paths(ahead / self.typical_life, remaining, rng) - self._early(belief)
        readings = self._read(progress, belief, rng)
        return Futures(remaining * self.typical_life, readings[:, :, None])

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        """Draw a new part that follows the model exactly, ignoring `surprise_chance`."""
        belief = self._derived.new
        if spread := self.noise_spread:
            belief = belief._replace(noise_ratio=rng.lognormal(-2 * spread**2, 2 * spread))
        passage = self._passage(belief, 0.0, changed=False)
        life = passage.life().draw(1, rng)
        progress = passage.paths(life * STEPS, life, rng)[0] - self._early(belief)
        return DegradingUnit(
            float(life[0]) * self.typical_life, progress, lambda at: self._read(at, belief, rng)
        )

    def level_at(self, progress: Floats) -> Floats:
        """The reading of a noise-free gauge at this progress."""
        basis = self._derived.basis
        return np.asarray(basis.initial_level + basis.span * path_for(basis).wear(progress))

    def predict(self, state: State, age: float) -> Moments:
        return self._derived.tracker.predict(_belief(state), age)

    def _read(self, progress: Floats, belief: Belief, rng: np.random.Generator) -> Floats:
        noise = self.noise * math.sqrt(belief.noise_ratio)
        return self.level_at(progress) + noise * rng.standard_normal(progress.shape)

    def _severity(self, progress: float, rate: float, variance: float) -> float:
        gap = max(1 - progress, 0.0) + math.sqrt(variance + self._derived.level_variance)
        return 10 * math.log(max(rate, 0.1) / (gap + 1e-3))

    def _early(self, belief: Belief) -> float:
        """The fraction of a typical life by which this part should fail before `failure_level`."""
        if not (self.failure_bias or self.failure_noise_factor):
            return 0.0
        excess_noise = self.noise * (math.sqrt(belief.noise_ratio) - 1)
        bias = self.failure_bias + self.failure_noise_factor * excess_noise
        return 1 - self._derived.tracker.path.progress(max(1 - bias / abs(self._derived.span), 0.1))

    def _passage(self, belief: Belief, age: float, changed: bool) -> FirstPassage:
        read_at = belief.changed_age if changed else belief.age
        progress, rate, uu, ur, rr = belief.changed if changed else belief.nominal
        if (changed or belief.mismatched) and read_at > 0:
            # Wear that has slowed for no known reason may resume, so put a floor under the rate.
            resumed = min(progress * self.typical_life / read_at, 1.0)
            if resumed > rate:
                rate, rr = resumed, rr + (resumed - max(rate, 0.0)) ** 2 / 4
        return FirstPassage(
            (progress + self._early(belief), rate, uu, ur, rr),
            self._derived.tracker.dynamics,
            self._derived.level_variance,
            (age - read_at) / self.typical_life,
            coarse=changed and belief.change_chance < 0.5,
        )

    @cached_property
    def _derived(self) -> _Derived:
        levels, curve = (
            (self.initial_level, self.failure_level),
            (self.curve_levels, self.curve_rates),
        )
        basis = Basis(self.growth, *levels, self.typical_life, self.exponent or 0.0, *curve)
        path, size = ScalarPath(path_for(basis)), abs(basis.span)
        noise = max(self.noise / size, LEAST_NOISE)
        dynamics = Dynamics(
            self.scatter**2, self.scatter_ratio**2, self.rate_drift**2, self.drift_ratio**2, noise
        )
        chance = self.surprise_chance
        tracker = Tracker(path, dynamics, self.typical_life, chance, self.noise_spread)
        start = path.progress(self.initial_spread / size)
        new = Belief(0.0, 0.0, 1.0, start**2, 0.0, self.rate_spread**2)
        # Convert `failure_spread` to a fraction of life, on the side of early failure.
        end = 1 - self.failure_bias / size
        spread, *shortfalls = (
            path.progress(end) - path.progress(max(end - wear, 0.0))
            for wear in (self.failure_spread / size, *SHORTFALLS)
        )
        return _Derived(basis, self.initial_level, basis.span, tracker, new, spread**2, shortfalls)


def _belief(state: State) -> Belief:
    if type(state) is Belief:
        return state
    belief = Belief(*state)
    return belief if len(state) == len(belief) else belief._replace(changed_age=belief.age)
