"""Kurtosis, crest factor and FM4: ratios whose healthy level is known before any reading."""

import math
import re
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from wearwatch.baseline.fleet import FleetPrior
from wearwatch.baseline.presets import PRESETS, words_of
from wearwatch.models.fitting import History
from wearwatch.models.signal_selection import readings_of

# Gaussian noise has a kurtosis of 3, and a crest factor near 4 in a record of some 10,000 samples.
_HEALTHY_KURTOSIS, _HEALTHY_CREST_FACTOR = 3.0, 4.0
# Names with these words mean a variant of the measure, to which those healthy levels do not apply.
_ON_ANOTHER_SCALE = re.compile(r"\b(excess|fisher|env\w*|spectral|d ?b|log)\b")
# The standard deviation of ln(level) among healthy parts. It is chosen so that four standard
# deviations take kurtosis from 3 to 4, the customary level for an inspection.
_SPREAD = math.log(4 / 3) / 4
_BEARING = re.compile(r"\b(bearings?|brg)\b")
_IN_A_ROW = 3


def healthy_level(signal: str) -> float | None:
    """What a healthy part reads; None if the name shows a variant, such as excess kurtosis."""
    words = words_of(signal)
    if _ON_ANOTHER_SCALE.search(words):
        return None
    return _HEALTHY_CREST_FACTOR if re.search(r"\b(crest\w*|cf)\b", words) else _HEALTHY_KURTOSIS


def healthy_prior(level: float | None) -> FleetPrior | None:
    """A stand-in for the fleet's statistics, built from a known healthy level. It stops a crack
    that is present from the start from being learned as normal."""
    if level is None:
        return None
    return FleetPrior(level=level, spread=_SPREAD, noise=0.0, logarithmic=True)


def rises_too_early(signal: str, histories: Sequence[History], column: int) -> bool:
    """Whether a rise in the signal comes too early to justify replacing these parts.

    A rolling bearing becomes impulsive at its first pit, and often runs smoothly again for most of
    its life. A part is taken for a bearing by its name, or if such a rise went away by itself.
    """
    names = [signal, *(history.asset_id for history in histories)]
    if any(_BEARING.search(words) and "gear" not in words for words in map(words_of, names)):
        return True
    sizes, passed = PRESETS["impulsiveness"], 0
    for history in histories:
        _, values = readings_of(history, column)
        if len(values) < 2 * _IN_A_ROW or history.repairs:
            continue
        level = max(float(np.median(values)), healthy_level(signal) or 0.0)
        runs = sliding_window_view(values, _IN_A_ROW)
        has_risen = np.logical_or.accumulate(runs.min(axis=1) > sizes.alarm * level)
        passed += bool((has_risen & (runs.max(axis=1) < sizes.warning * level)).any())
    # Require the rise to have gone away in many lives: a few may be unrecorded replacements.
    return passed > len(histories) / 4
