"""The simple rules as candidates of `fit`. All lives are simulated."""

import warnings
from dataclasses import replace

import numpy as np
import pytest

from tests.fitting.fleets import COSTS, followed
from tests.support.lives import life, wearing_fleet
from tests.support.plants import plant_of
from wearwatch.api.fit_result import FitResult
from wearwatch.fitting import FitOptions, model_fit, plant_text, propose, refit
from wearwatch.fitting.model_selection import age_alone
from wearwatch.fitting.simple_rules import AgeRule, AlarmRule
from wearwatch.fitting.strategies import with_rule
from wearwatch.history.build import Histories
from wearwatch.history.closed_loop.costs import cost_rate
from wearwatch.models import MODELS
from wearwatch.models.base import Model
from wearwatch.models.fitting import FitHints
from wearwatch.plant import parse_plant


def by_age(ends, failure_cost=5):
    lives = tuple(life(min(end, 400), end < 400, name=f"p{n}") for n, end in enumerate(ends))
    options = FitOptions(inspection_cost=0, preventive_cost=1, failure_cost=failure_cost, folds=0)
    return propose(Histories(lives, ()), options)


@pytest.mark.parametrize(("failure_cost", "least"), [(3, 3 / 190), (8, 1 / 40)])
def test_a_failure_free_period_and_then_a_constant_hazard(failure_cost, least):
    """The cost rate is 1/40 at the end of that period, and failure_cost/190 with no replacement."""
    ends = 40 + np.random.default_rng(0).exponential(150, 1000)
    policy = by_age(ends, failure_cost).asset_type.policy
    assert policy.kind == "fixed-schedule"
    age = policy.replace_at or np.inf
    failing = -np.expm1(-max(age - 40, 0) / 150)
    assert (1 + (failure_cost - 1) * failing) / (min(age, 40) + 150 * failing) < 1.04 * least


def test_weibull_lives_get_an_age_that_costs_little_more_than_the_true_best():
    rng = np.random.default_rng(0)
    ages = np.linspace(0, 400, 4001)[1:]
    surviving = np.exp(-((ages / 300) ** 2.5))
    rates = (5 - 4 * surviving) / (0.1 * surviving.cumsum())
    excess = []
    for _ in range(8):
        part = by_age(300 * rng.weibull(2.5, 100)).asset_type
        age = 1 / followed(part, Histories((life(1e6),), ()))[0]
        excess.append(np.interp(age, ages, rates) / rates.min() - 1)
    assert np.mean(excess) < 0.02


def test_the_choice_is_explained_in_money():
    proposal = by_age([300, 301, 303, 304, 306])
    (row,) = FitResult(plant_text({"part": proposal}), {"part": proposal}).to_dicts()
    age, weibull = row["strategies"]
    assert age["strategy"] == "replacement at 296 hours"
    assert 1 / 296 < age["cost_rate"] < 1.05 / 296 < weibull["cost_rate"]
    for rate in (age["cost_rate"], weibull["cost_rate"]):
        assert f"{1000 * rate:.3g}" in row["explanation"]
    assert "in 1,000 hours" in row["explanation"]


@pytest.mark.parametrize(
    ("rule", "inspection"),
    [
        (AgeRule(70), 0.1),
        (AlarmRule("wear", 0, 1, 8.5), 0),
        (AlarmRule("wear", 0, -1, -1.5, in_a_row=3), 0),
        (AlarmRule("wear", 0, 1, 9, replace_at=97), 0),
        (AlarmRule("wear", 0, 1, 8, interval=10, first=65), 0.1),
        (AlarmRule("wear", 0, 1, 5, interval=60, first=40), 0.1),
    ],
)
def test_the_monitor_does_what_the_rule_was_priced_for(rule, inspection):
    lives = wearing_fleet(12)
    if getattr(rule, "direction", 1) < 0:
        lives = [replace(each, values=10 - each.values) for each in lives]
    table = {
        "costs": {"inspection": inspection, "preventive": 1, "failure": 5},
        "lead_time": 2,
        "model": {"kind": "proportional-hazards", "shape": 4, "scale": 110},
        "policy": {"kind": "risk-limit"},
    }
    part = with_rule(plant_of(table).types["part"], rule)
    priced = rule.apply(lives, part.terms)
    rate, failures = followed(part, Histories(tuple(lives), ("wear",)))
    assert failures == priced.failure_count
    assert rate == pytest.approx(float(cost_rate(priced, part.terms)))


