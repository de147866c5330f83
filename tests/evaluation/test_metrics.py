"""Cost rates and baselines, against closed forms and published values."""

import math

import numpy as np
import pytest

from tests.support.lives import life
from tests.support.shared import shared
from wearwatch.fitting import rule_search, simple_rules
from wearwatch.fitting.simple_rules import AgeRule, AlarmRule
from wearwatch.history.build import build_fleet
from wearwatch.history.closed_loop.costs import Cycles, cost_rate, coverage
from wearwatch.history.closed_loop.runner import CheckedForecast
from wearwatch.history.folds import split
from wearwatch.ingest import read_inputs
from wearwatch.policies.base import Costs, Economics

COSTS = Costs(inspection=0, preventive=1, failure=5)
TERMS = Economics(COSTS)


def rate(rule, lives, terms=TERMS):
    return float(cost_rate(rule.apply(lives, terms), terms))


def test_a_suspension_hands_its_weight_to_longer_lives():
    # The lives of 10, 30 and 40 get the weights 1/4, 3/8 and 3/8.
    lives = [life(10), life(20, failed=False), life(30), life(40)]
    assert rate(AgeRule(math.inf), lives) == pytest.approx(5 / (2.5 + 70 * 3 / 8))
    assert rate(AgeRule(35), lives) == pytest.approx((5 * 5 / 8 + 3 / 8) / (2.5 + 65 * 3 / 8))


def test_outlasting_the_records_is_no_free_ending():
    assert rate(AgeRule(math.inf), [life(10, failed=False)] * 3) == pytest.approx(1 / 10)


@pytest.mark.parametrize("late_entry", [False, True])
def test_censoring_and_late_entry_leave_the_rate_of_age_replacement(late_entry):
    rng = np.random.default_rng(0)
    fails, spans = 1000 * rng.weibull(2.5, 20_000), rng.uniform(0, 900, 20_000)
    entries = rng.uniform(-200, 600, 20_000).clip(0) * late_entry
    lives = [
        life(min(end, entry + span), end < entry + span, entry=entry)
        for end, span, entry in zip(fails, spans, entries, strict=True)
        if end > entry
    ]
    assert rate(AgeRule(493.047), lives) == pytest.approx(0.00346204, rel=0.03)


def test_repaired_failures_count_by_how_many_assets_were_in_view():
    lives = [life(10, False, breakdowns=[2]), life(20, False, breakdowns=[15, 18])]
    terms = Economics(COSTS, repairable=True)
    assert rate(AgeRule(math.inf), lives, terms) == pytest.approx((5 * (1 / 2 + 2) + 1) / 20)
    assert rate(AgeRule(16), lives, terms) == pytest.approx((5 * (1 / 2 + 1) + 1) / 16)


def test_foresight_sits_through_an_early_failure_that_is_cheap_to_repair():
    terms = Economics(Costs(inspection=0, preventive=10, failure=1), repairable=True)
    cycles = simple_rules.foresight([life(53, False, breakdowns=[1, 50, 51, 52])], terms)
    assert float(cost_rate(cycles, terms)) == pytest.approx(11 / 50)


def test_a_bootstrap_weight_is_a_repeated_life():
    lives = [life(10), life(20, failed=False), life(30), life(40, failed=False)]
    weighted = cost_rate(AgeRule(math.inf).apply(lives, TERMS), TERMS, np.array([2.0, 1, 3, 0]))
    repeated = [lives[0]] * 2 + [lives[1]] + [lives[2]] * 3
    assert float(weighted) == pytest.approx(rate(AgeRule(math.inf), repeated))


def test_a_fixed_interval_pays_for_each_look_and_sees_no_later_reading():
    terms = Economics(Costs(inspection=0.1, preventive=1, failure=5), lead_time=1)
    lives = [life(20, readings=[(age, age) for age in range(1, 20, 2)])]
    # Looks at 4, 8 and 12 find 3, 7 and 11.
    assert rate(AlarmRule("wear", 0, 1, 8, 4), lives, terms) == pytest.approx(1.3 / 13)
    assert rate(AlarmRule("wear", 0, 1, 16, 4), lives, terms) == pytest.approx(5.4 / 20)


