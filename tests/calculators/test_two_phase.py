"""The inspection planner, against Coolen and Dekker (1995), closed forms and simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from tests.support.shared import reference, references
from wearwatch.calculators.two_phase import TwoPhaseProblem
from wearwatch.distributions import Weibull
from wearwatch.distributions.moments import FROM_MOMENTS, weibull_sd
from wearwatch.distributions.two_phase import Phases

DELAY = Weibull(2.25, 2)
BEARING = TwoPhaseProblem(
    mean_time_to_defect=30,
    delay_mean=DELAY.mean(),
    delay_sd=weibull_sd(DELAY),
    mean_time_to_other_failure=60,
    inspection_cost=20,
    preventive_cost=120,
    failure_cost=2000,
    other_failure_cost=2000,
)
TABLE_2 = {
    60: [(1.984, 59.25), (1.454, 57.77), (1.108, 59.11)],
    120: [(2.052, 59.62), (1.476, 57.76), (1.116, 59.07)],
    240: [(2.221, 60.59), (1.522, 57.78), (1.131, 58.97)],
}


def test_the_bearing_example():
    best, by_age = BEARING.best(), BEARING.age_replacement()
    assert (best.interval, best.rates.total) == pytest.approx((1.4751, 57.7641), abs=1e-4)
    assert BEARING.inspecting_every(math.inf).rates.total == pytest.approx(93.889, abs=1e-3)
    assert (by_age.interval, by_age.rates.total) == pytest.approx((5.0317, 93.5335), abs=1e-3)
    assert by_age.rates[:4] == pytest.approx((0, 21.36, 38.84, 33.33), abs=0.01)
    assert (best.rates.caught, by_age.rates.caught) == pytest.approx((0.871, 0.372), abs=1e-3)


@pytest.mark.parametrize("preventive", TABLE_2)
@pytest.mark.parametrize(("column", "failure"), list(enumerate([1000, 2000, 4000])))
def test_table_2(preventive, column, failure):
    believed = replace(BEARING, preventive_cost=preventive, failure_cost=failure)
    interval, rates = BEARING.planned_as(believed)
    printed = TABLE_2[preventive][column]
    assert interval == pytest.approx(printed[0], abs=0.003)
    assert rates.total == pytest.approx(printed[1], abs=0.03)
    recomputed = reference(f"coolen.table2.{preventive}.{failure}")["recomputed"]
    assert (interval, rates.total) == pytest.approx(recomputed, abs=5e-4)


@pytest.mark.parametrize(
    ("family", "case"),
    [("weibull", "weib_ms"), ("gamma", "gamma"), ("truncated-normal", "tnorm")],
)
def test_delays_from_mean_and_standard_deviation(family, case):
    interval, rates = replace(BEARING, delay_mean=2, delay_sd=1, delay_distribution=family).best()
    expected = reference(f"coolen.example.{case}")["recomputed"]
    assert (interval, rates.total) == pytest.approx(expected, abs=1e-4)


def test_how_a_cycle_ends():
    for case in references("coolen.probabilities"):
        inputs = case["inputs"]
        ends = Phases(inputs["lam"], DELAY, inputs["eta"]).endings(np.array([float(inputs["t"])]))
        sound, defective, failed, _, length = case["recomputed"]
        assert np.ravel(ends) == pytest.approx([sound, defective, failed, length], abs=1e-7)


def test_theorem_1_in_the_example():
    assert BEARING.cycle.theorem_threshold() == pytest.approx(433.4627, abs=1e-3)
    assert BEARING.cycle.break_even_failure_cost() == pytest.approx(433.4627, abs=1e-3)


@pytest.mark.parametrize(("to_defect", "sound_share"), [(4, 0.75), (1, 0), (0.5, 0)])
def test_theorem_1_with_an_exponential_delay_and_no_other_failures(to_defect, sound_share):
    problem = replace(
        BEARING,
        mean_time_to_defect=to_defect,
        delay_mean=1,
        delay_sd=1,
        mean_time_to_other_failure=math.inf,
    )
    visit = 20 * sound_share + 120 * (1 - sound_share)
    assert problem.cycle.theorem_threshold() == pytest.approx((1 + to_defect) * visit)


@pytest.mark.parametrize("family", FROM_MOMENTS)
@pytest.mark.parametrize("keys", [{}, {"lead_time": 1}, {"mean_time_to_defect": 1}])
def test_inspection_pays_only_above_the_break_even_cost(family, keys):
    problem = replace(BEARING, delay_distribution=family, **keys)
    cost = problem.cycle.break_even_failure_cost()
    assert replace(problem, failure_cost=0.98 * cost).best().interval == math.inf
    assert replace(problem, failure_cost=1.02 * cost).best().interval < math.inf


def test_a_lead_time_agrees_with_simulation():
    rng, count, interval, lead_time = np.random.default_rng(1), 1_000_000, 1.5, 0.7
    onset, other = rng.exponential(4, count), rng.exponential(6, count)
    failure = onset + 2.25 * rng.weibull(2, count)
    stop = np.where(onset < interval, interval + lead_time, interval)
    length = np.minimum(stop, np.minimum(failure, other))
    cost = np.where(length < stop, 2000, np.where(onset < interval, 120, 20))
    problem = replace(
        BEARING, mean_time_to_defect=4, mean_time_to_other_failure=6, lead_time=lead_time
    )
    rate = problem.inspecting_every(interval).rates.total
    assert rate == pytest.approx(cost.sum() / length.sum(), rel=0.005)


def powers(low, high):
    return st.floats(low, high).map(lambda power: 10**power)


@given(
    family=st.sampled_from(["weibull", "gamma", "lognormal"]),
    to_defect=powers(-1, 4),
    sd=powers(-2.5, 1),
    to_other=powers(-1, 5),
    failure=powers(2.2, 7),
    unit=powers(-6, 9),
)
def test_no_interval_is_cheaper_in_any_time_unit(family, to_defect, sd, to_other, failure, unit):
    def problem(unit):
        return replace(
            BEARING,
            delay_distribution=family,
            mean_time_to_defect=to_defect * unit,
            delay_mean=unit,
            delay_sd=sd * unit,
            mean_time_to_other_failure=to_other * unit,
            failure_cost=failure,
            other_failure_cost=0,
        )

    searched = problem(1.0).cycle.cost_rate(np.geomspace(1e-4, 1e6, 600)).min()
    assert problem(unit).best().rates.total * unit <= searched * (1 + 1e-4)
    assert problem(unit).best().rates.total * unit == pytest.approx(
        problem(1.0).best().rates.total, rel=1e-5
    )


def test_the_sensitivity_table_prices_each_wrong_input():
    rows = {(row.input, row.assumed): row for row in BEARING.sensitivity()}
    assert rows["failure_cost", 1000][2:] == pytest.approx((2.052, 59.612, 0.032), abs=1e-3)
    assert rows["mean_time_to_other_failure", 30].loss < 1e-4
    assert ("delay_distribution", "gamma") in rows


def test_the_sensitivity_table_leaves_out_what_cannot_exist():
    assumed = [row.assumed for row in replace(BEARING, delay_sd=3).sensitivity()]
    assert "lognormal" in assumed
    assert "truncated-normal" not in assumed
