"""Age replacement and minimal repair, against Vlok (2006), quadrature and simulation."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, optimize, stats

from wearwatch.calculators.age import AgeReplacement, best_age
from wearwatch.calculators.minimal_repair import MinimalRepair
from wearwatch.distributions import Weibull
from wearwatch.distributions.gamma import Gamma
from wearwatch.distributions.lognormal import Lognormal


def by_quadrature(peer, objective, bounds):
    """The age that minimises objective(survival, uptime), and the minimum."""
    found = optimize.minimize_scalar(
        lambda age: objective(peer.sf(age), integrate.quad(peer.sf, 0, age)[0]), bounds=bounds
    )
    return found.x, found.fun


@pytest.mark.parametrize(
    ("downtimes", "rate"), [((2 / 24, 8 / 24), 77.4138), ((0, 0), 77.5138), ((2, 8), 75.1827)]
)
def test_vloks_age_replacement(downtimes, rate):
    plan = AgeReplacement(Weibull(200, 2.5), 5000, 20000, *downtimes).cheapest()
    assert plan[:2] == pytest.approx((110.9894, rate), abs=1e-4)


@pytest.mark.parametrize("scale", [1e-6, 0.5, 1, 1000, 3.6e6, 1e15])
def test_the_best_age_at_any_scale(scale):
    plan = best_age(Weibull(scale, 2.5), 1, 5)
    assert plan.interval / scale == pytest.approx(0.493047, rel=1e-6)
    assert plan.cost_rate * scale == pytest.approx(3.46204, rel=1e-6)


@pytest.mark.parametrize(
    ("life", "peer"),
    [
        (Weibull(200, 2.5), stats.weibull_min(2.5, scale=200)),
        (Gamma(40, 5), stats.gamma(5, scale=40)),
        (Lognormal(200, 0.4), stats.lognorm(0.4, scale=200)),
    ],
)
def test_downtimes_move_the_best_age(life, peer):
    problem = AgeReplacement(life, 1, 5, 3, 40)
    cheapest = by_quadrature(
        peer, lambda r, up: (r + 5 * (1 - r)) / (up + 3 * r + 40 * (1 - r)), (20, 300)
    )
    assert problem.cheapest()[:2] == pytest.approx(cheapest, rel=1e-4)
    age, negated = by_quadrature(peer, lambda r, up: -up / (up + 3 * r + 40 * (1 - r)), (20, 300))
    plan = problem.most_available()
    assert (plan.interval, plan.availability) == pytest.approx((age, -negated), rel=1e-4)


@pytest.mark.parametrize(
    ("life", "failure_cost"),
    [
        (Weibull(100, 1), 50),
        (Weibull(100, 0.6), 50),
        (Weibull(100, 3), 1),
        (Weibull(100, 3), 0.5),
        (Weibull(100, 1.01), 1.5),
        (Gamma(100, 1), 50),
        (Gamma(1e-5, 0.02), 2),
        (Lognormal(100, 1.5), 5),
    ],
)
def test_never_where_replacing_early_gains_nothing(life, failure_cost):
    plan = best_age(life, 1, failure_cost)
    assert plan[:2] == (math.inf, pytest.approx(failure_cost / life.mean()))


@given(shape=st.floats(1.05, 200), digits=st.floats(0.01, 9))
def test_no_age_is_cheaper(shape, digits):
    problem = AgeReplacement(Weibull(1, shape), 1, 10**digits)
    searched = min(problem.at(age).cost_rate for age in np.geomspace(1e-9, 50, 1000))
    assert problem.cheapest().cost_rate <= searched * (1 + 1e-8)


def test_vloks_minimal_repair():
    problem = MinimalRepair(0.0015 ** (-1 / 1.7), 1.7, 500, 8000)
    assert problem.by_age() == pytest.approx((288.767, 67.281, 22.857), abs=1e-3)
    assert problem.by_count()[1:] == pytest.approx((65.883, 22), abs=1e-3)


def test_replacing_by_count_agrees_with_simulation():
    plan = MinimalRepair(10, 2.5, 1, 7).by_count()
    ages = 10 * np.random.default_rng(1).gamma(plan.failures, size=200_000) ** (1 / 2.5)
    assert plan.cost_rate == pytest.approx((7 + plan.failures - 1) / ages.mean(), rel=2e-3)


@given(shape=st.floats(1.1, 10), replacement=st.floats(0.1, 100))
def test_no_count_is_cheaper(shape, replacement):
    problem = MinimalRepair(1, shape, 1, replacement)
    searched = problem.cost_rate_by_count(np.arange(1.0, 2000)).min()
    assert problem.by_count().cost_rate == pytest.approx(searched, rel=1e-9)


@pytest.mark.parametrize(("shape", "rate"), [(1, 0.5), (0.7, 0)])
def test_a_system_that_does_not_worsen_is_never_replaced(shape, rate):
    problem = MinimalRepair(10, shape, 5, 80)
    assert problem.by_age()[:2] == problem.by_count()[:2] == (math.inf, rate)