def test_tuning_finds_the_known_best_age():
    lives = [life(end) for end in 1000 * np.random.default_rng(0).weibull(2.5, 5000)]
    assert rule_search.tune(lives, [], TERMS)["age"].age == pytest.approx(493, rel=0.15)


def test_an_alarm_can_be_on_a_falling_signal():
    lives = [life(n, readings=[(a, 9 - 9 * a / n) for a in range(n)]) for n in (20, 30, 50, 80)]
    alarm = rule_search.tune(lives, ["wall"], TERMS)["threshold"]
    assert alarm.direction == -1 and not alarm.apply(lives, TERMS).failed.any()


def test_the_best_alarm_on_femto_matches_the_reference():
    files = [shared("data/femto/readings.csv"), shared("data/femto/events.csv")]
    lives = build_fleet(read_inputs(files), ["rms_h"], time_unit="s").histories
    terms = Economics(COSTS, lead_time=60)
    cycles = Cycles.joined(
        [
            rule_search.tune(training, ["rms_h"], terms)["threshold"].apply(held_out, terms)
            for training, held_out in split(lives, 17)
        ]
    )
    ratio = cost_rate(cycles, terms) / cost_rate(simple_rules.foresight(lives, terms), terms)
    # The figure moves by this much with the grid of levels that is tried.
    assert float(ratio) == pytest.approx(2.08, abs=0.08)
    assert cycles.failure_count == 2


def test_coverage_counts_hits_misses_and_parts_that_outlived_the_records():
    def forecast(actual, observed=True):
        return CheckedForecast(0, 10, 20, 30, actual, observed)

    assert coverage([forecast(15), forecast(5), forecast(35), forecast(35, False)]) == 1 / 4
    assert coverage([forecast(5), forecast(20, False)]) == pytest.approx(0.9 / 2)
    assert coverage([forecast(20, False)]) is None


def test_a_delayed_schedule_pays_for_no_inspection_before_its_first():
    terms = Economics(Costs(inspection=0.1, preventive=1, failure=5), lead_time=1)
    lives = [life(20, readings=[(age, age) for age in range(1, 20)])]
    # Inspections at 11, 13 and 15.
    rule = AlarmRule("wear", 0, 1, level=14, interval=2, first=11)
    assert rate(rule, lives, terms) == pytest.approx(1.3 / 16)


def test_a_relative_alarm_uses_the_parts_own_median_and_ignores_a_spike():
    values = [2, 50, 2, 2, 9, 2, 5, 5, 5, 5]
    lives = [life(20, readings=list(enumerate(values, start=1)))]
    ratio = AlarmRule("rms", 0, 1, level=2.5, learn_for=2, ratio=True, in_a_row=3)
    assert rate(ratio, lives) == pytest.approx(1 / 9)
    assert rate(AlarmRule("rms", 0, 1, level=7, learn_for=2), lives) == pytest.approx(1 / 5)


def test_a_relative_alarm_wins_where_each_part_has_its_own_level():
    rng, shares = np.random.default_rng(0), np.linspace(0.01, 0.99, 99)
    lives = [
        life(end, readings=np.column_stack([end * shares, size * (1 + 3 * shares**12)]))
        for end, size in zip(rng.lognormal(5, 0.4, 30), rng.lognormal(0, 1, 30), strict=True)
    ]
    rules = rule_search.tune(lives, ["rms"], TERMS)
    bound = float(cost_rate(simple_rules.foresight(lives, TERMS), TERMS))
    assert rules["relative-threshold"].ratio
    assert rate(rules["relative-threshold"], lives) < 1.05 * bound
    assert rate(rules["threshold"], lives) > 1.5 * bound


def test_the_delayed_schedule_on_virkler_matches_an_independent_search():
    files = [shared("data/virkler/readings.csv"), shared("data/virkler/events.csv")]
    lives = build_fleet(read_inputs(files), ["crack_mm"], time_unit="cycles").histories
    terms = Economics(Costs(inspection=1, preventive=50, failure=500))
    rule = rule_search.tune(lives, ["crack_mm"], terms)["delayed-interval"]
    assert 1e6 * rate(rule, lives, terms) == pytest.approx(215.8, rel=0.01)
