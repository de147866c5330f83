import math

import numpy as np
import pytest
from pydantic import ValidationError
from scipy.linalg import expm

from tests.support.plants import LINER, Asset, plant_of
from tests.support.proportional import LEVELS, PUMP, RATES
from wearwatch.calculators.age import best_age
from wearwatch.distributions import Weibull


def table(model, costs, **keys):
    return {
        "signals": [f"z{n}" for n in range(len(model.get("coefficients", [])))],
        "costs": dict(zip(("inspection", "preventive", "failure"), costs, strict=True)),
        "model": model,
        "policy": {"kind": "risk-limit"},
    } | keys


def weibull(shape, scale, **keys):
    return {"kind": "proportional-hazards", "shape": shape, "scale": scale} | keys


def repaired(shape, scale, efficiency):
    return weibull(shape, scale, kind="proportional-intensity", repair_efficiency=efficiency)


def limit_of(kind):
    return plant_of(kind).types["part"].planner.limit(0.0)


def followed(kind, lives, hazard=None):
    """The cost rate, and its error, of parts that are run by the limit one event at a time."""
    asset_type = plant_of(kind).types["part"]
    model, costs, lead_time = asset_type.model, asset_type.costs, asset_type.lead_time
    limit, rng = asset_type.planner.limit(0.0), np.random.default_rng(7)
    paid, lasted = np.zeros((2, lives))
    for life in range(lives):
        unit, state, age = model.simulate(rng), model.initial_state(), 0.0
        look, end = limit.interval or math.inf, math.inf
        while True:
            order = age + model.time_to_hazard(state, age, hazard or limit.hazard) - lead_time
            if end == math.inf and order <= min(look, unit.failure_age):
                look, end = math.inf, max(order, age) + lead_time
            age = min(look, end, unit.failure_age)
            if age == end:
                paid[life] += costs.preventive
                break
            if age == look:
                paid[life] += costs.inspection
                state, look = model.update(state, age, unit.read(age)), look + limit.interval
                continue
            paid[life] += costs.failure
            if not asset_type.repairable:
                break
            unit.repair(age, None)
            state = model.after_failure(state, age)
        lasted[life] = age
    rate = paid.sum() / lasted.sum()
    return rate, np.std(paid - rate * lasted) / lasted.mean() / math.sqrt(lives)


@pytest.mark.parametrize("scale", [0.5, 1000, 3.6e6])
def test_with_no_covariates_it_is_age_replacement(scale):
    kind = table(weibull(2.5, scale), (0, 1, 5))
    advice = Asset(kind).advice
    assert advice.action == "replace"
    assert advice.replace_in * 1000 / scale == pytest.approx(493.047, abs=1e-3)
    assert limit_of(kind).cost_rate * scale / 1000 == pytest.approx(0.00346204, abs=1e-8)


@pytest.mark.parametrize(("shape", "failure"), [(1.3, 10), (2, 1e6), (12, 1.5), (40, 100)])
def test_it_agrees_with_the_age_planner(shape, failure):
    plan = best_age(Weibull(7, shape), 1, failure)
    advice = Asset(table(weibull(shape, 7), (0, 1, failure))).advice
    assert advice.replace_in == pytest.approx(plan.interval, rel=1e-3)


def test_a_fixed_covariate_gives_each_site_its_own_best_age():
    asset = Asset(table(weibull(2.5, 1000, coefficients=[2], behaviour=["fixed"]), (0, 1, 5)))
    assert asset.advice.action == "inspect"
    asset.read(10, 0.67)
    assert asset.advice.action == "replace"
    assert asset.advice.replace_in + 10 == pytest.approx(493.047 * math.exp(-1.34 / 2.5), rel=1e-5)


def test_the_limit_is_makis_and_jardines_fixed_point():
    step, ages = 0.5, np.arange(0.25, 2500, 0.5)
    hazards = 2 * ages[:, None] / 2000**2 * np.exp(LEVELS)
    move = expm((RATES - np.diag(RATES.sum(axis=1))) * step)
    rate = 0.01
    for _ in range(8):
        alive, failures, uptime = np.eye(3)[0], 0.0, 0.0
        for hazard in hazards:
            alive = alive * (8 * hazard < rate)
            failures, uptime = failures + alive @ hazard * step, uptime + alive.sum() * step
            alive = alive * np.exp(-hazard * step) @ move
        rate = (1 + 8 * failures) / uptime
    limit = limit_of(table(PUMP, (0, 1, 9)))
    assert limit.cost_rate == pytest.approx(rate, rel=0.04)
    assert limit.hazard == pytest.approx(rate / 8, rel=0.05)


WATCHED = table(PUMP, (0.02, 1, 9), lead_time=30)
MENDED = table(repaired(2.5, 100, 0.2), (0, 3, 1), repairable=True, lead_time=10)


