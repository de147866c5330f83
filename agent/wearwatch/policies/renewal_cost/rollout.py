"""Computes the cost of inspecting at a constant interval, which Wang (2003) found by simulation.

We follow a fixed set of paths, each with a distribution of the remaining life on an even grid. At
each inspection, a path adds its expected cost until the next one, and its weight is multiplied by
its chance of surviving that long. Its reading comes from a Sobol sequence. Failures are averaged
and never drawn, so about a hundred paths give a smooth and repeatable curve.
"""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from wearwatch.distributions import Floats, LifeDistribution
from wearwatch.policies.base import Economics
from wearwatch.policies.renewal_cost.criteria import score, uptime
from wearwatch.policies.renewal_cost.protocols import HasDelayTime

_MOST_CHECKS = 96
_NEGLIGIBLE = 2e-3
_MOST_CELLS = 320
_STATIC_PATHS = 2048
_DYNAMIC_PATHS = 128


@cache
def _sequence(paths: int) -> Floats:
    """Sobol points in (0, 1). Each column simulates one life: the defect's onset, then readings."""
    from scipy.stats.qmc import Sobol  # slow to import, and a fixed interval does without it

    return np.asarray(Sobol(_MOST_CHECKS + 2, seed=0).random(paths).T)


def cell_masses(surviving: Floats) -> Floats:
    """The probability of failing in each cell of a survival curve. The last includes the tail."""
    masses = np.maximum(-np.diff(surviving), 0.0)
    masses[..., -1] += surviving[..., -1]
    return masses


@dataclass(frozen=True)
class Rollout:
    """Computes cost rates on a time grid of spacing `step`. An interval is a number of steps."""

    model: HasDelayTime
    terms: Economics
    criterion: int
    step: float
    edges: Floats
    grades: Floats

    @classmethod
    def on_grid(
        cls, model: HasDelayTime, terms: Economics, criterion: int, step: float, span: float
    ) -> "Rollout":
        edges = step * np.arange(min(max(math.ceil(span / step), 8), _MOST_CELLS) + 1.0)
        grades = np.maximum(model.grade_chances(edges[1:] - step / 2), 1e-30)
        return cls(model, terms, criterion, step, edges, grades)

    def after_detection(
        self, life: LifeDistribution, age: float, checks: float, steps: int
    ) -> float:
        """A defective part's whole-life cost rate, if it is inspected every `steps` grid steps."""
        beliefs = np.tile(cell_masses(life.survival(self.edges)), (_DYNAMIC_PATHS, 1))
        each = np.ones(_DYNAMIC_PATHS)
        cost, length = self._go_on(beliefs, each / _DYNAMIC_PATHS, age * each, checks * each, steps)
        return cost / length

    def from_new(self, steps: int) -> float:
        """The long-run cost rate, with the same interval between checks all through a life."""
        onset, delay = self.model.phase_lives()
        costs, interval = self.terms.costs, steps * self.step
        shares, first = _sequence(_STATIC_PATHS)[:2]
        # For each path, the number of the first check after the defect's onset.
        checks = np.floor(np.array([onset.quantile(p) for p in shares]) / interval) + 1
        within = self.step * np.arange(steps + 1.0)
        onsets = cell_masses(onset.survival((checks[:, None] - 1) * interval + within))
        onsets[:, -1] -= onset.survival(checks * interval)
        onsets = np.maximum(onsets, 1e-300)
        onsets /= onsets.sum(axis=1, keepdims=True)
        waits = interval - within[1:] + self.step / 2
        surviving = onsets @ delay.survival(waits[:, None] + self.edges)
        found = surviving[:, 0]
        lost = onsets @ (waits - np.array([delay.restricted_mean(wait) for wait in waits]))
        missed_cost = (1 - found) * (costs.failure + (checks - 1) * costs.inspection)
        missed_length = (1 - found) * checks * interval - lost

        beliefs = self._read(cell_masses(surviving), first, self.grades)
        cost, length = self._go_on(beliefs, found / _STATIC_PATHS, checks * interval, checks, steps)
        return float((cost + missed_cost.mean()) / (length + missed_length.mean()))

    def _read(self, beliefs: Floats, quantiles: Floats, likelihood: Floats) -> Floats:
        cells = beliefs.shape[1]
        below = np.cumsum(beliefs @ self.grades[:cells], axis=1)
        grades = (below < quantiles[:, None] * below[:, -1:]).sum(axis=1)
        beliefs = beliefs * likelihood[:cells].T[grades] + 1e-300
        return np.asarray(beliefs / beliefs.sum(axis=1, keepdims=True))

    def _go_on(
        self, beliefs: Floats, weights: Floats, ages: Floats, checks: Floats, steps: int
    ) -> tuple[float, float]:
        """Follow each path from an inspection to its replacement or failure. Return the weighted
        sums of the cost and of the life, both counted from new."""
        costs, interval = self.terms.costs, steps * self.step
        lead = round(self.terms.lead_time / self.step)
        # Look one step beyond the earliest replacement that the next check could order.
        ahead = self.step * np.arange(lead + steps + 2.0)
        likelihood = self.grades ** self.model.reading_weight(interval)
        sequence, paths = _sequence(len(beliefs)), np.arange(len(beliefs))
        cost, length = costs.inspection * (weights @ checks), weights @ ages
        floor = _NEGLIGIBLE * weights.sum()
        for check in range(_MOST_CHECKS):
            surviving = np.zeros((len(paths), len(ahead)))
            near = beliefs[:, : len(ahead) - 1]
            surviving[:, 0] = 1.0
            surviving[:, 1 : near.shape[1] + 1] = 1 - np.cumsum(near, axis=1)
            running = uptime(ahead, surviving)
            scores = score(
                self.criterion, costs, ahead, surviving, running, ages[:, None], checks[:, None]
            )
            best = len(ahead) - 1 - scores[:, lead:][:, ::-1].argmin(axis=1)
            last = check == _MOST_CHECKS - 1 or beliefs.shape[1] <= steps or weights.sum() < floor
            waits = (best == len(ahead) - 1) & (not last)
            rows, until = np.arange(len(paths)), np.where(waits, steps, best)
            reached = surviving[rows, until]
            outlay = np.where(waits, costs.inspection, costs.preventive)
            cost += weights @ (costs.failure + (outlay - costs.failure) * reached)
            length += weights @ running[rows, until]
            waits &= reached > 1e-9
            if not waits.any():
                break
            paths, weights = paths[waits], (weights * reached)[waits]
            ages, checks = ages[waits] + interval, checks[waits] + 1
            beliefs = self._read(beliefs[waits, steps:], sequence[check + 2, paths], likelihood)
        return float(cost), float(length)
