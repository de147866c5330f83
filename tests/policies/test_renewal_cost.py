"""The criteria and both intervals against independent simulations of Wang's cases."""

import numpy as np
import pytest
from pydantic import ValidationError

from tests.contract.cases.delay_time import cases
from tests.support.plants import LINER, Asset, plant_of
from tests.support.shared import ROOT, reference
from wearwatch.evaluation.simulation import Simulation
from wearwatch.history.closed_loop.parts import SimulatedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.plant import load_plant
from wearwatch.policies.base import DecisionContext
from wearwatch.policies.renewal_cost.rollout import Rollout

BASE = cases(1)["paper"].table
VARIANTS = {
    "base": {},
    "cf3000": {"costs": BASE["costs"] | {"failure": 3000}},
    "cf9000": {"costs": BASE["costs"] | {"failure": 9000}},
    "ah051": {"model": BASE["model"] | {"delay": {"scale": 1 / 0.051, "shape": 1.67}}},
}
EXAMPLE = [(25, 3.1), (50, 2.9), (75, 3.0), (100, 7.1), (120, 10.2)]


def policy(**keys):
    return {"kind": "renewal-cost"} | keys


def type_of(**keys):
    return plant_of(BASE, **keys).types["part"]


def situation_after(readings):
    model = type_of().model
    state = model.initial_state()
    for age, value in readings:
        state = model.update(state, age, [value])
    return DecisionContext(state, age, model.life(state, age), len(readings))


def advice_after(readings, **keys):
    asset = Asset(BASE, **keys)
    for age, value in readings:
        asset.read(age, value)
    return asset.advice


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("criterion", [1, 2, 3, 4, 5])
def test_the_static_cost_rates(variant, criterion):
    case = reference(f"wang.static.{variant}/exact")
    # The reference's own grid of replacement times, to which criteria 4 and 5 are sensitive.
    part, step = type_of(**VARIANTS[variant]), 0.5 if variant == "ah051" else 1.0
    rollout = Rollout.on_grid(part.model, part.terms, criterion, step, 3.3 * part.model.delay.scale)
    for interval in (15, 25, 50):
        row = case["inputs"]["intervals"].index(interval)
        expected, margin = (case[key][row][criterion - 1] for key in ("recomputed", "abs_tol"))
        assert rollout.from_new(round(interval / step)) == pytest.approx(expected, abs=margin)


@pytest.mark.parametrize("interval", [18, 20, 22, 25])
def test_the_precise_rates_of_the_first_criterion(interval):
    expected = reference(f"wang.precise.{interval}")["recomputed"][0]
    assert type_of().planner.static_rate(interval) == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize(
    ("variant", "best"), [("base", 20), ("cf3000", 32), ("cf9000", 16), ("ah051", 11)]
)
def test_a_new_part_is_checked_at_the_best_static_interval(variant, best):
    assert advice_after([], **VARIANTS[variant]).next_inspection_in == pytest.approx(best, rel=0.15)


@pytest.mark.parametrize("abnormal", [1, 2])
def test_the_dynamic_interval_and_its_curve(abnormal):
    situation, part = situation_after(EXAMPLE[: 3 + abnormal]), type_of()
    best, curve = (reference(f"wang.dynamic.exact_{abnormal}.{key}") for key in ("best", "curve"))
    decision = part.planner.decide(situation)
    assert decision.next_inspection_in == pytest.approx(best["recomputed"], abs=best["abs_tol"])
    assert decision.next_inspection_in == type_of().planner.decide(situation).next_inspection_in
    rollout = Rollout.on_grid(part.model, part.terms, 1, 1.0, situation.life.quantile(0.999))
    for interval in (3, 5, 7, 10, 12, 15, 18, 25, 30, 50):
        rate = rollout.after_detection(situation.life, situation.age, 3 + abnormal, interval)
        assert rate == pytest.approx(curve["recomputed"][str(interval)], abs=curve["abs_tol"])


def test_the_static_model_keeps_its_interval_and_orders_the_replacement_within_it():
    static = policy(interval=25, after_detection="static")
    assert advice_after(EXAMPLE[:4], policy=static).next_inspection_in == 25
    advice, life = advice_after(EXAMPLE, policy=static), situation_after(EXAMPLE).life
    ahead = np.linspace(0.1, 25, 250)
    rates = [(2150 + 4000 * life.failure_by(x)) / (120 + life.restricted_mean(x)) for x in ahead]
    assert advice.action == "replace"
    assert advice.replace_in == pytest.approx(ahead[np.argmin(rates)], abs=0.4)


def test_the_fifth_criterion_replaces_at_a_quantile():
    fifth = policy(criterion=5, interval=50, after_detection="static")
    expected = situation_after(EXAMPLE).life.quantile(2000 / 8000)
    assert advice_after(EXAMPLE, policy=fifth).replace_in == pytest.approx(expected, abs=0.3)


def test_the_interval_counts_from_the_last_check():
    asset = Asset(BASE, policy=policy(interval=25))
    asset.read(25, 3.0)
    asset.read(35)
    assert asset.advice.next_inspection_in == 15


def test_a_lead_time_brings_the_order_forward():
    assert advice_after(EXAMPLE).action == "inspect"
    assert 15 <= advice_after(EXAMPLE, lead_time=19.5).replace_in <= 22
    assert advice_after(EXAMPLE, lead_time=30).replace_in == 0
    near = advice_after(EXAMPLE[:4], lead_time=25)
    assert near.next_inspection_in + 25 < near.replace_in


def test_free_readings_put_off_the_order_until_it_is_due():
    free = {"costs": BASE["costs"] | {"inspection": 0}, "lead_time": 5}
    asset, age = Asset(BASE, **free), 0
    while asset.advice.action != "replace":
        assert asset.advice.next_inspection_in > 0
        age += 1
        asset.read(
            age, 3 + age / 1000 if age < 100 else 7.069 + 27.09 * np.exp((age - 200) * 0.052)
        )
    assert 185 < age + max(asset.advice.replace_in, 5) < 199


def test_a_failure_that_costs_no_more_is_awaited():
    assert advice_after(EXAMPLE, costs=BASE["costs"] | {"failure": 2000}).action == "none"


def test_a_model_with_no_delay_time_is_refused():
    with pytest.raises(ValidationError, match="needs a delay from defect to failure"):
        plant_of(LINER, policy=policy())


def wang():
    return load_plant(ROOT / "examples/wang.toml").types["bearing"]


def test_the_base_case_costs_9_39_through_the_monitor():
    found = Simulation(wang(), lives=600).run().strategy("wearwatch")
    assert abs(found.cost_rate - 9.39) < 2 * found.standard_error < 0.35


def test_through_the_monitor_criteria_1_and_3_are_best_and_4_is_worst():
    def rate(criterion):
        bearing = wang().changed(policy=wang().policy.model_dump() | {"criterion": criterion})
        driver, rng = ClosedLoopRunner(bearing, 300), np.random.default_rng(0)
        units = [bearing.model.simulate(rng) for _ in range(150)]
        runs = [driver.drive(SimulatedPart(unit, False, np.inf, np.inf)) for unit in units]
        cost = sum(2000 + 4000 * run.failures + 30 * len(run.inspected_at) for run in runs)
        return cost / sum(run.end_age for run in runs)

    ranked = sorted([1, 2, 3, 4, 5], key=rate)
    assert set(ranked[:2]) == {1, 3}
    assert ranked[-1] == 4
