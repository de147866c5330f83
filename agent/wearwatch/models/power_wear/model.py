"""The `power-wear` model."""

import math
from collections.abc import Sequence
from typing import ClassVar, Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator
from scipy.special import ndtri

from wearwatch.distributions import Floats, LifeDistribution, TabulatedLife
from wearwatch.distributions.surprises import SHORTFALLS
from wearwatch.models.base import ReadingFault, SignalTraits, SimulatedUnit, Values
from wearwatch.models.power_wear.first_passage import PowerLawPassage
from wearwatch.models.protocols import Futures
from wearwatch.models.surprises import ModelWithSurprises
from wearwatch.settings import Positive

# The gauge's assumed error, as a fraction of the span from new to failed.
_GAUGE_TOLERANCE = 0.05
# A rise of more than this fraction of the range from new to failed may be a sensor fault.
_SUDDEN = 0.25
# Wear below this fraction of the range from new to failed counts as none.
_NO_WEAR = 1e-4
# Reject a reading that is outside the range from new to failed by this many times its width.
_ABSURD = 10.0
# If all the readings are within about 5% of one age, they cannot determine the path's exponent, so
# `prior_exponent` is blended in.
_LEAST_LEVERAGE = 0.05**2
_IMPLAUSIBLE, _LEAST_CHANCE = 1e-3, 1e-9
# Readings closer than this fraction of the age are averaged, or noise would look like a trend.
_POOLING_SPAN = 0.005


class Wear(NamedTuple):
    """The last inspection, and the sums that regress ln(wear) on ln(age) over earlier ones."""

    new_level: float
    age: float = 0.0
    wear: float = 0.0
    rejuvenation: float = 0.0
    """The age removed by repairs. The age on the wear path is `age - rejuvenation`."""
    peak: float = 0.0
    """The highest recent reading, which decides whether there is a defect."""
    floor: float = 0.0
    """The wear at the previous inspection, which is a lower bound on `wear`."""
    pool_from: float = 0.0
    pool_size: float = 0.0
    pool_mean: float = 0.0
    points: float = 0.0
    mean_log_age: float = 0.0
    mean_log_wear: float = 0.0
    age_moment: float = 0.0
    cross_moment: float = 0.0


# A stored state comes back as a plain tuple. Reading it by index saves converting it.
_NEW_LEVEL, _AGE, _WEAR, _PEAK, _REGRESSION = map(
    Wear._fields.index, ("new_level", "age", "wear", "peak", "points")
)