@pytest.mark.parametrize(
    "kind",
    [
        WATCHED,
        WATCHED | {"policy": {"kind": "risk-limit", "interval": 150}},
        WATCHED | {"model": PUMP | {"shape": 0.8, "scale": 20_000}},
        MENDED,
        MENDED | {"model": repaired(2.5, 100, -0.1)},
    ],
    ids=["best interval", "given interval", "falling baseline", "imperfect", "worse than old"],
)
def test_the_cost_rate_is_that_of_simulated_parts(kind):
    rate, error = followed(kind, 1200)
    assert error < 0.06 * rate
    assert limit_of(kind).cost_rate == pytest.approx(rate, abs=3 * error)


@pytest.mark.parametrize(
    ("kind", "wrong"), [(WATCHED, 4), (MENDED, 1.7)], ids=["watched", "mended"]
)
def test_a_lower_or_a_higher_limit_costs_more(kind, wrong):
    hazard = limit_of(kind).hazard
    low, best, high = (followed(kind, 600, hazard * factor)[0] for factor in (1 / wrong, 1, wrong))
    assert best < min(low, high)


def test_minimal_repair_gives_vloks_age_and_cost():
    kind = table(repaired(1.7, 0.0015 ** (-1 / 1.7), 0), (0, 8000, 500), repairable=True)
    asset = Asset(kind)
    asset.record("failure", 100)
    assert asset.advice.replace_in + 100 == pytest.approx(288.767, abs=1e-3)
    assert limit_of(kind).cost_rate == pytest.approx(67.2812, abs=1e-4)


def test_perfect_repair_gives_age_replacement_from_the_last_failure():
    kind = table(repaired(2.5, 1000, 1), (0, 1, 5), repairable=True)
    asset = Asset(kind)
    asset.record("failure", 300)
    assert asset.advice.replace_in == pytest.approx(493, rel=0.05)
    assert limit_of(kind).cost_rate == pytest.approx(0.003462, rel=0.02)


@pytest.mark.parametrize(
    "kind",
    [
        table(weibull(1, 100), (0, 1, 50)),
        table(weibull(0.5, 100), (0, 1, 50)),
        table(weibull(3, 100), (0, 5, 5)),
        table(repaired(0.8, 100, 0), (0, 1, 50), repairable=True),
        table(repaired(1, 100, 0.5), (0, 1, 50), repairable=True),
        table(repaired(2, 100, 0.7), (0, 20, 1), repairable=True),
    ],
)
def test_where_replacing_does_not_pay_it_says_so(kind):
    asset = Asset(kind)
    assert asset.advice.action == "none"
    asset.read(1000)
    assert asset.advice.action == "none"


def test_a_bad_enough_reading_calls_for_replacement_though_age_never_does():
    asset = Asset(table(weibull(1, 100, coefficients=[1]), (0, 1, 5)))
    asset.read(10, 0.1)
    assert asset.advice.action == "none"
    assert asset.read(20, 1.0) == ["replacement.recommended"]


def test_the_order_goes_out_a_lead_time_ahead():
    policy = {"kind": "risk-limit", "interval": 20}
    asset = Asset(table(PUMP, (0.01, 1, 9), lead_time=100, policy=policy))
    for age in range(20, 2000, 20):
        asset.read(age, 0.0)
        if asset.advice.action == "replace":
            break
        assert asset.advice.next_inspection_in == 20
    assert 100 < asset.advice.replace_in <= 120
    assert asset.published.action == "replace"


def test_a_lead_time_beyond_the_best_age_sets_the_age():
    assert Asset(table(weibull(2.5, 1000), (0, 1, 5), lead_time=700)).advice.replace_in == 700


def test_dearer_inspections_are_rarer_until_age_alone_decides():
    cheap, dear, absurd = (limit_of(table(PUMP, (cost, 1, 9))) for cost in (0.002, 0.05, 5))
    assert cheap.interval < dear.interval
    assert cheap.cost_rate < dear.cost_rate < absurd.cost_rate
    pump = plant_of(table(PUMP, (5, 1, 9))).types["part"].model
    plan = best_age(pump.life(pump.initial_state(), 0), 1, 9)
    advice = Asset(table(PUMP, (5, 1, 9))).advice
    assert (advice.action, advice.next_inspection_in) == ("replace", None)
    assert advice.replace_in == pytest.approx(plan.interval, rel=0.05)


def test_a_model_with_no_hazard_is_refused_on_loading():
    with pytest.raises(ValidationError, match="needs the hazard"):
        plant_of(LINER, policy={"kind": "risk-limit"})


def test_a_fixed_age_takes_the_place_of_the_limit():
    table = {
        "signals": [],
        "costs": {"inspection": 0, "preventive": 1, "failure": 5},
        "model": {"kind": "proportional-hazards", "scale": 1000, "shape": 2.5},
    }
    part = Asset(table, policy={"kind": "risk-limit", "replace_at": 300})
    for age, due in [(100, 200), (350, 0)]:
        part.read(age)
        assert (part.advice.action, part.advice.replace_in) == ("replace", due)
    assert (
        Asset(table, policy={"kind": "risk-limit", "replace_at": "failure"}).advice.action == "none"
    )
