"""The Kalman filter for a part's progress u and rate r, with time counted in typical lives.

    du = r dt + scatter(u) dW₁,    dr = drift(u) dW₂,    reading = wear(u) + noise

The functions take floats for one part or arrays for a whole fleet, so `fit` maximises the
likelihood of the same filter that the monitor runs.
"""

from typing import Any, NamedTuple

from wearwatch.models.degradation.growth import GrowthPath

# The means of the progress u and the rate r, then var(u), cov(u, r) and var(r).
Moments = tuple[Any, ...]


class Dynamics(NamedTuple):
    """The filter's noise parameters. All but `noise` are variances or ratios of variances."""

    scatter: Any
    scatter_ratio: Any
    """The variance from uneven growth at failure, divided by that when new."""
    drift: Any
    drift_ratio: Any
    noise: Any
    """The standard deviation of a reading, as a fraction of the range from new to failed."""

    def scatter_between(self, start: Any, end: Any) -> Any:
        """The variance that uneven growth adds per unit of time, averaged over the step."""
        first = self.scatter_ratio ** (_within_life(start) / 2)
        last = self.scatter_ratio ** (_within_life(end) / 2)
        return self.scatter * (first * first + 4 * first * last + last * last) / 6

    def drift_between(self, start: Any, end: Any) -> Any:
        """The variance that the rate gains per unit of time. It is evaluated a third of the way
        through the step, because early changes of rate affect the progress more."""
        return self.drift * self.drift_ratio ** _within_life(start + (end - start) / 3)


def _within_life(progress: Any) -> Any:
    """Clip `progress` to [0, 1], in a way that works for floats and arrays alike."""
    return (abs(progress) - abs(progress - 1) + 1) / 2


def predict(moments: Moments, span: Any, dynamics: Dynamics) -> Moments:
    progress, rate, uu, ur, rr = moments
    later = progress + rate * span
    drift = dynamics.drift_between(progress, later) * span
    scatter = dynamics.scatter_between(progress, later)
    return (
        later,
        rate,
        uu + span * (2 * ur + scatter + span * (rr + drift / 3)),
        ur + span * (rr + drift / 2),
        rr + drift,
    )


def linearise(moments: Moments, wear: Any, noise: Any, path: GrowthPath) -> tuple[Any, Any, Any]:
    """Return the innovation (the forecast's error), its variance, and d(wear)/d(progress).

    The path is linearised at a first estimate of the progress. That is near the reading for an
    exact gauge and near the prediction for a noisy one, so the path's curvature biases neither.
    """
    progress, variance = moments[0], moments[2]
    low, high = path.progress(wear - noise), path.progress(wear + noise)
    measurement_variance = (high - low) * (high - low) / 4
    about = progress + ((low + high) / 2 - progress) * variance / (variance + measurement_variance)
    level, slope = path.tangent(about)
    innovation = wear - level - slope * (progress - about)
    return innovation, slope * slope * variance + noise * noise, slope


def correct(
    moments: Moments, innovation: Any, innovation_variance: Any, slope: Any, noise: Any
) -> Moments:
    progress, rate, uu, ur, rr = moments
    gain, kept = slope / innovation_variance, noise * noise / innovation_variance
    return (
        progress + gain * uu * innovation,
        rate + gain * ur * innovation,
        uu * kept,
        ur * kept,
        # Rounding can make the variance slightly negative if the readings are exact.
        abs(rr - gain * slope * ur * ur),
    )
