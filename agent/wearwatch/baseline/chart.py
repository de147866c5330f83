"""The test for a sudden change: an EWMA chart of clipped AR(1) residuals about a moving level.

The moving level follows drift, the AR(1) term removes most autocorrelation, and clipping bounds
what one outlier can add. The limit comes from the chart's own observed variance, which covers any
autocorrelation that is left.
"""

import math

import msgspec
import scipy

from wearwatch.structs import often_assigned

LEVEL_WINDOW = 64
_EWMA_WEIGHT = 1 / 8
# The variance of an EWMA of white noise, divided by the variance of that noise.
_EWMA_SHARE = _EWMA_WEIGHT / (2 - _EWMA_WEIGHT)
_VARIANCE_WINDOW = 2000
_CLIP = 3.0
# To estimate its variance, the EWMA is clipped at this share of its control limit (about 5 sigma).
_EWMA_CLIP = 0.6
_UNCLIPPED_SAMPLES = 8
_MOST_AUTOCORRELATION = 0.98
# Noise is assumed to have at most this autocorrelation. Anything slower counts as a real change.
_SLOWEST_NOISE = 0.9
# A step this many times the largest that noise explains is tested without waiting for the EWMA.
_STEP_MARGIN = 3.0


def t_quantile(degrees: float, tail: float) -> float:
    """The value that Student's t exceeds with probability `tail`."""
    return -float(scipy.special.stdtrit(max(degrees, 1.0), tail))


def independent_samples(count: float, correlation: float) -> float:
    """How many independent samples estimate a variance as well as `count` AR(1) samples do."""
    return count * (1 - correlation**2) / (1 + correlation**2)


@often_assigned
class ControlChart(msgspec.Struct, array_like=True, gc=False):
    count: int = 0
    level: float = 0.0
    deviation: float = 0.0
    """The previous sample's deviation from the level."""
    ewma: float = 0.0
    variance: float = 0.0
    covariance: float = 0.0
    """The lag-1 autocovariance of the samples' deviations from the chart's level."""
    innovation_variance: float = 0.0
    ewma_variance: float = 0.0
    # The fields below change only in `set_limits`, so that a fault cannot widen its own limits.
    autocorrelation: float = 0.0
    deviation_clip: float = math.inf
    innovation_clip: float = math.inf
    ewma_limit: float = math.inf
    step_limit: float = math.inf

    def add(self, sample: float) -> bool:
        """Add a sample. Returns True if the EWMA is beyond its control limit."""
        self.count = count = self.count + 1
        if count == 1:
            self.level = sample
            return False
        previous = self.deviation
        self.deviation = deviation = sample - self.level
        innovation = deviation - self.autocorrelation * previous
        clip = self.innovation_clip
        if innovation > clip or innovation < -clip:
            innovation = clip if innovation > 0.0 else -clip
        clip = self.deviation_clip
        if deviation > clip or deviation < -clip:
            deviation = clip if deviation > 0.0 else -clip
        if previous > clip or previous < -clip:
            previous = clip if previous > 0.0 else -clip
        self.level += deviation / (count if count < LEVEL_WINDOW else LEVEL_WINDOW)
        self.ewma = ewma = self.ewma + _EWMA_WEIGHT * (innovation - self.ewma)
        if ewma < 0.0:
            ewma = -ewma
        limit = self.ewma_limit
        clipped = ewma if ewma < _EWMA_CLIP * limit else _EWMA_CLIP * limit
        weight = 1.0 / (count - 1 if count < _VARIANCE_WINDOW else _VARIANCE_WINDOW)
        self.variance += weight * (deviation * deviation - self.variance)
        self.covariance += weight * (deviation * previous - self.covariance)
        self.innovation_variance += weight * (innovation * innovation - self.innovation_variance)
        self.ewma_variance += weight * (clipped * clipped - self.ewma_variance)
        return ewma > limit

    def set_limits(self, tail: float, resolution: float, prior: tuple[int, float]) -> None:
        """Recompute the limits. `tail` is the chance of a false alarm for each sample and side.

        `prior` is a number of samples and their variance, from the fleet.
        """
        own, (borrowed, prior_variance) = min(self.count - 1, _VARIANCE_WINDOW), prior
        count = own + borrowed
        if count < 2:
            return
        variance = (own * self.variance + borrowed * prior_variance) / count
        innovation = (own * self.innovation_variance + borrowed * prior_variance) / count
        correlation = self.covariance / self.variance if self.variance else 0.0
        correlation *= own / (own + _UNCLIPPED_SAMPLES)
        self.autocorrelation = correlation = min(max(correlation, 0.0), _MOST_AUTOCORRELATION)
        white = _EWMA_SHARE * innovation
        observed = max(self.ewma_variance, white)
        if count >= _UNCLIPPED_SAMPLES:
            self.deviation_clip = max(_CLIP * math.sqrt(variance), resolution)
            self.innovation_clip = max(_CLIP * math.sqrt(innovation), resolution)
        # Successive values of the EWMA are correlated, so they count as fewer independent samples.
        independent = count * _EWMA_WEIGHT * (white / observed if observed else 1.0)
        degrees = min(count - 1, _UNCLIPPED_SAMPLES + independent)
        self.ewma_limit = t_quantile(degrees, tail) * math.sqrt(observed)
        degrees = independent_samples(count, self.cautious_autocorrelation())
        self.step_limit = _STEP_MARGIN * t_quantile(degrees, tail) * math.sqrt(variance)

    def cautious_autocorrelation(self) -> float:
        """The lag-1 autocorrelation, corrected for its downward bias in a short record."""
        correlation = max(self.covariance / self.variance, 0.0) if self.variance else 0.0
        return min(correlation + (1 + 4 * correlation) / self.count, _MOST_AUTOCORRELATION)

    def noise_of_means(self, noise: float, learned: int, run: int) -> tuple[float, float]:
        """The standard deviations of the mean of `run` samples, and of the chart's level.

        Both include the error of a baseline that was learned from `learned` samples. The mean is
        used because several samples all pass a limit about as often as their mean does.
        """
        correlation = self.cautious_autocorrelation()
        inflation = (1 + correlation) / (1 - correlation)
        # The next values are variances, as fractions of the variance of the noise.
        of_run = (1 + correlation) / (run - (run - 2) * correlation)
        wander = max(1 - self.variance / noise**2, 0.0) if noise**2 else 0.0
        of_level = min(inflation / min(self.count, 2 * LEVEL_WINDOW) + wander, of_run)
        of_baseline = min(inflation / learned, 1.0)
        return noise * math.sqrt(of_run + of_baseline), noise * math.sqrt(of_level + of_baseline)

    def widest_noise(self) -> float:
        """An upper bound on `noise_of_means`, from the differences between successive samples.

        Without the bound, steady wear would look like noise with an autocorrelation near 1.
        """
        semivariance = self.variance - self.covariance
        if semivariance <= 0.0:
            return math.inf
        return math.sqrt(2 * semivariance / (1 - _SLOWEST_NOISE))

    def restart(self, level: float) -> None:
        """Restart the chart at a new level, keeping the noise estimates."""
        self.level, self.deviation, self.ewma = level, 0.0, 0.0

    def rescale(self, factor: float) -> None:
        """Prepare for samples that are `factor` times as large. Call `set_limits` next."""
        self.restart(self.level * factor)
        self.variance *= factor**2
        self.covariance *= factor**2
        self.innovation_variance *= factor**2
        self.ewma_variance *= factor**2
