from dataclasses import replace

import numpy as np
import pytest

from tests.fitting.fleets import COSTS, bearings, followed
from tests.support.lives import wearing_fleet
from wearwatch.fitting import FitOptions, propose
from wearwatch.history.build import Histories


def fitted(fleet, **options):
    return propose(fleet, FitOptions(**COSTS | options))


def test_healthy_running_gives_a_baseline_that_catches_failures():
    proposal = propose(bearings(6, failures=0, speeds=True), FitOptions(lead_time=2))
    part = proposal.asset_type
    assert not part.has_model and part.costs is None and not proposal.warnings
    assert (part.baseline.signals, part.baseline.context) == (("rms",), ("rpm",))
    assert "With 5 recorded failures" in " ".join(proposal.more_data)
    unseen = bearings(10, seed=1, speeds=True)
    rate, failures = followed(part, unseen)
    assert failures == 0 and rate < 1.15 / np.mean([life.end_age for life in unseen.histories])


@pytest.mark.parametrize("failures", [1, 2, 4])
def test_a_few_failures_leave_the_preset_alarm_alone(failures):
    part = fitted(bearings(6, failures=failures)).asset_type
    assert not part.has_model and part.baseline.alarm_ratio is None


def test_a_typical_life_adds_a_forecast_and_no_early_replacement():
    fleet, unseen = bearings(4, failures=1), bearings(8, seed=1)
    alone, both = (fitted(fleet, typical_life=life).asset_type for life in (None, 400))
    assert 150 < both.model.life(both.model.initial_state(), 0.0).quantile(0.5) < 400
    assert followed(both, unseen) == pytest.approx(followed(alone, unseen))


def test_a_tuned_alarm_lets_a_harmless_step_pass():
    untuned, tuned = (
        fitted(bearings(count, step=3), model="baseline").asset_type for count in (4, 10)
    )
    unseen = bearings(12, seed=1, step=3)
    rate, failures = followed(tuned, unseen)
    assert failures == 0 and rate < 0.5 * followed(untuned, unseen)[0]


def test_a_signal_that_shows_no_failure_is_pointed_out():
    fleet = bearings(6, failures=0)
    lives = [replace(life, failed=True, end_age=life.end_age + 1) for life in fleet.histories]
    proposal = fitted(replace(fleet, histories=tuple(lives)), model="baseline")
    assert "would have missed 6 of 6 failures" in " ".join(proposal.warnings)


def test_the_safety_net_catches_what_the_model_has_not_seen():
    rng = np.random.default_rng(0)

    def with_hum(lives, surge=np.inf):
        hums = [np.where(x.ages > surge, 9, 1) * rng.normal(1, 0.02, len(x.ages)) for x in lives]
        lives = [replace(x, values=np.c_[x.values, h]) for x, h in zip(lives, hums, strict=True)]
        return Histories(tuple(lives), ("wear", "hum"))

    part = fitted(with_hum(wearing_fleet(8)), model="power-wear", folds=0).asset_type
    bare, usual = part.changed(baseline=None, sensors={}), with_hum(wearing_fleet(6, seed=1))
    assert part.signals == ("wear",)
    assert followed(part, usual)[0] <= 1.02 * followed(bare, usual)[0]
    sudden = with_hum([replace(x, failed=True) for x in wearing_fleet(4, 2, stop=70)], surge=40)
    assert (followed(part, sudden)[1], followed(bare, sudden)[1] > 0) == (0, True)


def test_no_baseline_is_kept_beside_a_model_whose_failures_it_cannot_see():
    lives = [replace(each, values=each.values + 500) for each in wearing_fleet(10)]
    proposal = fitted(Histories(tuple(lives), ("wear",)), model="degradation", folds=0)
    assert proposal.asset_type.has_model and proposal.asset_type.baseline is None


@pytest.mark.parametrize(("count", "model"), [(2, "auto"), (8, "baseline")])
def test_a_signal_that_falls_gets_an_alarm_relative_to_its_own_level(count, model):
    def pumps(count, seed):
        """Flow halves at the end of life, from a level that differs threefold between pumps."""
        rng, fleet = np.random.default_rng(seed), bearings(count, seed)
        lives = [
            replace(life, values=rng.uniform(50, 150) * life.values[:, :1] ** -0.25)
            for life in fleet.histories
        ]
        return Histories(tuple(lives), ("delivery",))

    part, unseen = fitted(pumps(count, 0), model=model).asset_type, pumps(10, 1)
    rate, failures = followed(part, unseen)
    assert 0.5 < part.baseline.alarm_below["delivery"] < 0.95
    assert failures == 0 and rate < 1.15 / np.mean([life.end_age for life in unseen.histories])


def test_an_alarm_is_added_for_the_failures_that_a_model_cannot_see():
    def fleet(count, seed):
        """Every third part overheats and fails while it is little worn."""
        rng, lives = np.random.default_rng(seed), []
        for number, life in enumerate(wearing_fleet(count, seed)):
            end = life.end_age * (1.0 if number % 3 else rng.uniform(0.3, 0.6))
            kept = np.flatnonzero(life.ages < end)
            heat = rng.normal(40, 1, len(kept))
            heat[-2:] += 0 if number % 3 else 50
            values = np.c_[life.values[kept], heat]
            lives.append(replace(life, ages=life.ages[kept], values=values, end_age=end))
        return Histories(tuple(lives), ("wear", "heat"))

    strategies = fitted(fleet(15, 0), failure_level=10, folds=0).strategies
    both, alone = (each for each in strategies if "model's advice" in each.name)
    assert both.asset_type.policy == alone.asset_type.policy
    assert 43 < both.asset_type.limits["heat"].alarm < 90
    assert followed(both.asset_type, fleet(9, 1))[1] == 0 < alone.cycles.failure_count
