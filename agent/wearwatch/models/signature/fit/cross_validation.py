"""Cross-validating the number of failure modes, and how much weight readings get (`confidence`)."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import cut_tree, linkage

from wearwatch.distributions import Floats
from wearwatch.models.signature import posterior
from wearwatch.models.signature.fit.em import Units, estimate, log_likelihoods
from wearwatch.models.signature.fit.training_data import Flags, Indices
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.sufficient_statistics import Sums

_MOST_MODES = 4
_LEAST_MODE = 3
_FOLDS, _SMALL_FLEET_FOLDS, _SMALL_FLEET = 3, 5, 30
_TRIAL_ROUNDS = 6
# Add a failure mode only if it raises the held-out likelihood by this many standard errors.
_CONVINCING = 1.5
_OUTLIER_SHARE = 0.01
_CHECKS = 160
_CONFIDENCES = np.geomspace(1, 0.03, 18)
_CELL_CONFIDENCE = 0.5
# A floor on each held-out probability, so that a few outliers do not decide `confidence`.
_LEAST_CHANCE = 1e-3


class ModeTrial(NamedTuple):
    labels: Indices
    """A first guess at the mode of each failed unit."""
    folds: list[tuple[Flags, list[ModePrior]]]
    """The units held out, and the modes that were learnt without them."""
    scores: Floats
    """The log likelihood of each unit while it was held out."""


class Calibration(NamedTuple):
    confidence: float
    coverage: float
    """The share of held-out 90% intervals that contained the true life."""


def choose_modes(units: Units) -> ModeTrial:
    failed = np.flatnonzero(units.failed)
    rise = units.curves[:, 1] / np.sqrt(np.mean(units.curves[failed, 1] ** 2, axis=0) + 1)
    features = np.column_stack([rise[failed], np.log(units.end[failed]) / 2])
    lengths = np.linalg.norm(rise, axis=1)
    well_worn = rise[~units.failed & (lengths > 0.3 * np.median(lengths[failed]))]
    tree = linkage(features, "ward")
    best, modes = _trial(units, np.zeros(len(units.end), dtype=np.intp)), 1
    for clusters in range(2, min(_MOST_MODES + 2, len(failed) // 2) + 1):
        found = cut_tree(tree, clusters)[:, 0]
        centres = np.array([features[found == cluster].mean(axis=0) for cluster in range(clusters)])
        # A worn unit that has not failed counts towards the failure mode that it is heading for.
        headings = centres[:, :-1] / (np.linalg.norm(centres[:, :-1], axis=1)[:, None] + 1e-9)
        members = np.append(found, np.argmax(well_worn @ headings.T, axis=1))
        large = np.flatnonzero(np.bincount(members) >= _LEAST_MODE)
        if len(large) <= modes:
            continue
        # A cluster that is too small is merged into the nearest.
        nearest = np.argmin(np.sum((features[:, None] - centres[large]) ** 2, axis=2), axis=1)
        labels = np.zeros(len(units.end), dtype=np.intp)
        labels[failed] = np.where(np.isin(found, large), np.searchsorted(large, found), nearest)
        trial = _trial(units, labels)
        gain = trial.scores - best.scores
        if gain.mean() <= _CONVINCING * gain.std(ddof=1) / math.sqrt(len(gain)):
            break
        best, modes = trial, len(large)
        if modes >= _MOST_MODES:
            break
    return best


def calibrate(
    units: Units, trial: ModeTrial, unfamiliar: float, sums_until: Callable[[int, float], Sums]
) -> Calibration:
    """Choose the `confidence` that makes the held-out units' true lives most probable."""
    failures = int(np.count_nonzero(units.failed))
    densities, ranks = [], []
    for held, modes in trial.folds:
        priors = posterior.add_outlier_component(modes, unfamiliar)
        chosen = np.flatnonzero(held & units.failed)
        checks = min(_CHECKS * len(chosen) // failures, 10 * len(chosen))
        for check in range(checks):
            unit = int(chosen[check % len(chosen)])
            # Sample late ages more often, since decisions are taken there.
            age = units.end[unit] * (0.98 - 0.85 * ((check + 0.5) * 0.618034 % 1) ** 1.5)
            tables = posterior.posterior(priors, sums_until(unit, age), age, _CELL_CONFIDENCE)
            low, at, high = _failed_by(
                tables, (units.end[unit] - age) * np.array([0.97, 1, 1.03])
            ).T
            densities.append(np.log(high - low + _LEAST_CHANCE))
            ranks.append(at)
    score = np.mean(densities, axis=0)
    coverage = np.mean(np.abs(np.array(ranks) - 0.5) <= 0.45, axis=0)
    best = int(np.argmax(score))
    return Calibration(float(_CONFIDENCES[best]), float(coverage[best]))


def _failed_by(tables: Sequence[posterior.ModePosterior], ahead: Floats) -> Floats:
    """The probability of failure within each time ahead; shape (confidences, times)."""
    logs = [t.log_prior + _CONFIDENCES[:, None, None] * t.log_likelihood for t in tables]
    peak = np.max([each.max(axis=(1, 2)) for each in logs], axis=0)[:, None, None]
    mass = np.concatenate([np.exp(each - peak).sum(axis=2) for each in logs], axis=1)
    edges = [table.cells.remaining[0, :, None] for table in tables]
    passed = np.concatenate([(ahead - each[:-1]) / np.diff(each, axis=0) for each in edges])
    return np.asarray(mass @ np.clip(passed, 0, 1) / mass.sum(axis=1, keepdims=True))


def _trial(units: Units, labels: Indices) -> ModeTrial:
    count = _SMALL_FLEET_FOLDS if np.count_nonzero(units.failed) < _SMALL_FLEET else _FOLDS
    fold = np.empty(len(labels), dtype=np.intp)
    fold[np.lexsort((labels, ~units.failed))] = np.arange(len(labels)) % count
    scores, folds = np.zeros(len(labels)), []
    for held in (fold == each for each in np.unique(fold[units.failed])):
        priors = estimate(units.of(~held), labels[~held], _TRIAL_ROUNDS).priors
        # Include the outlier component, so that one odd unit cannot decide the comparison.
        scores[held] = log_likelihoods(
            posterior.add_outlier_component(priors, _OUTLIER_SHARE), units.of(held)
        )
        folds.append((held, priors))
    return ModeTrial(labels, folds, scores)
