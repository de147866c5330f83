"""Estimating the delay-time model: first the signal and its detector, then the likelihood."""

import math
from collections.abc import Sequence
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from wearwatch.models.delay_time import detector_selection
from wearwatch.models.delay_time.baseline import Baseline
from wearwatch.models.delay_time.detector_selection import (
    AlarmCosts,
    AlarmEconomics,
    DetectorReadings,
    DetectorTrial,
)
from wearwatch.models.delay_time.likelihood import (
    Episode,
    EpisodeLikelihood,
    Parameters,
    correlation_in_readings,
)
from wearwatch.models.delay_time.model import DelayTime, Detection, Phase
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.mle import Estimate
from wearwatch.models.signal_selection import readings_of

Delayed = TypeVar("Delayed", bound=DelayTime)

_LEAST_WARNED = 3
_FEW_WARNED = 10
_MOST_READINGS = 5000
_USUAL_FAILURE_COST = 5.0
# The degrees of freedom of Student's t noise. A small fleet cannot estimate them, so we fix them.
_TAIL = 4.0
# A fixed threshold suits a signal if this fraction of readings stay high after the first crossing.
_STAYING = 0.7
# Readings count as correlated if this many in a row tell no more than one independent reading.
_CORRELATED = 2.0


class _Signal(NamedTuple):
    name: str
    parts: list[DetectorReadings]
    threshold: DetectorTrial
    staying: float
    baseline: DetectorTrial
    age_only_rate: float

    @property
    def penalised(self) -> float:
        return min(self.threshold.penalised, self.baseline.penalised)


class _Attempt(NamedTuple, Generic[Delayed]):
    model: Delayed
    episodes: list[Episode]
    likelihood: EpisodeLikelihood
    estimate: Estimate
    correlation: float


def fit(kind: type[Delayed], histories: Sequence[History], hints: FitHints) -> Fitted[Delayed]:
    if hints.repairable:
        raise FitError("delay-time is for parts that a failure renews")
    failures = sum(history.failed and not history.repairs for history in histories)
    if failures < _LEAST_WARNED:
        raise FitError(f"delay-time needs {_LEAST_WARNED} failures, and there are {failures}")
    economics = AlarmEconomics(hints.lead_time, hints.failure_cost_ratio or _USUAL_FAILURE_COST)
    signals = [
        _try_signal(name, parts, economics)
        for column, name in enumerate(hints.signals)
        if _is_amplitude(parts := [_series(history, column) for history in histories])
    ]
    if not signals:
        raise FitError(
            "delay-time needs a signal that varies and is not negative, such as a vibration "
            "level, with several readings of each part"
        )
    signal = min(signals, key=lambda signal: signal.penalised)
    trial, attempt = _best_attempt(kind, signal)
    likelihood = attempt.likelihood
    return Fitted(
        model=attempt.model,
        signals=(signal.name,),
        log_likelihood=attempt.estimate.log_likelihood,
        standard_errors=attempt.estimate.errors_of(lambda at: _named(likelihood.parameters(at))),
        signal_importance={s.name: max(0.0, 1 - s.penalised / s.age_only_rate) for s in signals},
        notes=_notes(attempt, economics),
        warnings=_warnings(attempt, signal, trial),
    )


