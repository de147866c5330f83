import math
from types import SimpleNamespace

import numpy as np
import pytest

from tests.contract.cases import two_phase
from tests.support.plants import LINER, plant_of
from tests.support.shared import ROOT
from wearwatch.evaluation.simulation import Simulation
from wearwatch.evaluation.surprises import surprising_unit
from wearwatch.models.base import SimulatedUnit
from wearwatch.plant import load_plant

WEIBULL = {
    "costs": {"inspection": 0, "preventive": 1, "failure": 5},
    "model": {"kind": "proportional-hazards", "shape": 2.5, "scale": 1000},
    "policy": {"kind": "risk-limit"},
}


def run(table, **options):
    return Simulation(plant_of(table).types["part"], **options).run()


def agrees(strategy, value):
    return abs(strategy.cost_rate - value) < 3.5 * strategy.standard_error


def test_age_replacement_costs_what_theory_says():
    found, mean = run(WEIBULL, lives=2000), 1000 * math.gamma(1.4)
    assert agrees(found.strategy("wearwatch"), 0.00346204)
    assert agrees(found.strategy("run-to-failure"), 5 / mean)
    assert agrees(found.strategy("foresight"), 1 / mean)
    assert found.strategy("age").cost_rate == pytest.approx(0.00346204, rel=0.04)
    assert found.strategy("wearwatch").coverage_90 == pytest.approx(0.9, abs=0.025)


def test_the_standard_error_is_the_scatter_between_seeds():
    found = [run(WEIBULL, lives=100, seed=seed).strategies[:2] for seed in range(16)]
    for strategies in zip(*found, strict=True):
        scatter = np.std([each.cost_rate for each in strategies], ddof=1)
        stated = np.mean([each.standard_error for each in strategies])
        assert stated == pytest.approx(scatter, rel=0.4)


def test_minimal_repair_costs_what_theory_says():
    table = WEIBULL | {
        "repairable": True,
        "costs": {"inspection": 0, "preventive": 4, "failure": 1},
        "model": {"kind": "proportional-intensity", "shape": 2, "scale": 10},
    }
    # (4 + (T/10)²) / T is least at T = 20.
    found = run(table, lives=300)
    assert agrees(found.strategy("wearwatch"), 0.4) and agrees(found.strategy("age"), 0.4)
    assert found.strategy("foresight").cost_rate < 0.36


def test_wangs_base_case():
    found = Simulation(load_plant(ROOT / "examples/wang.toml").types["bearing"], lives=400).run()
    assert agrees(found.strategy("wearwatch"), 9.39)
    assert agrees(found.strategy("run-to-failure"), 19.70)
    assert agrees(found.strategy("age"), 16.45)
    assert agrees(found.strategy("foresight"), 6.57)


def test_the_time_unit_changes_nothing():
    hours, seconds = (run(two_phase.cases(unit)["paper"].table, lives=40) for unit in (1, 3600))
    for one, other in zip(hours.strategies, seconds.strategies, strict=True):
        assert (one.failures, one.inspections) == (other.failures, other.inspections)
        assert one.cost_rate == pytest.approx(3600 * other.cost_rate, rel=1e-4)


class SteadyWear(SimulatedUnit):
    """Reads its age, and fails at 100."""

    failure_age = 100.0

    def __init__(self, rng):
        pass

    def read(self, age):
        return [age]


@pytest.mark.parametrize("gauge", [{"failure_level": 100}, {}])
@pytest.mark.parametrize("surprise", ["faster", "knee", "step"])
def test_a_surprise_has_the_stated_size_and_fails_at_the_same_wear(surprise, gauge):
    model, ages = SimpleNamespace(simulate=SteadyWear, **gauge), np.arange(0.0, 100, 0.05)
    for seed in range(20):
        unit = surprising_unit(model, surprise, [seed])
        wear = np.array([unit.read(age)[0] for age in ages])
        onset = ages[np.argmax(wear > ages + 1e-9)]
        assert 60 <= onset <= 90.1
        assert unit.read(unit.failure_age)[0] == pytest.approx(100)
        if surprise == "step":
            assert 3 <= wear[-1] - ages[-1] <= 8
        else:
            assert 1.19 <= (100 - onset) / (unit.failure_age - onset) <= 3.05
            assert (np.ptp(np.diff(wear[ages > onset])) > 1e-6) == (surprise == "knee")


def test_surprises_meet_the_same_parts_and_rules_as_the_undisturbed_run():
    simulation = Simulation(plant_of(LINER).types["part"], lives=30)
    usual, *surprised = simulation.with_surprises()
    assert usual.strategies == simulation.run().strategies
    for each in surprised:
        assert [s.setting for s in each.strategies] == [s.setting for s in usual.strategies]
        ratio = usual.strategy("foresight").cost_rate / each.strategy("foresight").cost_rate
        assert 0.73 < ratio < 0.99
