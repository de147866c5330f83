"""A Weibull model of age alone from very few failures, with a prior on its shape and median.

The posterior is computed on a grid. The resulting Weibull matches the B10 life and the median of
the posterior predictive distribution, so its spread includes the parameters' uncertainty.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy

from wearwatch.distributions.surprises import surprise_chance
from wearwatch.formatting import span
from wearwatch.models import MODELS
from wearwatch.models.base import Model
from wearwatch.models.fitting import Fitted, History

# Lognormal priors, each given by a median and the standard deviation of its logarithm. With 90%
# probability, the shape is 0.9 to 4.6, and the median life is within 2.3 times `typical_life`.
_SHAPE, _SHAPE_SD = 2.0, 0.5
_LIFE_SD = 0.5
# The prior gives 10% of its weight to a steep shape, for parts that all wear out at nearly the same
# age.
_STEEP_SHARE, _STEEP_SHAPE = 0.1, 10.0
_B10 = 0.1


def fit_with_prior(
    lives: Sequence[History], kind: str, typical_life: float | None, time_unit: str
) -> Fitted[Model[Any]]:
    """Fit a Weibull model with the prior.

    With neither a failure nor a `typical_life`, assume that the oldest part fails now (Weibayes).
    """
    ends = np.array([life.end_age for life in lives])
    entries = np.array([life.entry_age for life in lives])
    failures = [age for life in lives for age in life.breakdown_ages if age > 0]
    failures += [life.end_age for life in lives if life.failed]
    events = np.array(failures or ([] if typical_life else [ends.max()]))

    unit = float(ends.max())
    centre = math.log((typical_life or unit) / unit)
    log_shape = math.log(_SHAPE) + _SHAPE_SD * np.linspace(-4, 7, 89)[:, None]
    log_median = np.linspace(min(centre, 0.0) - 7, max(centre, 0.0) + 9, 1601)
    shape = np.exp(log_shape)
    log_rate = math.log(math.log(2)) - shape * log_median
    exposure = ((ends / unit) ** shape - (entries / unit) ** shape).sum(axis=1, keepdims=True)
    likelihood = (
        len(events) * (log_shape + log_rate)
        + (shape - 1) * np.log(events / unit).sum()
        - np.exp(np.minimum(log_rate, 200.0)) * exposure
    )
    usual, steep = (((log_shape - math.log(x)) / _SHAPE_SD) ** 2 for x in (_SHAPE, _STEEP_SHAPE))
    prior = np.log((1 - _STEEP_SHARE) * np.exp(-usual / 2) + _STEEP_SHARE * np.exp(-steep / 2))
    if typical_life:
        prior = prior - 0.5 * ((log_median - centre) / _LIFE_SD) ** 2
    weights = scipy.special.softmax(likelihood + prior)

    def log_quantile(share: float) -> float:
        def excess(log_age: float) -> float:
            hazard = np.exp(np.minimum(log_rate + shape * log_age, 200.0))
            return float((weights * -np.expm1(-hazard)).sum()) - share

        return float(scipy.optimize.brentq(excess, log_median[0] - 30, log_median[-1] + 30))

    early, median = log_quantile(_B10), log_quantile(0.5)
    fitted_shape = math.log(math.log(0.5) / math.log1p(-_B10)) / (median - early)
    scale = unit * math.exp(median) / math.log(2) ** (1 / fitted_shape)
    parameters = {
        "shape": fitted_shape,
        "scale": scale,
        "surprise_chance": surprise_chance(len(failures)),
    }
    low, high = np.interp([0.05, 0.95], np.cumsum(weights.sum(axis=0)), unit * np.exp(log_median))
    given = f" and the typical life of {span(typical_life, time_unit)}" if typical_life else ""
    note = (
        f"The Weibull model combines {len(failures)} failure(s) with a prior shape of about "
        f"{_SHAPE:g}{given}. The median life is probably between "
        f"{span(low, time_unit)} and {span(high, time_unit)}, and the model allows for that doubt."
    )
    assumed = (
        "with no failure and no --typical-life, the oldest part is taken to be about to fail, so "
        "the life may be much longer than forecast",
    )
    return Fitted(
        MODELS[kind].model_validate(parameters),
        (),
        float((weights * likelihood).sum()) - len(events) * math.log(unit),
        notes=(note,),
        warnings=assumed if len(events) > len(failures) else (),
    )
