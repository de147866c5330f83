"""Fitting a `signature` model to a fleet's histories."""

import math
from collections.abc import Iterable, Sequence
from typing import TypeVar

import numpy as np

from wearwatch.distributions import Floats
from wearwatch.models.fitting import FitError, FitHints, Fitted, History
from wearwatch.models.signature.fit import cross_validation, em, regime_detection
from wearwatch.models.signature.fit.initial_estimates import (
    InitialEstimates,
    initial_estimates,
    wear_scores,
)
from wearwatch.models.signature.fit.training_data import Flags, Indices, TrainingData, gather
from wearwatch.models.signature.likelihood import ModePrior
from wearwatch.models.signature.model import Signature
from wearwatch.models.signature.parameters import Mode, Numbers, Regime
from wearwatch.models.signature.sufficient_statistics import Sums, kept_rates, summed

Kind = TypeVar("Kind", bound=Signature)

_LEAST_FAILURES, _ENOUGH_FAILURES, _LEAST_READINGS = 4, 10, 4
_MOST_SIGNALS, _MOST_MARKERS = 48, 8
_ROUNDS = 40
# A signal helps to identify the operating regime if its level differs between regimes by this many
# times its noise.
_MARKS = 1.0


def fit(kind: type[Kind], histories: Sequence[History], hints: FitHints) -> Fitted[Kind]:
    if hints.repairable:
        raise FitError("the signature model is for parts that a failure ends, not repairable ones")
    if not hints.signals or not histories:
        raise FitError("the signature model needs readings of one signal at least")
    fleet, names, notes = _usable_signals(gather(histories), np.array(hints.signals))
    regime = regime_detection.discover(fleet)
    first = initial_estimates(fleet, regime)
    worn, marker = _roles(fleet, first, names, notes)
    wearing = fleet.with_signals(worn)
    found = first if worn.all() else initial_estimates(wearing, regime)

    units = _units(wearing, found)
    trial = cross_validation.choose_modes(units)
    priors, failures, log_likelihood = em.estimate(units, trial.labels, _ROUNDS)
    order = np.argsort([-prior.share for prior in priors], kind="stable")
    priors, failures = [priors[mode] for mode in order], failures[order]
    unfamiliar = float(f"{0.5 / (failures.sum() + 2):.2g}")
    rows = dict(fleet.units())

    def sums_until(unit: int, age: float) -> Sums:
        return _sums(fleet, found, units.sums.rates, [(rows.get(unit, slice(0)), age)])

    confidence, coverage = cross_validation.calibrate(units, trial, unfamiliar, sums_until)
    kept = worn | marker
    tables = _Tables(fleet.with_signals(kept), regime, found, worn[kept])
    model = kind(
        noise=_significant(tables.noise),
        noise_span=_significant(tables.widened(found.span, float(np.median(found.span)))),
        resolution=_significant(first.resolution[kept], 2),
        confidence=round(confidence, 3),
        unfamiliar=unfamiliar,
        regime_dwell=regime_detection.dwell(fleet, regime) if regime.any() else None,
        modes=tuple(
            tables.mode(prior, count) for prior, count in zip(priors, failures, strict=True)
        ),
        regimes=tables.regimes(),
    )

    if regime.any():
        told = f", told by {_listed(names[marker])} too" if marker.any() else ""
        notes.append(f"Found {regime.max() + 1} operating regimes{told}.")
    notes += [
        f"The {failures.sum():.0f} failures are best explained by {len(priors)} failure mode(s). "
        f"In cross-validation, {coverage:.0%} of the 90% intervals held the true life.",
        "A signal's importance is its share of what the signals tell about wear.",
    ]
    if any(history.repairs for history in histories):
        notes.append("Readings after a unit's first repair were left out.")
    return Fitted(
        model,
        tuple(names[kept].tolist()),
        log_likelihood + _noise_log_likelihood(found),
        _standard_errors(model.modes),
        dict(zip(names[worn].tolist(), _importance(priors, units).tolist(), strict=True)),
        tuple(notes),
        _warnings(model.modes, coverage),
    )


def _usable_signals(
    fleet: TrainingData, names: np.ndarray
) -> tuple[TrainingData, np.ndarray, list[str]]:
    failures = np.count_nonzero(fleet.failed)
    if failures < _LEAST_FAILURES:
        raise FitError(
            f"the signature model needs {_LEAST_FAILURES} failures at least, and about "
            f"{_ENOUGH_FAILURES} to be useful; the records hold {failures}"
        )
    followed = np.zeros(len(names))
    for unit, rows in fleet.units():
        if fleet.failed[unit]:
            followed += np.sum(~np.isnan(fleet.values[rows]), axis=0) >= _LEAST_READINGS
    rare = followed < _LEAST_FAILURES
    if rare.all():
        raise FitError(
            f"the signature model needs {_LEAST_READINGS} readings of a signal on each of "
            f"{_LEAST_FAILURES} units that failed"
        )
    constant, clock = np.zeros((2, len(names)), dtype=bool)
    for signal in np.flatnonzero(~rare):
        present = np.flatnonzero(~np.isnan(fleet.values[:, signal]))
        pairs = np.diff(fleet.unit[present]) == 0
        pace = np.diff(fleet.values[present, signal])[pairs] / np.diff(fleet.ages[present])[pairs]
        constant[signal] = not pace.any()
        clock[signal] = pace.any() and np.ptp(np.quantile(pace, [0.02, 0.98])) < 1e-3 * abs(
            np.median(pace)
        )
    reasons = {"too seldom read": rare, "constant": constant, "only a count of age": clock}
    notes = [
        f"Left out as {why}: {_listed(names[out])}." for why, out in reasons.items() if out.any()
    ]
    usable = ~(rare | constant | clock)
    if not usable.any():
        raise FitError("no signal changes during a unit's life, except with its age")
    return fleet.with_signals(usable), names[usable], notes


