"""The `two-phase` model."""

import math
from functools import lru_cache
from typing import Literal, NamedTuple, Self

import numpy as np
from pydantic import model_validator

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.distributions.moments import FROM_MOMENTS, Family, check_spread
from wearwatch.distributions.two_phase import Phases
from wearwatch.models.base import ReadingFault, SignalTraits, SimulatedUnit, Values
from wearwatch.models.protocols import Futures
from wearwatch.models.surprises import ModelWithSurprises
from wearwatch.models.two_phase.posterior import DefectPosterior
from wearwatch.settings import Positive

# The signal's scale is unknown, so reject only values beyond this many times `defect_level`.
_ABSURD = 1e5


class Findings(NamedTuple):
    """The ages when a part was last seen sound and first seen defective. A repair shifts both."""

    sound_at: float = 0.0
    found_at: float = 0.0
    found: float = 0.0
    """1 once a defect has been seen."""
    repaired: float = 0.0
    """1 between a repair and the next inspection, which may show that the defect has gone."""


class TwoPhase(ModelWithSurprises[Findings]):
    """For inspections that say only pass or fail: a visual check, a leak test, an alarm level.

    The model of Coolen and Dekker (1995). A sound part develops a defect at a constant rate, and
    fails a random delay later. Inspections make no errors, so the state is the age at which the
    part was last seen sound and the age at which it was first seen defective.

    >>> model = TwoPhase(mean_time_to_defect=30, delay_mean=2, delay_sd=1)
    >>> passed = model.update(model.initial_state(), 10, [0])
    >>> round(model.life(passed, 10).mean()), model.defective(model.update(passed, 11, [1]))
    (32, True)
    """

    kind: Literal["two-phase"] = "two-phase"
    mean_time_to_defect: Positive
    """The mean time from new until a detectable defect arises (1/λ)."""
    delay_mean: Positive
    """The mean time from a detectable defect to the failure."""
    delay_sd: Positive
    """The standard deviation of the time from defect to failure."""
    delay_distribution: Family = "weibull"
    """The distribution of the time from defect to failure."""
    mean_time_to_other_failure: Positive | None = None
    """The mean time to failures that give no warning (1/η). Default: there are none."""
    defect_level: float = 0.5
    """A reading at or beyond this is a defect. The default reads 0 as pass and 1 as defect."""
    defect_side: Literal["above", "below"] = "above"
    """Use `below` if low readings mean a defect, as when 1 is a pass and 0 is a fail."""

    @model_validator(mode="after")
    def _delay_is_possible(self) -> Self:
        check_spread(self.delay_mean, self.delay_sd)
        self.phases()
        return self

    def phases(self) -> Phases:
        return _phases(
            self.mean_time_to_defect,
            self.delay_distribution,
            self.delay_mean,
            self.delay_sd,
            self.mean_time_to_other_failure or math.inf,
        )

    def initial_state(self) -> Findings:
        return Findings()

    def update(self, state: Findings, age: float, values: Values) -> Findings:
        sound_at, found_at, found, repaired = state
        if self._shows_defect(values[0]):
            return Findings(sound_at, found_at if found else age, 1.0)
        return state if found and not repaired else Findings(age)

    def modelled_life(self, state: Findings, age: float) -> LifeDistribution:
        return self._belief(state, age).life()

    def time_to_defect(self, state: Findings, age: float) -> LifeDistribution:
        return self._belief(state, age).time_to_defect()

    def defective(self, state: Findings) -> bool:
        return bool(Findings(*state).found)

    def severity(self, state: Findings) -> float:
        if not self.defective(state):
            return 0.0
        return 10 * math.log1p(self.mean_time_to_defect / self.delay_mean)

    def check_reading(self, state: Findings, age: float, values: Values) -> ReadingFault | None:
        """A pass after a defect, with no repair between them, suggests an unrecorded renewal."""
        known = Findings(*state)
        healed = known.found and not known.repaired and not self._shows_defect(values[0])
        return ReadingFault.RENEWED if healed else None

    def repair(self, state: Findings, age: float, efficiency: float) -> Findings:
        """Take the fraction `efficiency` off the defect's age. A perfect repair removes it."""
        if efficiency == 1:
            return Findings(age)
        sound_at, found_at, found, _ = state
        kept = 1 - efficiency
        return Findings(age - kept * (age - sound_at), age - kept * (age - found_at), found, 1.0)

    def after_failure(self, state: Findings, age: float) -> Findings:
        return Findings(age)

    def after_no_fault_found(self, state: Findings, age: float) -> Findings:
        return Findings(age)

    def traits(self, signal: int) -> SignalTraits:
        reach = _ABSURD * max(abs(self.defect_level), 1.0)
        falls = self.defect_side == "below"
        return SignalTraits(
            math.inf, steady=True, repeats_are_news=True, falls=falls, low=-reach, high=reach
        )

    def state_fingerprint(self) -> str:
        return repr((self.defect_level, self.defect_side))

    def sample_futures(
        self, state: Findings, age: float, ahead: Floats, draws: int, rng: np.random.Generator
    ) -> Futures:
        onset, remaining = self._belief(state, age).draw(draws, rng)
        readings = np.where(ahead >= onset[:, None], self.reading(True), self.reading(False))
        return Futures(remaining, readings[:, :, None])

    def simulate(self, rng: np.random.Generator) -> SimulatedUnit:
        return TwoPhaseUnit(self, rng)

    def reading(self, defective: bool) -> float:
        """What a simulated inspection reports."""
        step = max(0.5, 1e-6 * abs(self.defect_level))
        return self.defect_level + (step if defective == (self.defect_side == "above") else -step)

    def _shows_defect(self, value: float) -> bool:
        level = self.defect_level
        return value >= level if self.defect_side == "above" else value <= level

    def _belief(self, state: Findings, age: float) -> DefectPosterior:
        sound_at, found_at, found, _ = state
        return DefectPosterior.of(self.phases(), age - sound_at, age - found_at if found else None)


@lru_cache(maxsize=256)
def _phases(to_defect: float, family: Family, mean: float, sd: float, to_other: float) -> Phases:
    return Phases(1 / to_defect, FROM_MOMENTS[family](mean, sd), 1 / to_other)


class TwoPhaseUnit(SimulatedUnit):
    def __init__(self, model: TwoPhase, rng: np.random.Generator) -> None:
        self._model = model
        # Use a separate generator, so that this unit's repairs do not change later units' draws.
        self._rng = np.random.default_rng(rng.integers(2**63))
        self._renew(0.0)

    def read(self, age: float) -> Values:
        return [self._model.reading(age >= self._onset)]

    def repair(self, age: float, efficiency: float | None) -> None:
        if efficiency is None or efficiency == 1 or age >= self.failure_age:
            self._renew(age)
        elif self._onset < age:
            self._onset += efficiency * (age - self._onset)
            self.failure_age = max(age, min(self._onset + self._delay, self._other_failure))

    def _renew(self, age: float) -> None:
        model, rng = self._model, self._rng
        self._onset = age + rng.exponential(model.mean_time_to_defect)
        self._delay = model.phases().delay.quantile(rng.random())
        other = model.mean_time_to_other_failure
        self._other_failure = age + rng.exponential(other) if other else math.inf
        self.failure_age = min(self._onset + self._delay, self._other_failure)
