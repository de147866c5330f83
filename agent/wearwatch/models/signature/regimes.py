"""Identifying the operating regime of a reading, and removing the regime's effect."""

import math

import numpy as np

from wearwatch.distributions import Floats

# A regime is chosen only if its log probability exceeds the next best by this much.
_CLEAR_LEAD = 2.0
_LARGEST_SWITCH_COST = 6.0
# A reading this many standard deviations from every known regime is in an unknown one.
_FOREIGN = 12.0


def distance_cost(distance: Floats) -> Floats:
    """The negative log likelihood of a z-score. Student's t keeps one spike from dominating."""
    return np.asarray(3 * np.log1p(distance * distance / 5))


class Regimes:
    def __init__(
        self,
        share: Floats,
        level: Floats,
        gain: Floats,
        noise: Floats,
        wear_spread: Floats,
        dwell: float,
        moment: float,
    ) -> None:
        """`level`, `gain` and `noise` have a row for each regime and a column for each signal.

        `wear_spread` omits signals such as speed, which show no wear and only identify the regime.
        """
        self.share, self.level, self.gain, self.noise = share / share.sum(), level, gain, noise
        self.dwell = dwell
        self.unknown = len(share)
        """The index that stands for an unknown regime."""
        self.moment = moment
        self.worn = np.flatnonzero(gain.any(axis=0))
        self._markers = np.flatnonzero(~gain.any(axis=0))
        self._worn_level, worn_gain = level[:, self.worn], gain[:, self.worn]
        self._per_gain = 1 / np.where(worn_gain == 0, np.nan, worn_gain)
        self._variance = np.nan_to_num((noise[:, self.worn] * self._per_gain) ** 2, nan=1.0)
        spread = noise.copy()
        spread[:, self.worn] = np.hypot(noise[:, self.worn], worn_gain * wear_spread)
        self._per_spread, self._log_spread = 1 / spread, np.log(spread / spread.min(axis=0))
        self._rarity = -np.log(self.share)
        self._ones = np.ones(level.shape[1])

    def recognise(self, values: Floats, wear: Floats, last: int, since: float) -> int | None:
        """The regime's index; `self.unknown` if none fits; None if the values are ambiguous."""
        expected = np.zeros(len(values))
        expected[self.worn] = wear
        distance = (values - self.level - self.gain * expected) * self._per_spread
        # A missing signal gives NaN, which fmax turns into a cost of zero.
        cost = (
            np.fmax(distance_cost(distance) + self._log_spread, 0.0).dot(self._ones) + self._rarity
        )
        costs = cost.tolist()
        if 0 <= last < len(costs):
            left = -math.expm1(-since / self.dwell) + math.exp(-_LARGEST_SWITCH_COST)
            costs[last] -= math.log1p(max(1 - left, 0.0) / (left * self.share.item(last)))
        lowest = min(costs)
        best: int = costs.index(lowest)
        marks = [
            abs(each) for each in distance[best][self._markers].tolist() if not math.isnan(each)
        ]
        if marks:
            # Markers are signals that do not wear, such as a speed. If all are present, they alone
            # decide the regime.
            if 2 * sum(each > _FOREIGN for each in marks) > len(marks):
                return self.unknown
            if len(marks) == len(self._markers):
                return best
        elif last == self.unknown and since <= self.dwell:
            return None
        elif 2 * np.count_nonzero(np.abs(distance[best]) > _FOREIGN) > np.sum(~np.isnan(values)):
            return self.unknown
        costs[best] = math.inf
        return best if min(costs) - lowest > _CLEAR_LEAD else None

    def in_common_terms(self, regime: int, values: Floats) -> tuple[list[float], list[float]]:
        """The wear signals with the regime's effect removed, and the variance of their noise."""
        common = (values[self.worn] - self._worn_level[regime]) * self._per_gain[regime]
        return common.tolist(), self._variance[regime].tolist()

    def extremes(self, common: Floats, deviations: float) -> Floats:
        """Each signal's range over all regimes. `common` is its range with no regime effect.

        The range is widened by `deviations` times the spread of the signal's levels plus its noise.
        """
        values = np.tile(self.level, (2, 1, 1))
        values[..., self.worn] += self.gain[:, self.worn] * common[:, None]
        margin = deviations * (np.ptp(self.level, axis=0) + self.noise.max(axis=0))
        return np.array([values.min(axis=(0, 1)) - margin, values.max(axis=(0, 1)) + margin])

    def draw(self, last: np.ndarray, passed: float, rng: np.random.Generator) -> np.ndarray:
        """Draw each unit's regime after time `passed`. An out-of-range `last` means unknown."""
        fresh = np.searchsorted(np.cumsum(self.share)[:-1], rng.random(len(last)))
        stays = rng.random(len(last)) < math.exp(-passed / self.dwell)
        return np.where(stays & (last >= 0) & (last < len(self.share)), last, fresh)
