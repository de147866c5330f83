"""The live two-phase model, against closed forms and its own simulated units."""

import math
from dataclasses import replace

import numpy as np
import pytest

from wearwatch.models.fitting import FitError, FitHints, History, Repair
from wearwatch.models.two_phase import TwoPhase

KEYS = {"mean_time_to_defect": 6.0, "delay_mean": 2.0, "delay_sd": 1.0}
ALONE = TwoPhase(**KEYS)
COMPETING = TwoPhase(**KEYS, mean_time_to_other_failure=12)
HINTS = FitHints(("play",))


def after(model, *results):
    state = model.initial_state()
    for age, value in results:
        state = model.update(state, age, [value])
    return state


def test_no_fault_found_counts_as_a_pass():
    state = ALONE.after_no_fault_found(after(ALONE, (1, 0), (3, 1)), 4)
    assert state == after(ALONE, (4, 0))


def test_the_mean_life_of_a_part_that_has_just_passed():
    assert ALONE.life(after(ALONE, (50, 0)), 50).mean() == pytest.approx(8, rel=1e-3)


@pytest.mark.parametrize(
    ("results", "age"), [([(1, 0)], 4), ([(1, 0), (3, 1)], 3), ([(1, 0), (3, 1), (4, 1)], 4.5)]
)
def test_life_and_futures_agree_with_the_parts_that_had_the_same_findings(results, age):
    rng, count = np.random.default_rng(1), 1_000_000
    delay = COMPETING.phases().delay
    onset = rng.exponential(6, count)
    failure = onset + delay.scale * rng.weibull(delay.shape, count)
    failure = np.minimum(failure, rng.exponential(12, count))
    alike = failure > age
    for at, defect in results:
        alike &= (onset <= at) == defect
    remaining, onset = failure[alike] - age, onset[alike] - age
    ahead = np.quantile(remaining, [0.1, 0.5, 0.9])
    sound = np.mean(np.minimum(onset, remaining)[:, None] > ahead, axis=0)

    state = after(COMPETING, *results)
    assert COMPETING.life(state, age).survival(ahead) == pytest.approx([0.9, 0.5, 0.1], abs=0.01)
    assert COMPETING.time_to_defect(state, age).survival(ahead) == pytest.approx(sound, abs=0.01)
    futures = COMPETING.sample_futures(state, age, ahead, 20_000, rng)
    working = futures.remaining[:, None] > ahead
    assert working.mean(axis=0) == pytest.approx([0.9, 0.5, 0.1], abs=0.015)
    passes = working & (futures.readings[:, :, 0] == 0)
    assert passes.mean(axis=0) == pytest.approx(sound, abs=0.015)


@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal", "truncated-normal"])
@pytest.mark.parametrize("results", [[], [(0, 1)], [(1, 1)], [(1e8, 1)]])
@pytest.mark.parametrize("sd", [0.01, 1.9])
def test_a_part_that_outlives_all_expectation_keeps_a_life(family, results, sd):
    model = TwoPhase(**KEYS | {"delay_distribution": family, "delay_sd": sd})
    life = model.life(after(model, *results), 1e9)
    assert 0 < life.quantile(0.05) < life.quantile(0.95) < math.inf


@pytest.mark.parametrize("family", ["weibull", "gamma", "lognormal"])
@pytest.mark.parametrize("results", [[], [(0, 1)], [(1, 1)]])
def test_the_widest_delay_allowed_gives_a_life(family, results):
    model = TwoPhase(**KEYS | {"delay_distribution": family, "delay_sd": 200})
    assert 0 < model.life(after(model, *results), 1).mean() < math.inf


def test_repairs():
    state = after(ALONE, (1, 0), (3, 1))
    means = [ALONE.life(ALONE.repair(state, 4, e), 4).mean() for e in (-0.5, 0, 0.5, 1)]
    assert means == sorted(set(means))
    assert means[1] == ALONE.life(state, 4).mean()
    assert means[3] == ALONE.life(ALONE.initial_state(), 0).mean()
    assert not ALONE.defective(ALONE.update(ALONE.repair(state, 4, 0.5), 5, [0]))


def inspected(model, count, interval=2.5, until=15.0, unit=1.0):
    """Simulated parts, of which every other one is left to fail after its defect is found."""
    rng, histories = np.random.default_rng(3), []
    for number in range(count):
        part = model.simulate(rng)
        end = min(part.failure_age, until)
        ages = np.arange(interval, end, interval)
        values = np.array([part.read(age) for age in ages]).reshape(-1, 1)
        found = np.flatnonzero(values[:, 0] == model.reading(True))
        if number % 2 and len(found):
            ages, values, end = ages[: found[0] + 1], values[: found[0] + 1], ages[found[0]]
        failed = end == part.failure_age
        histories.append(History(str(number), ages * unit, values, end * unit, failed))
    return histories


@pytest.mark.parametrize("model", [ALONE, COMPETING, TwoPhase(**KEYS, defect_side="below")])
def test_fit_recovers_the_parameters(model):
    fitted = TwoPhase.fit(inspected(model, 600), HINTS)
    assert fitted.model.model_fields_set >= set(KEYS)
    assert (fitted.model.defect_level, fitted.model.defect_side) == (0.5, model.defect_side)
    assert len(fitted.standard_errors) == 3 + (model is COMPETING)
    for name, error in fitted.standard_errors.items():
        assert getattr(fitted.model, name) == pytest.approx(getattr(model, name), abs=3 * error)
        assert error < 0.2 * getattr(model, name)


def test_fit_does_not_depend_on_the_time_unit():
    one, other = (TwoPhase.fit(inspected(ALONE, 60, unit=unit), HINTS).model for unit in (1, 3.6e6))
    assert other.delay_mean == pytest.approx(3.6e6 * one.delay_mean, rel=1e-4)


def test_fit_reads_a_repaired_asset_as_one_part_after_another():
    parts = inspected(ALONE, 60)
    starts = np.cumsum([0, *(part.end_age for part in parts)])
    ages = np.concatenate([part.ages + at for part, at in zip(parts, starts, strict=False)])
    values = np.concatenate([part.values for part in parts])
    repairs = tuple(
        Repair(at, 1.0, part.failed) for part, at in zip(parts, starts[1:], strict=True)
    )
    whole = History("a", ages, values, starts[-1], False, repairs=repairs)
    expected = TwoPhase.fit(parts, HINTS).log_likelihood
    assert TwoPhase.fit([whole], HINTS).log_likelihood == pytest.approx(expected, abs=1e-3)


def test_fit_refuses_what_it_cannot_learn_from():
    parts, rng = inspected(ALONE, 60), np.random.default_rng(1)
    with pytest.raises(FitError, match="3 failures"):
        TwoPhase.fit([replace(part, failed=False) for part in parts], HINTS)
    for noise in (rng.random, lambda shape: rng.random(shape).round()):
        with pytest.raises(FitError, match="pass/fail signal"):
            TwoPhase.fit([replace(part, values=noise(part.values.shape)) for part in parts], HINTS)
    with pytest.raises(FitError, match="pass/fail signal"):
        TwoPhase.fit([], HINTS)
