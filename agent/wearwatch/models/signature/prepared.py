"""The parameters of a `signature` model, as the arrays and helpers that its methods use."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.distributions.surprises import SHORTFALLS
from wearwatch.models.signature import departure, posterior
from wearwatch.models.signature.filter import SignatureFilter
from wearwatch.models.signature.innovation import OneStepForecast
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.parameters import SignatureParameters
from wearwatch.models.signature.regimes import Regimes

# By default, readings closer together than this share of a median life count as one.
_USUAL_SPAN = 0.005
# Readings that are closer together than this share of a median life count as simultaneous.
_MOMENT = 0.001
# A value is a sensor fault if it is off by this many times the signal's change over a whole life.
_ABSURD = 30.0


class Prepared(NamedTuple):
    modes: list[ModePrior]
    priors: list[ModePrior]
    """The failure modes, plus one with wide priors for a unit that fits none of them."""
    slower: list[ModePrior]
    faster: list[ModePrior]
    """Wider `priors`, for a unit that has worn more slowly (`slower`) or faster than forecast."""
    tracker: SignatureFilter
    one_step: OneStepForecast
    span: Floats
    ranges: list[list[float]]
    life: float
    """The life of a typical unit. `rate` is its wear rate."""
    rate: float
    early_by: list[float]


def prepare(model: SignatureParameters) -> Prepared:
    noise = np.array(model.noise)
    shares = np.array([mode.share for mode in model.modes])
    shares /= shares.sum()
    centre = shares @ np.array([mode.start for mode in model.modes])
    life = float(shares @ [mode.life for mode in model.modes])
    span = np.array(model.noise_span or [_USUAL_SPAN * life] * len(noise))
    gain = np.array([regime.gain for regime in model.regimes] or [(1.0,) * len(noise)])
    worn = np.flatnonzero(gain.any(axis=0))
    modes = [
        ModePrior.of(mode, float(share), centre, noise, worn)
        for mode, share in zip(model.modes, shares, strict=True)
    ]
    regimes = None
    if model.regimes:
        variance = [prior.variance()[0] + prior.effects[1, 0] ** 2 / 25 for prior in modes]
        regimes = Regimes(
            np.array([regime.share for regime in model.regimes]),
            np.array([regime.level for regime in model.regimes]),
            gain,
            noise * np.array([regime.noise for regime in model.regimes]),
            noise[worn] * np.sqrt(np.max(variance, axis=0)),
            model.regime_dwell or _MOMENT * life,
            _MOMENT * life,
        )
    tracker = SignatureFilter(modes, centre[worn], noise[worn], span[worn], regimes)
    priors = posterior.add_outlier_component(modes, model.unfamiliar)
    rate = float(shares @ [mode.rate for mode in modes])
    last_shares = np.array(SHORTFALLS) * -math.expm1(-rate * life)
    return Prepared(
        modes,
        priors,
        [departure.widened(prior, faster=False) for prior in priors],
        [departure.widened(prior, faster=True) for prior in priors],
        tracker,
        OneStepForecast(modes, tracker, model.confidence),
        span,
        _plausible_ranges(tracker, modes),
        life,
        rate,
        (-np.log1p(-last_shares) / rate).tolist(),
    )


def _plausible_ranges(tracker: SignatureFilter, modes: Sequence[ModePrior]) -> list[list[float]]:
    """The lowest and highest plausible value of each signal."""
    start = np.max([np.sqrt(m.variance()[0]) + np.abs(m.effects[0, 0]) for m in modes], axis=0)
    reach = _ABSURD * (tracker.largest_rise + (start + 1) * tracker.noise)
    ends = tracker.centre + np.array([[-1], [1]]) * reach
    if regimes := tracker.regimes:
        ends = regimes.extremes(ends, _ABSURD)
    return ends.T.tolist()  # type: ignore[no-any-return]
