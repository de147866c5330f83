"""What the inspections so far imply about the defect, and so about the remaining life."""

from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution, TabulatedLife
from wearwatch.distributions.two_phase import Phases

_POINTS = 300
_IMPLAUSIBLE = 1e-6
_LAST_PROBABILITY = 1 - 1e-15


class DefectPosterior(NamedTuple):
    """The posterior of the defect's age, given survival until now.

    Failures from other causes are memoryless, so surviving them gives no information.
    """

    phases: Phases
    since_sound: float
    since_found: float | None

    @classmethod
    def of(cls, phases: Phases, since_sound: float, since_found: float | None) -> Self:
        """Build the posterior, capping the elapsed times at the longest plausible values."""
        longest_delay = phases.delay.quantile(1 - _IMPLAUSIBLE)
        longest_wait = longest_delay + 15 / phases.defect_rate
        if since_found is None:
            return cls(phases, min(since_sound, longest_wait), None)
        gap = min(max(since_sound - since_found, _IMPLAUSIBLE * phases.delay.mean()), longest_wait)
        since_found = min(since_found, longest_delay)
        return cls(phases, since_found + gap, since_found)

    def life(self) -> LifeDistribution:
        return _life(self)

    def time_to_defect(self) -> LifeDistribution:
        if self.since_found is not None:
            return TabulatedLife.over()
        now = np.zeros(1)
        sound = self._sound(now)[0] / self.working(now)[0]
        decays = np.append(0.0, np.geomspace(1e-3, 25, _POINTS))
        rate = self.phases.defect_rate + self.phases.other_rate
        return TabulatedLife(decays / rate, np.append(sound * np.exp(-decays[:-1]), 0.0))

    def draw(self, draws: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw the times until the defect arises (negative if it has already) and until failure."""
        phases = self.phases
        ages, chances = phases.defect_ages(
            np.array([self.since_found or 0.0]), np.array([self.since_sound])
        )
        chances = np.append(chances, self._sound(np.zeros(1)))
        picks = rng.choice(len(chances), draws, p=chances / chances.sum())
        defect_age = np.append(ages, 0.0)[picks]
        later = rng.exponential(1 / phases.defect_rate, draws)
        onset = np.where(picks == ages.size, later, -defect_age)
        passed = 1 - phases.delay.survival(defect_age) * rng.random(draws)
        delay = np.array([phases.delay.quantile(min(p, _LAST_PROBABILITY)) for p in passed])
        remaining = np.maximum(onset + delay, 0.0)
        if phases.other_rate:
            remaining = np.minimum(remaining, rng.exponential(1 / phases.other_rate, draws))
        return onset, remaining

    def _sound(self, ahead: Floats) -> Floats:
        if self.since_found is not None:
            return np.zeros_like(ahead)
        return np.exp(-self.phases.defect_rate * (self.since_sound + ahead))

    def working(self, ahead: Floats) -> Floats:
        """The unnormalised probability that a defect causes no failure within each of `ahead`."""
        youngest = np.zeros_like(ahead) if self.since_found is None else self.since_found + ahead
        return self._sound(ahead) + self.phases.waiting(youngest, self.since_sound + ahead)


# Cached, because every part that has just passed an inspection has the same remaining life.
@lru_cache(maxsize=256)
def _life(belief: DefectPosterior) -> LifeDistribution:
    phases = belief.phases
    longest = phases.horizon
    if belief.since_found is not None:
        longest = min(longest, float(phases.delay_edges[-1]) - belief.since_found)
    usual = max(phases.delay.quantile(0.5), _IMPLAUSIBLE * phases.delay.mean())
    shortest = 1e-3 * min(usual, longest / 25)
    # Add grid points at the sharp bends that a nearly constant delay puts in the survival curve.
    bends = phases.delay_edges - np.array([[belief.since_found or 0.0], [belief.since_sound]])
    bends = bends[(bends > shortest) & (bends < longest)]
    ahead = np.unique([0.0, *np.geomspace(shortest, longest, _POINTS), *bends])
    working = np.minimum.accumulate(belief.working(ahead) * np.exp(-phases.other_rate * ahead))
    working[-1] = 0.0
    return TabulatedLife(ahead, working / working[0])