def _series(history: History, column: int) -> DetectorReadings:
    """One signal's readings up to the first repair, as only unrepaired parts are fitted."""
    end = history.repairs[0].age if history.repairs else history.end_age
    failed = history.failed and not history.repairs
    ages, values = readings_of(history, column)
    # A reading taken at the moment of failure gives no warning, so leave it out.
    kept = np.flatnonzero(ages < end if failed else ages <= end)
    kept = kept[::-1][:: len(kept) // _MOST_READINGS + 1][::-1]
    entry = min(history.entry_age, end)
    return DetectorReadings(ages[kept].astype(float), values[kept], float(end), failed, entry)


def _is_amplitude(parts: Sequence[DetectorReadings]) -> bool:
    values = np.concatenate([part.values for part in parts])
    return bool(
        detector_selection.usual_gap(parts) > 0
        and np.mean(values < 0) < 0.01
        and len(np.unique(values[values > 0])) > 2
    )


def _try_signal(name: str, parts: list[DetectorReadings], economics: AlarmEconomics) -> _Signal:
    costs = AlarmCosts(parts, economics)
    threshold, staying = detector_selection.threshold_trial(parts, costs)
    baseline = detector_selection.baseline_trial(parts, costs)
    return _Signal(name, parts, threshold, staying, baseline, costs.without_readings())


def _best_attempt(kind: type[Delayed], signal: _Signal) -> tuple[DetectorTrial, _Attempt[Delayed]]:
    """Fit a fixed threshold if it costs no more than a baseline detector, or if readings stay above
    it and are independent, as Wang (2003) assumes. Otherwise fit a baseline detector."""
    no_worse = signal.threshold.cost_rate <= signal.baseline.cost_rate
    fixed = None
    if no_worse or signal.staying >= _STAYING:
        fixed = _attempt(kind, signal.parts, signal.threshold.detector)
    if fixed is not None and (no_worse or fixed.correlation < _CORRELATED):
        return signal.threshold, fixed
    if (learnt := _attempt(kind, signal.parts, signal.baseline.detector)) is not None:
        return signal.baseline, learnt
    if fixed is not None:
        return signal.threshold, fixed
    raise FitError(
        f"delay-time needs a signal that rose before {_LEAST_WARNED} failures at least, and the "
        f"best, {signal.name!r}, did not"
    )


def _attempt(
    kind: type[Delayed], parts: Sequence[DetectorReadings], detector: Baseline | float
) -> _Attempt[Delayed] | None:
    any_phase = Phase(scale=max(part.end_age for part in parts), shape=1)
    draft = kind(
        threshold=None if isinstance(detector, Baseline) else detector,
        baseline=detector if isinstance(detector, Baseline) else None,
        onset=any_phase,
        delay=any_phase,
        signal_shape=1,
        signal_base=1,
        signal_rise=0,
        signal_decay=1,
    )
    episodes = [_episode(draft, part) for part in parts]
    if _warned(episodes) < _LEAST_WARNED:
        return None
    gap = detector_selection.usual_gap(parts)
    likelihood = EpisodeLikelihood(episodes, gap, _TAIL)
    estimate = likelihood.maximise()
    correlation = correlation_in_readings(episodes, likelihood.parameters(estimate.point).law)
    if correlation > 1:
        likelihood = EpisodeLikelihood(episodes, correlation * gap, _TAIL)
        estimate = likelihood.maximise()
    if draft.baseline is None:
        plain = EpisodeLikelihood(episodes, correlation * gap, None)
        if (rival := plain.maximise()).log_likelihood > estimate.log_likelihood:
            likelihood, estimate = plain, rival

    onset, delay, law = likelihood.parameters(estimate.point)
    model = kind(
        threshold=draft.threshold,
        baseline=draft.baseline,
        onset=Phase(scale=onset.scale, shape=onset.shape),
        delay=Phase(scale=delay.scale, shape=delay.shape),
        signal_shape=law.shape,
        signal_base=law.base,
        signal_rise=law.rise,
        signal_decay=law.decay,
        signal_tail=law.tail,
        correlation_time=correlation * gap if correlation > 1 else None,
    )
    return _Attempt(model, episodes, likelihood, estimate, correlation)


def _episode(model: DelayTime, part: DetectorReadings) -> Episode:
    """Find the part's defect with the model's own detector, so that fitting matches monitoring."""
    state = model.initial_state()
    for age, value in zip(part.ages.tolist(), part.values.tolist(), strict=True):
        state = model.update(state, age, [value])
    detection = Detection.of(state)
    shown = (part.ages >= (detection.abnormal_at if detection.found else math.inf)) & (
        part.values > 0
    )
    levels = np.log(part.values[shown]) - detection.baseline
    return Episode(
        detection.normal_at, part.ages[shown], levels, part.end_age, part.failed, part.entry_age
    )


def _warned(episodes: Sequence[Episode]) -> int:
    return sum(episode.failed and len(episode.ages) > 0 for episode in episodes)


def _named(parameters: Parameters) -> dict[str, float]:
    onset, delay, law = parameters
    return {
        "onset.scale": onset.scale,
        "onset.shape": onset.shape,
        "delay.scale": delay.scale,
        "delay.shape": delay.shape,
        "signal_shape": law.shape,
        "signal_base": law.base,
        "signal_rise": law.rise,
        "signal_decay": law.decay,
    }


def _notes(attempt: _Attempt[Delayed], economics: AlarmEconomics) -> tuple[str, ...]:
    failures = sum(episode.failed for episode in attempt.episodes)
    notes = [
        "The threshold is where the histories split best into quiet and rising readings."
        if attempt.model.baseline is None
        else "No one threshold suits every part, so each is compared with its own baseline.",
        f"A defect showed before {_warned(attempt.episodes)} of the {failures} failures. "
        "The standard errors take the detector as given.",
        "A signal's importance is about the share of cost that its alarm would have saved "
        "on these same parts, against the best replacement age, with a failure costing "
        f"{economics.failure_cost:.3g} replacements and a lead time of {economics.lead_time:.3g}.",
    ]
    if attempt.correlation > 1:
        notes.append(f"About {attempt.correlation:.3g} readings in a row tell as much as one.")
    return tuple(notes)


def _warnings(attempt: _Attempt[Delayed], signal: _Signal, trial: DetectorTrial) -> tuple[str, ...]:
    warned, failures = _warned(attempt.episodes), sum(e.failed for e in attempt.episodes)
    warnings = []
    if warned < _FEW_WARNED:
        warnings.append(f"The delay to failure rests on only {warned} failures.")
    if warned < 0.6 * failures:
        warnings.append(
            f"{failures - warned} of {failures} failures came with no rise in {signal.name}: they "
            "may be planned replacements, or faults that this signal does not show."
        )
    if trial.cost_rate >= signal.age_only_rate:
        warnings.append(
            f"An alarm on {signal.name} would have done no better than replacing at a fixed age."
        )
    return tuple(warnings)
