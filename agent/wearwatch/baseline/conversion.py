"""Converts a learned baseline when its signals, context signals or unit of age are changed."""

import math
from collections.abc import Sequence

import numpy as np

from wearwatch.baseline.detector import Detector
from wearwatch.baseline.regression import ContextRegression
from wearwatch.baseline.state import BaselineState

Names = tuple[str, ...]
Source = tuple[Names, Names, BaselineState]
"""A stored state, with the signals and the context that it was learned for."""


def keeps_all(signals: Names, context: Names, detector: Detector) -> bool:
    """Whether the detector can use everything that was learned for these signals and context."""
    return set(signals) <= set(detector.signals) and set(context) <= set(detector.context)


def convert(sources: Sequence[Source], detector: Detector) -> BaselineState:
    """Build the detector's state from stored states. Each signal keeps its oldest learned baseline.

    In a tie the earlier entry of `sources` wins, so list the present state first.
    """
    state = detector.initial_state()
    if not sources:
        return state
    by_context = sorted(sources, key=lambda source: -len(set(source[1]) & set(detector.context)))
    rows = _matrix(state.regression).copy()
    _copy_context(by_context[0], detector.context, state.regression, rows)
    for index, name in enumerate(detector.signals):
        known = [
            (each.tracks[signals.index(name)], signals.index(name), context, each)
            for signals, context, each in sources
            if name in signals and each.tracks[signals.index(name)].readings_learned
        ]
        if not known:
            continue
        first = min(known, key=lambda each: each[0].started_at)
        state.tracks[index] = first[0]
        alike = [each for each in known if each[0].started_at == first[0].started_at] or [first]
        _, row, context, source = max(alike, key=lambda e: len(set(e[2]) & set(detector.context)))
        rows[index] = _coefficients(
            source.regression, row, context, detector.context, state.regression
        )
    state.regression.matrix = rows.tobytes()
    state.departures = max(source.departures for _, _, source in sources)
    state.departed_at = max(source.departed_at for _, _, source in sources)
    state.note_level()
    return state


def _matrix(regression: ContextRegression) -> np.ndarray:
    return np.frombuffer(regression.matrix).reshape(-1, 1 + 2 * len(regression.context))


def _copy_context(
    source: Source, wanted: Names, regression: ContextRegression, rows: np.ndarray
) -> None:
    """Copy the scaling and covariance of each context signal that is still in use."""
    _, context, state = source
    old, new_terms, old_terms = state.regression, [0], [0]
    for new, name in enumerate(wanted):
        if name in context:
            was = context.index(name)
            regression.context[new], regression.centres[new] = old.context[was], old.centres[was]
            regression.scales[new] = old.scales[was]
            regression.means[new], regression.variances[new] = old.means[was], old.variances[was]
            new_terms += 1 + 2 * new, 2 + 2 * new
            old_terms += 1 + 2 * was, 2 + 2 * was
    covariance = _matrix(old)[-(1 + 2 * len(context)) :]
    rows[-rows.shape[1] :][np.ix_(new_terms, new_terms)] = covariance[np.ix_(old_terms, old_terms)]
    regression.count, regression.known_count = old.count, old.known_count
    regression.familiar = regression.context.copy()


def _coefficients(
    old: ContextRegression, row: int, context: Names, wanted: Names, new: ContextRegression
) -> list[float]:
    """One signal's regression coefficients for the new context. The effect of a context signal that
    was removed or rescaled is frozen at its last value, and added to the constant."""
    learned = _matrix(old)[row].tolist()
    coefficients = [learned[0]] + [0.0] * (2 * len(wanted))
    for was, name in enumerate(context):
        slope, curvature = learned[1 + 2 * was : 3 + 2 * was]
        now = wanted.index(name) if name in wanted else None
        scaling = old.centres[was], old.scales[was]
        if now is not None and (new.centres[now], new.scales[now]) == scaling:
            coefficients[1 + 2 * now : 3 + 2 * now] = slope, curvature
        elif old.scales[was] and not math.isnan(old.context[was]):
            term = (old.context[was] - old.centres[was]) / old.scales[was]
            coefficients[0] += slope * term + curvature * term**2
    return coefficients


def recover_known_range(regression: ContextRegression) -> None:
    """Work out the means and variances of the context from the regression's covariance."""
    size = 1 + 2 * len(regression.context)
    sums = np.linalg.pinv(_matrix(regression)[-size:])[0]
    moments = (sums / sums[0]).tolist() if sums[0] else [0.0] * size
    regression.means, regression.variances = [], []
    for index, (centre, scale) in enumerate(
        zip(regression.centres, regression.scales, strict=True)
    ):
        mean, square = moments[1 + 2 * index : 3 + 2 * index]
        regression.means.append(centre + scale * mean)
        regression.variances.append(scale**2 * max(square - mean**2, 0.0))
    regression.known_count, regression.familiar = regression.count, regression.context.copy()


def rescale_ages(state: BaselineState, factor: float) -> None:
    """Convert to a unit in which every age is `factor` times as large."""
    state.departed_at *= factor
    state.raised_at = state.raised_at and state.raised_at * factor
    for track in state.tracks:
        for owner, names in (
            (track, ("started_at", "sampled_at", "compared_at", "watched_for")),
            (track.timers, ("warning", "alarm", "step", "recovery")),
            (track.blocks, ("length",)),
        ):
            for name in names:
                setattr(owner, name, getattr(owner, name) * factor)
        if (departure := track.departure) is not None:
            departure.age *= factor
            departure.earlier = departure.earlier[0] * factor, departure.earlier[1]
            departure.later = departure.later[0] * factor, departure.later[1]