class PowerWear(ModelWithSurprises[Wear]):
    """For an accurate gauge of the damage itself, such as liner wear or wall thickness.

    The model of Christer and Wang (1995). A path λ·t^ρ is fitted through the last reading, by
    least squares on logarithms. Further wear is Weibull, scaled by the path's rise D(x):

        Pr(wear gained within x ≥ w) = exp(−(α₀·w / D(x))^β)

    >>> model = PowerWear(defect_level=18, failure_level=20, increment_rate=1,
    ...                   increment_shape=50, prior_scale=1, prior_exponent=1)
    >>> state = model.update(model.initial_state(), 5, [10.0])  # half worn at age 5
    >>> round(model.life(state, 5).quantile(0.5))
    5
    """

    shows_wear: ClassVar[bool] = True

    kind: Literal["power-wear"] = "power-wear"
    defect_level: float
    """A part whose reading reaches this level is defective, and is replaced."""
    failure_level: float
    """The reading at which a part has failed. It may be below `initial_level`, as for a wall."""
    initial_level: float = 0.0
    """What a new part reads. A reading at age 0 overrides it for that part."""
    increment_rate: Positive
    """The Weibull rate α₀ of the wear gained between readings. Near 1, the wear follows the fitted
    path. A larger value means slower wear: on average, Γ(1 + 1/β)/α₀ times the path's."""
    increment_shape: Positive
    """The Weibull shape β of the wear gained between readings. Larger means more predictable."""
    prior_scale: Positive
    """A new part is expected to wear by `prior_scale · age^prior_exponent`."""
    prior_exponent: Positive
    """The power of age for a new part: 1 for steady wear, and above 1 for wear that speeds up."""

    @model_validator(mode="after")
    def _levels_are_in_order(self) -> Self:
        levels = (self.initial_level, self.defect_level, self.failure_level)
        if not (levels[0] < levels[1] <= levels[2] or levels[0] > levels[1] >= levels[2]):
            raise ValueError(
                "initial_level, defect_level and failure_level must all rise or all fall, but are "
                "{:g}, {:g} and {:g}; a gauge that counts down needs initial_level".format(*levels)
            )
        return self

    def initial_state(self) -> Wear:
        return Wear(self.initial_level)

    def update(self, state: Wear, age: float, values: Values) -> Wear:
        params = self._parameters
        new_level, last_age, worn, rejuvenation, peak, floor, since, size, mean, *moments = state
        if age == 0 and _wear_at(params, params.defect_level, values[0]) > 0:
            return Wear(values[0])
        span = _wear_at(params, params.failure_level, new_level)
        wear, tolerance = max(_wear_at(params, values[0], new_level), 0.0), _GAUGE_TOLERANCE * span
        if size and age - since <= _POOLING_SPAN * age and abs(wear - mean) <= tolerance:
            size += 1
            mean += (wear - mean) / size
        else:
            if (
                size
                and worn > _NO_WEAR * span
                and last_age > rejuvenation
                and wear >= worn - tolerance
            ):
                moments = _with_point(moments, last_age - rejuvenation, worn)
            since, size, mean = age, 1.0, wear
            floor = worn if wear >= worn - tolerance else 0.0
        # Wear does not heal, so a slightly lower reading is measurement error.
        peak = peak if peak - tolerance <= wear < peak else wear
        return Wear(
            new_level, age, max(mean, floor), rejuvenation, peak, floor, since, size, mean, *moments
        )

    def path(self, state: Wear) -> tuple[float, float]:
        """Fit wear = (age/unit)^exponent through the last reading, and return (unit, exponent)."""
        new_level, age, wear, rejuvenation, *_, count, mean_age, mean_wear, moment, cross = state
        path_age = age - rejuvenation
        if wear <= _NO_WEAR * _wear_at(self, self.failure_level, new_level) or path_age <= 0:
            return self.prior_scale ** (-1 / self.prior_exponent), self.prior_exponent
        from_age, from_wear = mean_age - math.log(path_age), mean_wear - math.log(wear)
        leverage = moment + count * from_age * from_age
        borrowed = max(0.0, _LEAST_LEVERAGE - leverage)
        slope = cross + count * from_age * from_wear + borrowed * self.prior_exponent
        exponent = slope / (leverage + borrowed)
        # Limit the exponent, or a flat or noisy gauge would imply an endless life, or none at all.
        exponent = min(max(exponent, self.prior_exponent / 4), max(8.0, 4 * self.prior_exponent))
        return path_age * wear ** (-1 / exponent), exponent

    def modelled_life(self, state: Wear, age: float) -> LifeDistribution:
        return self._time_to(self.failure_level, Wear(*state), age)

    def time_to_defect(self, state: Wear, age: float) -> LifeDistribution:
        return self._time_to(self.defect_level, Wear(*state), age)

    def defective(self, state: Wear) -> bool:
        params = self._parameters
        return state[_PEAK] >= _wear_at(params, params.defect_level, state[_NEW_LEVEL])

    def severity(self, state: Wear) -> float:
        params = self._parameters
        span = _wear_at(params, params.failure_level, state[_NEW_LEVEL])
        return -10 * math.log(max(1 - state[_WEAR] / span, 1e-3))

    def check_reading(self, state: Wear, age: float, values: Values) -> ReadingFault | None:
        params = self._parameters
        span = _wear_at(params, params.failure_level, state[_NEW_LEVEL])
        worn, wear = state[_WEAR], _wear_at(params, values[0], state[_NEW_LEVEL])
        tolerance = _GAUGE_TOLERANCE * span
        if wear < worn - tolerance:
            if wear >= worn / 2 or worn <= 2 * tolerance:
                return ReadingFault.JUMP
            # The wear has fallen. Could a part fitted since the last reading have worn this much?
            level = float(self._level_at(np.array(wear - tolerance), state[_NEW_LEVEL]))
            could = self._time_to(level, Wear(state[_NEW_LEVEL]), 0.0).failure_by(age - state[_AGE])
            return ReadingFault.RENEWED if could > _IMPLAUSIBLE else ReadingFault.JUMP
        if wear > worn + _SUDDEN * span and state[_AGE] > 0:
            last = Wear(*state)
            if self._time_to(values[0], last, last.age).failure_by(age - last.age) < _IMPLAUSIBLE:
                return ReadingFault.JUMP
        return None

    def innovation(self, state: Wear, age: float, values: Values) -> float | None:
        """Score the wear gained against its forecast, unless gauge error could hide the gain."""
        params = self._parameters
        new_level, last_age, worn, rejuvenation = state[:4]
        tolerance = _GAUGE_TOLERANCE * _wear_at(params, params.failure_level, new_level)
        if age - last_age <= _POOLING_SPAN * age:
            return None
        unit, exponent = self.path(state)
        before, now = (((at - rejuvenation) / unit) ** exponent for at in (last_age, age))
        scale = (now - before) / params.increment_rate
        gained = _wear_at(params, values[0], new_level) - worn
        if not scale > 2 * tolerance:
            return None
        # The model has no gauge error, so allow for some: move `gained` towards its forecast.
        gained -= max(-tolerance / 5, min(gained - scale, tolerance / 5))
        ratio = min(max(gained, tolerance / 2) / scale, 50 ** (1 / params.increment_shape))
        below = -math.expm1(-(ratio**params.increment_shape))
        return float(ndtri(min(max(below, _LEAST_CHANCE), 1 - _LEAST_CHANCE)))

    def adapt(self, state: Wear, age: float, faster: bool) -> Wear:
        """If the wear has sped up, forget the readings before the last one."""
        return Wear(*state[:_REGRESSION]) if faster else state

    def repair(self, state: Wear, age: float, efficiency: float) -> Wear:
        """Remove a fraction of the wear, and move back along the path to the wear that is left."""
        last = Wear(*state)
        if efficiency == 1:
            return Wear(last.new_level, age, rejuvenation=age)
        unit, exponent = self.path(last)
        gained = (age - last.rejuvenation) / unit, (last.age - last.rejuvenation) / unit
        wear = (last.wear + gained[0] ** exponent - gained[1] ** exponent) * (1 - efficiency)
        rejuvenation = age - unit * wear ** (1 / exponent)
        moments = list(last[-5:])
        if last.pool_size and last.wear > 0 and last.age > last.rejuvenation:
            moments = _with_point(moments, last.age - last.rejuvenation, last.wear)
        return Wear(last.new_level, age, wear, rejuvenation, wear, 0.0, 0.0, 0.0, 0.0, *moments)

    def traits(self, signal: int) -> SignalTraits:
        low, high = sorted((self.initial_level, self.failure_level))
        reach = _ABSURD * (high - low)
        falls = self.failure_level < self.initial_level
        return SignalTraits((high - low) / 2, falls=falls, low=low - reach, high=high + reach)

    def early_by(self) -> list[float]:
        last = self.typical_life
        return [last * (1 - (1 - share) ** (1 / self.prior_exponent)) for share in SHORTFALLS]

    def state_fingerprint(self) -> str:
        return repr((self.initial_level, self.failure_level > self.initial_level))

    def sample_futures(
        self, state: Wear, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        """Draw remaining lives, and scale the wear path of each to reach failure at that time."""
        last = Wear(*state)
        life = self.modelled_life(last, age)
        remaining = np.array([life.quantile(p) for p in rng.uniform(1e-9, 1 - 1e-9, draws)])
        margin = max(_wear_at(self, self.failure_level, last.new_level) - last.wear, 0.0)
        unit, exponent = self.path(last)

        def rise(later: Floats) -> Floats:
            start = ((last.age - last.rejuvenation) / unit) ** exponent
            return np.asarray(((age + later - last.rejuvenation) / unit) ** exponent - start)

        share = rise(ahead) / np.maximum(rise(remaining), 1e-300)[:, None]
        wear = last.wear + margin * np.minimum(share, 1.0)
        return Futures(remaining, self._level_at(wear, last.new_level)[:, :, None])

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        return WearingUnit(self, rng.weibull(self.increment_shape) / self.increment_rate)

    def _time_to(self, level: float, last: Wear, age: float) -> LifeDistribution:
        margin = _wear_at(self, level, last.new_level) - last.wear
        if margin <= 0:
            return TabulatedLife.over()
        unit, exponent = self.path(last)
        return PowerLawPassage(
            last.age - last.rejuvenation,
            unit,
            exponent,
            self.increment_rate * margin,
            self.increment_shape,
            age - last.age,
        )

    def _level_at(self, wear: Floats, new_level: float) -> Floats:
        return new_level + wear if self.failure_level > self.initial_level else new_level - wear


def _wear_at(params: PowerWear, level: float, new_level: float) -> float:
    return level - new_level if params.failure_level > params.initial_level else new_level - level


def _with_point(moments: Sequence[float], path_age: float, wear: float) -> list[float]:
    """Add a point to the regression of ln(wear) on ln(age), by Welford's method."""
    count, mean_age, mean_wear, moment, cross = moments
    log_age, log_wear = math.log(path_age), math.log(wear)
    step = log_age - mean_age
    mean_age += step / (count + 1)
    mean_wear += (log_wear - mean_wear) / (count + 1)
    moment += step * (log_age - mean_age)
    return [count + 1, mean_age, mean_wear, moment, cross + step * (log_wear - mean_wear)]


class WearingUnit(SimulatedUnit):
    """A part that wears at a fixed multiple of the prior path."""

    def __init__(self, model: PowerWear, pace: float) -> None:
        self._model = model
        span = abs(model.failure_level - model.initial_level)
        self._life = (span / (pace * model.prior_scale)) ** (1 / model.prior_exponent)
        self.failure_age = self._life

    def read(self, age: float) -> Values:
        model = self._model
        share = self._spent(age) ** model.prior_exponent
        return [model.initial_level + share * (model.failure_level - model.initial_level)]

    def repair(self, age: float, efficiency: float | None) -> None:
        # A part at its failure level cannot go on, so the repair after a failure renews it.
        kept = 0.0 if efficiency is None else (1 - efficiency) ** (1 / self._model.prior_exponent)
        self.failure_age = age + self._life * max(0.0, 1 - self._spent(age) * kept)

    def _spent(self, age: float) -> float:
        return max(0.0, 1 - (self.failure_age - age) / self._life)