def _roles(
    fleet: TrainingData, found: InitialEstimates, names: np.ndarray, notes: list[str]
) -> tuple[Flags, Flags]:
    """Mark the signals that show wear, and those that only identify the operating regime."""
    shows_wear, strength = wear_scores(fleet, found)
    if not shows_wear.any():
        raise FitError("no signal changes as failure nears by more than its noise explains")
    worn = _strongest(shows_wear, strength, _MOST_SIGNALS)
    apart = np.std(found.level, axis=0) / np.median(found.noise, axis=0)
    marker = _strongest(~shows_wear & (apart > _MARKS), apart, _MOST_MARKERS)
    for why, out in (
        ("showing no wear", ~shows_wear & ~marker),
        (f"weaker than the best {_MOST_SIGNALS}", shows_wear & ~worn),
    ):
        if out.any():
            notes.append(f"Left out as {why}: {_listed(names[out])}.")
    return worn, marker


def _strongest(allowed: Flags, strength: Floats, most: int) -> Flags:
    rank = np.argsort(np.argsort(np.where(allowed, -strength, np.inf), kind="stable"))
    return allowed & (rank < most)


def _units(fleet: TrainingData, found: InitialEstimates) -> em.Units:
    growth, start, rise, _ = found.curves
    growth = np.where(np.isnan(growth), np.nanmedian(growth[fleet.failed]), growth)
    curves = np.stack([start, rise], axis=1)
    low, usual, high = np.nanquantile(curves[fleet.failed], [0.1, 0.5, 0.9], axis=0)
    curves = np.clip(
        np.where(np.isnan(curves), usual, curves), 3 * low - 2 * high, 3 * high - 2 * low
    )
    fastest = float(np.quantile((growth / fleet.end)[fleet.failed], 0.95))
    rates = kept_rates(float(fleet.end.max()), 3 * fastest)
    rows = dict(fleet.units())
    spans = [(rows.get(unit, slice(0)), float(end)) for unit, end in enumerate(fleet.end)]
    sums = _sums(fleet, found, rates, spans)
    return em.Units(sums, fleet.end, fleet.failed, fleet.entry, fleet.count, growth, curves)


def _sums(
    fleet: TrainingData, found: InitialEstimates, rates: Floats, spans: list[tuple[slice, float]]
) -> Sums:
    """Sum up the readings in each span, which is one unit's rows and the last age to include."""
    last = np.zeros(len(spans))
    weight, value = np.zeros((2, len(spans), len(rates), found.wear.shape[1]))
    for index, (rows, until) in enumerate(spans):
        if count := int(np.searchsorted(fleet.ages[rows], until, side="right")):
            own = (each[rows][:count] for each in (fleet.ages, found.weight, found.wear))
            weight[index], value[index] = summed(rates, *own)
            last[index] = fleet.ages[rows][count - 1]
    return Sums(rates, last, weight, value)


