"""The likelihood of histories that a detector has split into a normal and a defective phase."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats, Weibull
from wearwatch.models.delay_time.observation import SignalDistribution
from wearwatch.models.delay_time.prior import (
    cumulative_hazard,
    log_defective,
    log_density,
    log_sum,
    onset_nodes,
)
from wearwatch.models.mle import Estimate, maximise

_MOST_READINGS = 48
# The standard deviation of a weak prior on the log parameters, centred on their first guesses. It
# matters only where the data say nothing, as for `signal_decay` if the signal never rises.
_PRIOR_SPREAD = 3.0
# A part removed with a defect would have failed later. These are the times to failure that the
# likelihood sums over, as multiples of the typical delay.
_BEYOND = 0.05 * np.sinh(np.linspace(0, 6, 33))
_INDEPENDENT_BELOW = 0.2


class Episode(NamedTuple):
    """One part's life, with the readings of its final defect if it had one."""

    normal_at: float
    ages: Floats
    """The ages of the readings, from the first abnormal one on."""
    levels: Floats
    end_age: float
    failed: bool
    entry_age: float


class Parameters(NamedTuple):
    onset: Weibull
    delay: Weibull
    law: SignalDistribution


class _EpisodeArrays:
    """Episodes as arrays, with each one's readings thinned, weighted and padded."""

    def __init__(self, episodes: Sequence[Episode], correlation: float) -> None:
        self.normal_at = np.array([episode.normal_at for episode in episodes])
        self.ends = np.array([episode.end_age for episode in episodes])
        self.abnormal_at = np.array([e.ages[0] if len(e.ages) else e.end_age for e in episodes])
        width = min(max((len(episode.ages) for episode in episodes), default=0), _MOST_READINGS)
        self.weights, self.ages, self.levels = np.zeros((3, len(episodes), width))
        for row, episode in enumerate(episodes):
            if count := len(episode.ages):
                # Keep more readings near the end of life, where the signal changes most.
                back = count * np.linspace(0, 1, _MOST_READINGS) ** 2
                kept = np.arange(count)
                if count > width:
                    kept = np.unique(np.maximum(count - 1 - back.astype(int), 0))
                ages, used = episode.ages[kept], slice(len(kept))
                self.ages[row, used], self.levels[row, used] = ages, episode.levels[kept]
                gaps = np.diff(ages, prepend=episode.normal_at)
                self.weights[row, used] = np.minimum(gaps / correlation + 1 / len(kept), 1.0)

    def evidence(self, law: SignalDistribution, failure_ages: Floats) -> Floats:
        """The log-likelihood of each part's readings, for each failure age in its row."""
        remaining = failure_ages[:, :, None] - self.ages[:, None]
        densities = law.log_density(self.levels[:, None], remaining)
        return np.asarray(np.einsum("efr,er->ef", densities, self.weights))


class EpisodeLikelihood:
    def __init__(self, episodes: Sequence[Episode], correlation: float, tail: float | None) -> None:
        self._tail = tail
        self._failed = _EpisodeArrays([e for e in episodes if e.failed], correlation)
        self._sound = _EpisodeArrays(
            [e for e in episodes if not e.failed and not len(e.ages)], correlation
        )
        self._cut = _EpisodeArrays(
            [e for e in episodes if not e.failed and len(e.ages)], correlation
        )
        self._entries = np.array([e.entry_age for e in episodes if e.entry_age > 0])
        warned = [e for e in episodes if e.failed and len(e.ages)]
        self._delay = float(np.median([e.end_age - (e.normal_at + e.ages[0]) / 2 for e in warned]))
        self._onset = sum(e.normal_at for e in episodes) / len(warned) + self._delay / 10
        self._base = math.exp(np.median([e.levels[0] for e in warned]))
        # Cache these two likelihood terms apart: a step in one parameter changes only one of them.
        self._of_failure_ages = lru_cache(8)(self._failure_ages_term)
        self._of_last_readings = lru_cache(8)(self._last_readings_term)

    def parameters(self, point: Floats) -> Parameters:
        onset, onset_shape, delay, delay_shape, base, rise, decay, shape = np.exp(
            np.clip(point, -20, 20)
        ).tolist()
        return Parameters(
            Weibull(self._onset * onset, _bounded(1.5 * onset_shape)),
            Weibull(self._delay * delay, _bounded(delay_shape)),
            SignalDistribution(
                self._base * base, self._base * rise, 2 * decay / self._delay, 3 * shape, self._tail
            ),
        )

    def __call__(self, point: Floats) -> float:
        onset, delay, law = self.parameters(point)
        sound, cut = self._sound, self._cut
        total = self._of_failure_ages(onset, delay) + self._of_last_readings(law)

        if len(sound.ends):
            onsets, weights = onset_nodes(onset, sound.normal_at, sound.ends)
            unseen = log_sum(weights - cumulative_hazard(delay, sound.ends[:, None] - onsets))
            total += np.logaddexp(-cumulative_hazard(onset, sound.ends), unseen).sum()
        if len(cut.ends):
            # A part removed with a defect may have been removed because its readings were high, so
            # the likelihood must include its readings.
            edges = cut.ends[:, None] + self._delay * _BEYOND
            onsets, weights = onset_nodes(onset, cut.normal_at, cut.abnormal_at)
            alive = log_sum(
                weights[:, None] - cumulative_hazard(delay, edges[:, :, None] - onsets[:, None])
            )
            cells = alive + np.log(np.maximum(-np.expm1(np.diff(alive, append=-np.inf)), 1e-18))
            middles = edges + np.diff(edges, append=edges[:, -1:]) / 2
            total += log_sum(cells + cut.evidence(law, middles)).sum()
        if len(self._entries):
            unseen = log_defective(onset, delay, 0.0, self._entries)
            total -= np.logaddexp(-cumulative_hazard(onset, self._entries), unseen).sum()
        return float(total)

    def _failure_ages_term(self, onset: Weibull, delay: Weibull) -> float:
        failed = self._failed
        onsets, weights = onset_nodes(onset, failed.normal_at, failed.abnormal_at)
        return float(log_sum(weights + log_density(delay, failed.ends[:, None] - onsets)).sum())

    def _last_readings_term(self, law: SignalDistribution) -> float:
        return float(self._failed.evidence(law, self._failed.ends[:, None]).sum())

    def maximise(self) -> Estimate:
        def penalised(point: Floats) -> float:
            return self(point) - float(point @ point) / (2 * _PRIOR_SPREAD**2)

        estimate = maximise(penalised, np.zeros(8))
        return estimate._replace(log_likelihood=self(estimate.point))


def _bounded(shape: float) -> float:
    return min(max(shape, 0.2), 50.0)


def correlation_in_readings(episodes: Sequence[Episode], law: SignalDistribution) -> float:
    """How many consecutive readings carry as much information as one independent reading.

    Each part's mean residual is not subtracted, because a constant offset also makes its readings
    less informative.
    """
    series = [e.levels - law.centre(e.end_age - e.ages) for e in episodes if e.failed]
    pooled = np.concatenate(series)
    low, high = np.quantile(pooled, [0.02, 0.98])
    mean = np.clip(pooled, low, high).mean()
    products = np.zeros(max(map(len, series)) + 1)
    for residuals in filter(len, series):
        centred = np.clip(residuals, low, high) - mean
        products[: len(centred)] += np.correlate(centred, centred, "full")[len(centred) - 1 :]
    if products[1] <= max(_INDEPENDENT_BELOW, 2 / math.sqrt(len(pooled))) * products[0]:
        return 1.0
    return float(2 * products[: np.argmax(products <= 0)].sum() / products[0] - 1)
