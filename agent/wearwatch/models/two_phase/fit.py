"""Maximum likelihood from pass/fail inspections, failures and suspensions.

The records do not say whether a failure was caused by a defect, so both causes are allowed for.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.distributions.moments import weibull_from_moments
from wearwatch.distributions.two_phase import Phases
from wearwatch.models.fitting import FitError, FitHints, Fitted, History, Repair
from wearwatch.models.mle import Estimate, maximise
from wearwatch.models.two_phase.model import TwoPhase

Fittable = TypeVar("Fittable", bound=TwoPhase)

_LEAST_DEFECTS = 3
_LEAST_FAILURES = 3
# A signal is not pass/fail if more than this fraction of its defects are followed by a pass.
_MOST_RETRACTED = 0.2
# Failures with no defect are added to the model only if the log-likelihood gains this much. This is
# a likelihood-ratio test at 5%, one-sided because their rate cannot be negative.
_SIGNIFICANT_GAIN = 1.353
# A wide normal prior on ln(delay_sd / delay_mean). It stops `delay_sd` from being fitted as 0.
_USUAL_SPREAD, _LOG_SPREAD_SD = 0.5, 1.0
_NAMES = ("mean_time_to_defect", "delay_mean", "delay_sd", "mean_time_to_other_failure")


class _Coding(NamedTuple):
    signal: int
    sound: float
    defective: float


class _Cycle(NamedTuple):
    """A period from when the part was known to be sound to its failure, repair or last record."""

    sound_for: float
    """The time from the start of the cycle until the part was last seen sound."""
    since_sound: float
    since_found: float
    """The time from finding the defect to the end of the cycle; NaN if none was found."""
    failed: bool
    retracted: bool


def fit(cls: type[Fittable], histories: Sequence[History], hints: FitHints) -> Fitted[Fittable]:
    coding, cycles = _pass_fail_signal(histories, hints)
    defects = sum(not math.isnan(cycle.since_found) for cycle in cycles)
    failures = sum(cycle.failed for cycle in cycles)
    if defects < _LEAST_DEFECTS or failures < _LEAST_FAILURES:
        raise FitError(
            f"needs at least {_LEAST_DEFECTS} defects found by inspection and {_LEAST_FAILURES} "
            f"failures, but the records hold {defects} and {failures}"
        )
    table = np.array([cycle[:4] for cycle in cycles], dtype=float)
    unit = float(table[:, :2].sum()) / (defects + failures)
    table[:, :3] /= unit
    if not table[:, 1].any():
        raise FitError("no time passes between the inspections that pass and those that fail")

    def penalised(point: Floats) -> float:
        return _log_likelihood(point, table) + _log_prior(point)

    delay = math.log(table[table[:, 1] > 0, 1].mean())
    start = np.array([0.0, delay, delay + math.log(_USUAL_SPREAD)])
    alone, competing = maximise(penalised, start), maximise(penalised, np.append(start, 1.0))
    others = competing.log_likelihood > alone.log_likelihood + _SIGNIFICANT_GAIN
    best = competing if others else alone

    values = unit * np.exp(best.point)
    model = cls.model_validate(
        dict(zip(_NAMES, values.tolist(), strict=False))
        | {
            "defect_level": (coding.sound + coding.defective) / 2,
            "defect_side": "above" if coding.defective > coding.sound else "below",
        }
    )
    errors = dict(zip(_NAMES, (values * best.standard_errors).tolist(), strict=False))
    signal = hints.signals[coding.signal]
    notes = [
        f"{signal} is read as {coding.sound:g} for a pass and {coding.defective:g} for a defect.",
        f"The fit rests on {defects} defects found and {failures} failures; the delay is Weibull.",
    ]
    if not others:
        notes.append("The records give no sign of failures that come without a defect.")
    return Fitted(
        model,
        (signal,),
        _log_likelihood(best.point, table) - failures * math.log(unit),
        {name: error for name, error in errors.items() if math.isfinite(error)},
        notes=tuple(notes),
        warnings=tuple(_warnings(best, cycles)),
    )


def _warnings(best: Estimate, cycles: Sequence[_Cycle]) -> Iterator[str]:
    if retracted := sum(cycle.retracted for cycle in cycles):
        yield (
            f"{retracted} part(s) passed an inspection after failing one, with no repair on "
            "record; the earlier finding was taken as a false alarm."
        )
    if not best.standard_errors[1] < 0.5:
        yield (
            "The records hardly determine the delay from defect to failure, on which the "
            "interval depends most; check `delay_mean` against experience."
        )


def _log_prior(point: Floats) -> float:
    return -0.5 * float((point[2] - point[1] - math.log(_USUAL_SPREAD)) / _LOG_SPREAD_SD) ** 2


def _log_likelihood(point: Floats, table: Floats) -> float:
    if np.abs(point).max() > 30 or abs(point[2] - point[1]) > 4:
        return -math.inf
    to_defect, mean, sd, *to_other = np.exp(point).tolist()
    rate, other = 1 / to_defect, 1 / to_other[0] if to_other else 0.0
    phases = Phases(rate, weibull_from_moments(mean, sd))
    sound_for, oldest, since_found, failed = table.T
    unseen = np.isnan(since_found)
    youngest = np.where(unseen, 0.0, since_found)
    # If a pass and a defect were logged at the same age, leave a tiny time for the defect to arise.
    oldest = np.maximum(oldest, youngest + 1e-6)

    waiting = phases.waiting(youngest, oldest)
    working = waiting + unseen * np.exp(-rate * oldest)
    # The density of failing because of the defect. The formula comes from integration by parts.
    latest = np.exp(-rate * (oldest - youngest)) * phases.delay.survival(youngest)
    through_defect = rate * np.maximum(waiting + latest - phases.delay.survival(oldest), 0.0)
    # Put a floor under the density. Otherwise one failure logged at the same age as a pass would
    # make every fit impossible.
    ending = np.maximum(np.where(failed > 0, through_defect + other * working, working), 1e-12)
    return float(np.sum(np.log(ending) - rate * sound_for - other * (sound_for + oldest)))


def _pass_fail_signal(
    histories: Sequence[History], hints: FitHints
) -> tuple[_Coding, list[_Cycle]]:
    """Choose the pass/fail signal, and which of its values is a pass, to show the most defects."""
    candidates = []
    for signal in range(len(hints.signals)):
        seen = np.concatenate([np.empty(0), *(history.values[:, signal] for history in histories)])
        levels = np.unique(seen[~np.isnan(seen)]).tolist()
        if len(levels) != 2:
            continue
        for coding in (_Coding(signal, *levels), _Coding(signal, *reversed(levels))):
            cycles = [cycle for history in histories for cycle in _cycles(history, coding)]
            defects = sum(not math.isnan(cycle.since_found) for cycle in cycles)
            if sum(cycle.retracted for cycle in cycles) <= _MOST_RETRACTED * defects:
                candidates.append((defects, coding, cycles))
    if not candidates:
        raise FitError(
            "needs a pass/fail signal: one with just two values, such as 0 and 1, that stays at "
            "the second from a defect until the repair or replacement"
        )
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _cycles(history: History, coding: _Coding) -> Iterator[_Cycle]:
    results = history.values[:, coding.signal]
    start: float | None = None if history.entry_age else 0.0
    after = -math.inf
    for end, efficiency, failed in (*history.repairs, Repair(history.end_age, 1, history.failed)):
        within = (history.ages > after) & (history.ages <= end)
        passes = history.ages[within & (results == coding.sound)]
        defects = history.ages[within & (results == coding.defective)]
        # In this model a part that passes is as good as new, so its first pass can be the start.
        if start is None and len(passes):
            start = float(passes[0])
        if start is not None:
            sound_at = float(passes.max(initial=start))
            standing = defects[defects >= sound_at]
            since_found = end - float(standing[0]) if len(standing) else math.nan
            retracted = len(standing) < len(defects)
            yield _Cycle(sound_at - start, end - sound_at, since_found, failed, retracted)
        start, after = end if failed or efficiency in (None, 1) else None, end
