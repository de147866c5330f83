"""When a part's progress U(t) first reaches 1, which is failure. Time is in typical lives.

U(t) is Gaussian with rate r(t), and the density of this first-passage time is

    f(t) = p(U(t) = 1) · E[D(t)⁺ | U(t) = 1] / t,    D(t) = 1 − U(0) + t·r(t) − ∫₀ᵗ r

This is exact for a Wiener process whose start and rate are uncertain. If the rate drifts, it is the
tangent approximation, with a correction for paths that cross more than once.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from wearwatch.distributions import Floats, TabulatedLife
from wearwatch.models.degradation.kalman import Dynamics, Moments

_NODES, _FEW_NODES = np.linspace(0, 1, 400), np.linspace(0, 1, 60)
_WIDTHS_BEFORE, _WIDTHS_AFTER = 12, 40
_HORIZON = 20
_DRIFTING_REACH = 10
_LEAST_RATE = 0.02
_LEAST_VARIANCE = 1e-14
# A part whose progress is this many standard deviations past the failure level has no life left.
_PAST = 5
_WEIGHT_WHEN_DUE = 0.75


class FirstPassage(NamedTuple):
    """The time until progress first reaches 1, given survival for `waited` since the reading."""

    moments: Moments
    dynamics: Dynamics
    level_variance: float
    """The variance of the failure threshold, on a scale where a typical life is 1."""
    waited: float
    coarse: bool = False
    """Whether to use fewer grid points, for a forecast that carries little weight."""

    @property
    def rate(self) -> float:
        """The rate of progress, with a floor so that a stalled gauge still gives a finite life."""
        return float(max(self.moments[1], math.sqrt(max(self.moments[4], 0.0)), _LEAST_RATE))

    def remaining_life(self) -> TabulatedLife:
        """The remaining life, kept short for a part that has already outlived its forecast.

        In `life`, outliving the forecast implies an ever slower rate, and so an ever longer life.
        Here most of the weight stays on the forecast as it stood when the failure fell due.
        """
        life, due = self.life(), max(1 - self.moments[0], 0.0) / self.rate
        if self.waited <= due:
            return life
        capped = life.mixed_with(self._replace(waited=due).life(), _WEIGHT_WHEN_DUE)
        return TabulatedLife(
            capped.times, np.minimum(capped.surviving, life.survival(capped.times))
        )

    def life(self) -> TabulatedLife:
        """The remaining life. Its tail is cut off, since a rate near zero would never fail."""
        progress, _, uu, ur, rr = self.moments
        gap, rate, drift = 1 - progress, self.rate, self.dynamics.drift_between(progress, 1.0)
        uu += self.level_variance + _LEAST_VARIANCE
        if gap < -_PAST * math.sqrt(uu) or (gap < 1e-3 and uu < 1e-6 and gap <= math.sqrt(uu)):
            return TabulatedLife.over()
        scatter = self.dynamics.scatter_between(progress, 1.0)

        centre = max(max(gap, math.sqrt(uu)) / rate, self.waited)
        deviation = math.sqrt(uu + centre * (2 * ur + scatter + centre * (rr + drift * centre / 3)))
        overdue = max(rate * self.waited - gap, 0.0) / deviation
        width = math.log1p(deviation / (rate * centre)) / (1 + overdue)
        reach = _HORIZON * max(1 / centre, 1.0)
        if drift > 0:
            # In the model, a drifting rate can stay near zero for a long time. Real parts near
            # failure do not stall, so cut the tail sooner.
            reach = min(reach, _DRIFTING_REACH * (1 + scatter / (rate * rate * centre)))
        times = self._times(centre, max(width, 1e-9), reach)

        wandered = drift * times**3
        variance = uu + times * (2 * ur + scatter + times * rr) + wandered / 3
        short = gap - rate * times
        shared = wandered / 6 - uu - ur * times
        mean = gap + shared * short / variance
        spread = np.sqrt(np.maximum(uu + wandered / 3 - shared**2 / variance, _LEAST_VARIANCE))
        score = np.maximum(mean / spread, -7.0)
        slope = spread * (score * ndtr(score) + np.exp(-(score**2) / 2) / math.sqrt(2 * math.pi))
        exponent = short**2 / (2 * variance)
        # This is the density times t, because the integral runs over ln t.
        density = slope * np.exp(exponent.min() - exponent) / np.sqrt(variance)
        # If the rate drifts, a path that reaches failure (1) late has often reached it before. So
        # weight the density at each time t by the chance that the path was still below 1 at t/2.
        bulge = wandered / 16 / variance
        margin = np.sqrt((gap * gap + uu) / 4 + 2 / math.pi * scatter * times) + bulge * short
        density *= ndtr(margin / np.sqrt(wandered * (1 / 48 - bulge / 16) + 1e-300)) + 1e-200
        masses = (density[1:] + density[:-1]) * np.log(times[1:] / times[:-1])
        ahead = np.maximum(times - self.waited, 0.0)
        ahead[0] = 0.0
        return TabulatedLife.from_masses(ahead, masses)

    def _times(self, centre: float, width: float, reach: float) -> Floats:
        """A time grid, evenly spaced in ln t near the centre and sparser away from it."""
        before = _WIDTHS_BEFORE * width
        if self.waited > 0:
            before = min(before, math.log(centre / self.waited))
        after = min(_WIDTHS_AFTER * width, math.log(reach))
        first, last = -math.asinh(before / width), math.asinh(after / width)
        nodes = _FEW_NODES if self.coarse else _NODES
        return np.asarray(centre * np.exp(width * np.sinh(first + (last - first) * nodes)))

    def paths(self, ahead: Floats, remaining: Floats, rng: np.random.Generator) -> Floats:
        """Draw the progress at the times `ahead`, with one row for each failure time in
        `remaining`.

        Unconstrained paths are drawn, and then conditioned on their end points.
        """
        progress, _, uu, ur, rr = self.moments
        uu += _LEAST_VARIANCE
        end = self.waited + remaining[:, None] + 1e-12
        times = np.hstack((np.minimum(self.waited + ahead, end), end))
        steps = np.diff(times, prepend=0.0)
        stage = progress + (1 - progress) * times / end
        scatter = steps * self.dynamics.scatter_between(stage - (1 - progress) * steps / end, stage)
        drift = self.dynamics.drift_between(progress, 1.0)

        start, pace, level = rng.standard_normal((3, len(remaining), 1))
        shocks = rng.standard_normal((5, *times.shape))
        rate = self.rate + ur / math.sqrt(uu) * start + math.sqrt(max(rr - ur**2 / uu, 0)) * pace
        turns = np.sqrt(drift * steps) * shocks[0]
        bends = np.sqrt(drift * steps / 12) * shocks[1]
        walks = np.cumsum(np.sqrt(scatter) * shocks[2:], axis=2)
        moves = steps * (rate + np.cumsum(turns, axis=1) - turns / 2 + bends)
        free = progress + math.sqrt(uu) * start + np.cumsum(moves, axis=1) + walks[0]
        level = 1 + math.sqrt(self.level_variance) * level

        scattered = np.cumsum(scatter, axis=1)
        shared = uu + ur * (times + end) + rr * times * end + scattered
        shared += drift * times**2 * (end / 2 - times / 6)
        miss = (level - free[:, -1:]) / (shared[:, -1:] + self.level_variance)
        level -= self.level_variance * miss
        gap = level - free - shared * miss
        # Before its first passage, a Wiener path's distance from the level is a Bessel bridge:
        # the norm of a three-dimensional Brownian bridge.
        sideways = walks[1:] - walks[1:, :, -1:] * scattered / (scattered[:, -1:] + 1e-300)
        return np.asarray(level - np.sqrt(gap**2 + np.sum(sideways**2, axis=0)))[:, :-1]
