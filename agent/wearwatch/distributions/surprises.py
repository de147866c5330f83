"""An allowance, in any forecast, for behaviour that the history has not shown.

If n lives have shown no surprise, its chance may still be about 1 in n. Two kinds of surprise are
allowed for: the wear speeds up, or the part fails somewhat earlier than forecast.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated

import numpy as np
from pydantic import Field

from wearwatch.distributions.base import Floats, LifeDistribution
from wearwatch.distributions.tabulated import TabulatedLife

SurpriseChance = Annotated[float, Field(ge=0, le=0.5)]

# The chance that a life is unlike all earlier ones, if their number is unknown. It assumes 10.
DEFAULT_SURPRISE_CHANCE = 0.05
_PRIOR_LIVES = 10
# An unforeseen failure is possible however long the history: duty, parts and suppliers change.
_LEAST_SURPRISE_CHANCE = 0.01

_SPEED_UPS, _SPEED_UP_WEIGHTS = np.array([[1.3], [2.0], [4.0]]), np.array([0.5, 0.35, 0.15])
# If early failure is modelled too, this share of unforeseen behaviour is faster wear.
_SPEED_UP_SHARE = 0.25
# An early failure comes at a random point in the last 4%, 8% or 16% of the wear (weighted).
SHORTFALLS, _SHORTFALL_WEIGHTS = (0.04, 0.08, 0.16), np.array([0.15, 0.75, 0.1])
# Extra grid times, as fractions of the median life, since a narrow forecast has no early ones.
_EARLY_TIMES = np.linspace(0, 1, 32, endpoint=False)[1:]
_TABLE_EDGES = (1e-5, 1e-3, 0.05, 0.5, 0.95, 0.999, 1 - 1e-6)


def surprise_chance(lives_seen: float) -> float:
    """The chance that the next life differs from all those seen.

    It is the posterior mean after that many lives with no surprise, from a prior of 1 in 10.

    >>> surprise_chance(10), surprise_chance(10_000)
    (0.05, 0.01)
    """
    return max(1 / (lives_seen + _PRIOR_LIVES), _LEAST_SURPRISE_CHANCE)


@dataclass(frozen=True, slots=True)
class LifeWithSurprises(TabulatedLife):
    surprise_rate: float
    """The rate, per unit of time, of behaviour that the history has not shown."""

    def stated_risk(self, ahead: float) -> float:
        return max(self.failure_by(ahead), -math.expm1(-self.surprise_rate * ahead))


def allow_for_surprises(
    life: LifeDistribution, chance: float, typical_life: float, early_by: Sequence[float] = ()
) -> LifeDistribution:
    """Adjust a life for wear that may speed up at any time, with this `chance` per typical life.

    If `early_by` is given, the part may also fail early. `early_by` holds the times that the last
    4%, 8% and 16% of the wear take (`SHORTFALLS`). Failure may come up to that much too soon.
    """
    if chance == 0 or not 0 < (median := life.quantile(0.5)) < math.inf:
        return life
    if not isinstance(life, TabulatedLife):
        life = _tabulate(life)
    early = median * _EARLY_TIMES
    if early_by:
        early = np.append(early, np.maximum(early[-1] - early_by[-1] * _EARLY_TIMES, 0.0))
    times = np.sort(np.concatenate((life.times, early)))
    surviving = life.survival(times)
    if early_by:
        shifts = np.maximum(early_by, 1e-6 * typical_life)[:, None]
        sooner = _SHORTFALL_WEIGHTS @ _mean_survival(times, surviving, shifts)
        surviving += (1 - _SPEED_UP_SHARE) * chance * (sooner - surviving)
        # Condition on the part not having failed yet.
        surviving *= life.surviving[0] / surviving[0]

    # Suppose that wear became k times as fast at a random time before t. By t, the part has then
    # used between t and k·t of its forecast life.
    rate = chance / typical_life * (_SPEED_UP_SHARE if early_by else 1.0)
    spans = (_SPEED_UPS - 1) * times + 1e-9 * typical_life
    faster = _SPEED_UP_WEIGHTS @ _mean_survival(times, surviving, spans)
    surviving += np.expm1(-rate * times) * np.maximum(surviving - faster, 0.0)
    return LifeWithSurprises(times, np.minimum.accumulate(surviving), chance / typical_life)


def _tabulate(life: LifeDistribution) -> TabulatedLife:
    edges = np.array([0.0, *map(life.quantile, _TABLE_EDGES)])
    ends = bool(np.isfinite(edges[-1]))
    edges = edges[np.isfinite(edges)]
    times = np.interp(np.linspace(0, len(edges) - 1, 300), np.arange(len(edges)), edges)
    surviving = life.survival(times)
    return TabulatedLife(times, np.append(surviving[:-1], 0.0) if ends else surviving)


def _mean_survival(times: Floats, surviving: Floats, spans: Floats) -> Floats:
    """The mean survival from each time to that time plus a span, with one row per span."""
    areas = np.zeros_like(times)
    ((surviving[1:] + surviving[:-1]) * (times[1:] - times[:-1]) / 2).cumsum(out=areas[1:])
    ends = times + spans
    until_ends = np.interp(ends, times, areas)
    if surviving[-1]:
        until_ends += surviving[-1] * np.maximum(ends - times[-1], 0.0)
    return np.asarray(np.minimum((until_ends - areas) / spans, surviving))