def noisy_fleet(count, seed):
    """Lives of much the same length, with ten signals that wander and say nothing."""
    rng = np.random.default_rng(seed)
    lives = []
    for number, end in enumerate(rng.normal(60, 6, count)):
        values = 50 + rng.normal(0, 1, (int(end), 10)).cumsum(axis=0)
        bare = life(end, name=f"p{number}")
        lives.append(replace(bare, ages=np.arange(int(end), dtype=float), values=values))
    return Histories(tuple(lives), tuple(f"s{n}" for n in range(10)))


def test_signals_that_say_nothing_do_not_displace_the_age():
    part = propose(noisy_fleet(6, 2), FitOptions(**COSTS, folds=0)).asset_type
    rate, failures = followed(part, noisy_fleet(40, 1))
    # Running to failure costs 5/60, and the best age about 1/43.
    assert not part.signals and not part.limits and failures <= 1 and rate < 1 / 35


def two_modes(count, seed):
    """Half of the parts fail early, after a fall in a signal. The rest wear out unannounced."""
    rng, lives = np.random.default_rng(seed), []
    for number in range(count):
        end = rng.uniform(20, 70) if number % 2 else rng.normal(100, 2)
        ages = np.arange(0, end)
        values = rng.normal(100, 0.3, len(ages)) - 6 * (number % 2) * (ages > end - 6)
        lives.append(life(end, True, np.c_[ages, values], f"p{number}"))
    return Histories(tuple(lives), ("flow",))


@pytest.fixture
def without_signal_models(monkeypatch):
    """They are slow to fit, and suit no failure that comes in two such ways."""
    monkeypatch.setattr(model_fit, "candidates_for", lambda _, hints, *rest: [age_alone(hints)])


@pytest.mark.usefixtures("without_signal_models")
def test_an_alarm_and_an_age_each_catch_what_the_other_misses():
    part = propose(two_modes(16, 0), FitOptions(**COSTS, folds=0)).asset_type
    assert 70 < part.policy.replace_at < 98 and part.limits["flow"].falls
    rate, failures = followed(part, two_modes(20, 1))
    assert failures == 0 and rate < 1 / 55


@pytest.mark.usefixtures("without_signal_models")
def test_a_refit_relies_on_no_alarm_level_that_the_users_limits_would_overwrite():
    lives, options = two_modes(16, 0), FitOptions(**COSTS, folds=0)
    written = parse_plant(plant_text({"part": propose(lives, options)})).types["part"]
    edited = written.changed(limits={"flow": {"alarm": 50, "falls": True}})
    part = refit(edited, lives)
    assert part.limits == edited.limits
    # With the age that suited the alarm, all ten early failures would get through.
    assert followed(part, two_modes(20, 1))[1] < 6


def test_parts_that_still_run_count_against_an_age_that_two_failures_suggest():
    def part(end, seen, name):
        ages = np.arange(0, seen, 5.0)
        wear = 10 * ages / end + np.random.default_rng(end).normal(0, 0.3, len(ages)).cumsum() / 2
        return life(seen, seen == end, np.c_[ages, wear], name)

    failed = [part(100, 100, "a"), part(101, 101, "b")]
    running = [part(end, 40, f"p{end}") for end in (50, 60, 75, 130)]
    options = FitOptions(failure_level=10, inspection_cost=1, preventive_cost=50, failure_cost=500)
    proposal = propose(Histories((*failed, *running), ("wear",)), options)
    ages = [each.asset_type.policy for each in proposal.strategies if "replacement" in each.name]
    assert proposal.asset_type.policy.kind == "lookahead" and ages[0].replace_at < 60


def test_a_fit_that_overflows_on_the_way_warns_of_nothing(monkeypatch):
    def overflowing(*_):
        return np.exp(np.float64(1000))

    monkeypatch.setattr("wearwatch.models.base.resolve_name", lambda _: overflowing)
    with warnings.catch_warnings(action="error"):
        assert Model.fit.__func__(MODELS["two-phase"], [], FitHints(())) == np.inf
