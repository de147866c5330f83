"""The lives that a fit learns from, with counts of their assets, failures and readings."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from wearwatch.baseline.context import operating_signals
from wearwatch.errors import InputError
from wearwatch.fitting.diagnostics import separation
from wearwatch.fitting.options import FitOptions
from wearwatch.history.build import Histories, chosen_signals
from wearwatch.history.folds import as_own_assets, asset_of, failure_count
from wearwatch.history.lifetimes import failed_at_level, with_columns
from wearwatch.models.fitting import FitError, History
from wearwatch.models.signal_selection import readings_of, steadiness

MIN_FAILURES_TO_TUNE = 5
"""With fewer failures than this, default alarm levels are safer than tuned ones."""
_MIN_ASSETS = 4
# A signal may measure wear directly if its mean rank correlation with age is at least `_STEADY`,
# over at least `_LIVES_TO_TELL` lives.
_STEADY, _LIVES_TO_TELL = 0.95, 3
_MIN_SEPARATION = 0.7


@dataclass
class TrainingSet:
    lives: list[History]
    judged: list[History]
    """The lives used for scoring. Any that passed the failure level ends there, as a failure."""
    signals: tuple[str, ...]
    """The names of the lives' columns."""
    gauge: int | None
    """The index of the signal that the failure level applies to, if a level was given."""
    counts: dict[str, int]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def failures(self) -> int:
        return self.counts["failures"]

    @property
    def summary(self) -> str:
        return (
            "Fitted to {lives:,} lives of {assets:,} assets: {failures:,} failures, "
            "{suspensions:,} lives that ended or still run with none, and {readings:,} readings."
        ).format(**self.counts)

    @cached_property
    def steady_signal(self) -> str | None:
        """A signal that may measure the damage itself, as it moves steadily with age."""
        read = [life for life in self.lives if len(life.ages) > _LIVES_TO_TELL]
        trends = {name: abs(steadiness(read, column)) for column, name in enumerate(self.signals)}
        best = max(trends, key=trends.__getitem__, default="")
        return best if len(read) >= _LIVES_TO_TELL and trends.get(best, 0) >= _STEADY else None

    def with_signals(self, signals: Sequence[str]) -> list[History]:
        return with_columns(self.judged, [self.signals.index(name) for name in signals])


def training_set(fleet: Histories, options: FitOptions) -> TrainingSet:
    if not fleet.histories:
        raise FitError("the files hold no life: no asset has an input at an age above 0")
    lives, signals, notes = _varying(fleet, options)
    assets = len(set(map(asset_of, lives)))
    if assets < _MIN_ASSETS and len(lives) >= 2 * assets:
        lives = as_own_assets(lives)
        notes.append(f"With only {assets} asset(s), each life is held out as if it were one.")
    level, gauge = options.failure_level, None
    if level is not None:
        columns = [i for i, name in enumerate(signals) if name not in (options.context or ())]
        if not columns:
            raise InputError("--failure-level needs a signal that varies, and the files hold none")
        gauge = min(columns, key=lambda column: _distance_from_level(lives, column, level))
    judged = lives if options.repairable else failed_at_level(lives, level, gauge or 0)
    failures = sum(map(failure_count, judged))
    if passed := failures - sum(map(failure_count, lives)):
        notes.append(f"{passed} life(s) with no recorded failure passed the level, and so failed.")
    if not options.repairable and not signals and assets < len(lives):
        notes.append(
            "Each failure is taken to renew its asset; if it is repaired, see --repairable."
        )
    counts = {
        "assets": assets,
        "lives": len(lives),
        "failures": failures,
        "suspensions": sum(not life.failed for life in judged),
        "readings": sum(len(life.ages) for life in fleet.histories) if signals else 0,
    }
    return TrainingSet(lives, judged, signals, gauge, counts, notes, list(fleet.warnings))


def _varying(
    fleet: Histories, options: FitOptions
) -> tuple[list[History], tuple[str, ...], list[str]]:
    """Drop constant signals. Returns the lives, their sorted signal names, and notes."""
    offered = chosen_signals(options.signals, fleet.signals)
    if options.shared and options.signals is None:
        operating = operating_signals(fleet.histories, fleet.signals)
        own = [n for n in offered if n not in operating and _belongs(n, fleet, options)]
        offered = (*own, *operating) if own else ()
    offered += chosen_signals(options.context or (), fleet.signals)
    values = np.concatenate([life.values for life in fleet.histories])
    lowest = np.fmin.reduce(values, axis=0, initial=math.inf)
    highest = np.fmax.reduce(values, axis=0, initial=-math.inf)
    names = sorted(set(offered), key=_natural_order)
    ranges = {name: (lowest[i], highest[i]) for i, name in enumerate(fleet.signals)}
    signals = tuple(name for name in names if ranges[name][0] < ranges[name][1])
    constant = [name for name in names if ranges[name][0] == ranges[name][1]]
    notes = [f"Left out, as they never change: {', '.join(constant)}."] if constant else []
    return list(fleet.narrowed(signals).histories), signals, notes


def _belongs(signal: str, fleet: Histories, options: FitOptions) -> bool:
    """Whether a signal is measured on the component, named after it, or marks its failures."""
    column, component = fleet.signals.index(signal), (options.component or "").lower()
    if signal not in options.shared:
        return any(np.isfinite(life.values[:, column]).any() for life in fleet.histories)
    first = re.split(r"[\W_]+", signal.lower())[0]
    if component in signal.lower() or (len(first) > 2 and component.startswith(first)):
        return True
    enough = sum(life.failed for life in fleet.histories) >= MIN_FAILURES_TO_TUNE
    return enough and abs(separation(fleet.histories, column)) >= _MIN_SEPARATION


def _natural_order(name: str) -> tuple[str, str]:
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name), name


def _distance_from_level(lives: Sequence[History], column: int, level: float) -> float:
    """A score that is lowest for a signal that moves steadily and ends near the level."""
    series = [readings_of(life, column)[1] for life in lives]
    ends = [(s[0], s[-1], life.failed) for s, life in zip(series, lives, strict=True) if len(s)]
    ends = [end for end in ends if end[2]] or ends
    first, last, _ = np.median(np.array(ends, dtype=np.float64), axis=0)
    travelled = (last - first) / (level - first) if level != first else 0.0
    return abs(math.log(max(travelled, 1e-9))) + 2 * (1 - abs(steadiness(lives, column)))