class _Tables:
    """Converts the estimates from multiples of each signal's noise to the signals' own units."""

    def __init__(
        self, fleet: TrainingData, regime: Indices, found: InitialEstimates, worn: Flags
    ) -> None:
        self._worn = worn
        self._share = np.bincount(regime) / len(regime)
        shape = (len(self._share), len(worn))
        self._level, self._gain, self._noise = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._level[:, worn], self._gain[:, worn] = found.level, found.gain
        self._noise[:, worn] = found.noise
        for signal in np.flatnonzero(~worn):
            column = fleet.values[:, signal]
            for each in range(shape[0]):
                own = column[(regime == each) & ~np.isnan(column)]
                low, middle, high = np.nanquantile(own if len(own) else column, [0.05, 0.5, 0.95])
                self._level[each, signal], self._noise[each, signal] = middle, (high - low) / 3.3
            least = 0.02 * np.std(self._level[:, signal]) or np.nanstd(column)
            self._noise[:, signal] = np.maximum(self._noise[:, signal], least)
        self.noise = np.array(_significant(np.sqrt(self._share @ self._noise**2), 4))
        self._origin = self._level[0] if shape[0] == 1 else np.zeros(len(worn))

    def widened(self, worn_only: Floats, others: float = 0.0) -> Floats:
        full = np.full(len(self._worn), others)
        full[self._worn] = worn_only
        return full

    def mode(self, prior: ModePrior, failures: float) -> Mode:
        def own_units(row: Floats, origin: Floats | float = 0.0) -> Numbers:
            return _to_noise(origin + self.widened(row) * self.noise, self.noise)

        start, rise = np.sqrt(prior.scatter[::2])
        return Mode(
            share=round(prior.share, 4),
            failures=round(max(float(failures), 1.0), 1),
            life=prior.life,
            life_spread=round(prior.life_spread, 4),
            growth=round(min(max(prior.rate * prior.life, 0.01), 1000), 4),
            growth_spread=round(prior.rate_spread, 4),
            growth_slope=round(prior.rate_slope, 3),
            start=own_units(prior.effects[0, 0], self._origin),
            rise=own_units(prior.effects[1, 0]),
            start_spread=own_units(start),
            rise_spread=own_units(rise),
            correlation=tuple(self.widened(prior.scatter[1] / (start * rise)).round(3).tolist()),
            start_factors=tuple(map(own_units, prior.effects[0, 1:])),
            rise_factors=tuple(map(own_units, prior.effects[1, 1:])),
        )

    def regimes(self) -> tuple[Regime, ...]:
        if len(self._share) == 1:
            return ()
        return tuple(
            Regime(
                share=_significant([share])[0],
                level=_to_noise(level, noise),
                gain=_significant(gain / self.noise, 4),
                noise=_significant(noise / self.noise),
            )
            for share, level, gain, noise in zip(
                self._share, self._level, self._gain, self._noise, strict=True
            )
        )


def _significant(numbers: Iterable[float], digits: int = 4) -> Numbers:
    return tuple(float(f"{number:.{digits}g}") for number in numbers)


def _to_noise(numbers: Floats, noise: Floats) -> Numbers:
    """Round to about a thousandth of the noise, so that the plant file stays readable."""
    return tuple(
        round(float(number), 2 - math.floor(math.log10(size))) + 0.0
        for number, size in zip(numbers, noise, strict=True)
    )


def _noise_log_likelihood(found: InitialEstimates) -> float:
    """The part of the log-likelihood that does not depend on the failure modes."""
    constant = np.log(2 * math.pi * np.mean(found.noise**2, axis=0))
    return float(-np.sum(found.weight * (found.wear**2 + constant)) / 2)


def _importance(priors: Sequence[ModePrior], units: em.Units) -> Floats:
    """Each signal's share of the information on wear, measured as rise² / variance of the rise."""
    readings = np.mean(units.sums.weight[units.failed, 0], axis=0)
    worth = sum(
        prior.share
        * prior.effects[1, 0] ** 2
        / (prior.variance()[1] + 100 / np.maximum(readings, 1e-3))
        for prior in priors
    )
    return np.asarray(worth / np.sum(worth))


def _standard_errors(modes: Sequence[Mode]) -> dict[str, float]:
    """Conservative standard errors, which count only the failed units of each mode."""
    total = sum(mode.failures for mode in modes)
    errors: dict[str, float] = {}
    for index, mode in enumerate(modes):
        root = math.sqrt(mode.failures)
        growth_spread = math.hypot(mode.growth_spread, (1 + mode.growth_slope) * mode.life_spread)
        own = {
            "life": mode.life * mode.life_spread / root,
            "life_spread": mode.life_spread / (math.sqrt(2) * root),
            "growth": mode.growth * growth_spread / root,
            "growth_spread": mode.growth_spread / (math.sqrt(2) * root),
            "growth_slope": min(mode.growth_spread / (mode.life_spread * root), 0.5),
        }
        if len(modes) > 1:
            own["share"] = math.sqrt(mode.share * (1 - mode.share) / total)
        errors |= {f"modes.{index}.{key}": error for key, error in own.items()}
    return errors


def _warnings(modes: Sequence[Mode], coverage: float) -> tuple[str, ...]:
    warnings = []
    failures = round(sum(mode.failures for mode in modes))
    if failures < _ENOUGH_FAILURES:
        warnings.append(
            f"Only {failures} failures: the signature is rough, and a way of failing that is not "
            "among them will not be recognised."
        )
    for mode in modes:
        if mode.failures < _LEAST_FAILURES - 0.5:
            warnings.append(
                f"About {mode.share:.0%} of the units wear in a way that has ended in only "
                f"{mode.failures:.0f} failure(s) so far, so their remaining lives are rough."
            )
    if coverage < 0.75:
        warnings.append(
            f"In cross-validation the 90% intervals held the true life only {coverage:.0%} of the "
            "time, so the signals do not follow the model's curve well."
        )
    return tuple(warnings)


def _listed(names: np.ndarray) -> str:
    shown = ", ".join(names[:12].tolist())
    return shown if len(names) <= 12 else f"{shown} and {len(names) - 12} more"
