import tomllib
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import mannwhitneyu

from tests.contract.case import all_cases
from tests.support.lives import life, wearing_fleet
from tests.support.plants import LINER, Asset, plant_of
from wearwatch.errors import InputError
from wearwatch.fitting import FitOptions, model_selection, plant_text, propose
from wearwatch.fitting.diagnostics import mislabelled, separation
from wearwatch.fitting.scoring import Scorer
from wearwatch.fitting.sensor_limits import limits_for
from wearwatch.history.build import Histories
from wearwatch.models import MODELS
from wearwatch.plant import parse_plant


def weibull_lives(count, seed=0, unit=1.0, shape=3.0, stop=np.inf):
    ends = 100 * np.random.default_rng(seed).weibull(shape, count)
    return [life(min(e, stop) * unit, e < stop, name=f"p{n}") for n, e in enumerate(ends)]


def scored(lives, scale, shape=3.0):
    model = MODELS["proportional-hazards"](shape=shape, scale=scale)
    return Scorer(lives).score(model, [], [each.asset_id for each in lives])


@pytest.mark.parametrize("stop", [np.inf, 85])
def test_the_true_law_scores_best_with_or_without_suspensions(stop):
    lives = weibull_lives(1000, stop=stop)
    true = scored(lives, 100)
    assert true.coverage_90 == pytest.approx(0.9, abs=0.03)
    for wrong in [(85, 3), (120, 3), (100, 2), (100, 4.5)]:
        assert scored(lives, *wrong).excess_over(true)[0] > 0


def test_the_score_has_no_unit():
    hours, seconds = (scored(weibull_lives(30, unit=unit), 100 * unit) for unit in (1, 3600))
    assert seconds.loss == pytest.approx(hours.loss)


def test_a_gauge_gets_a_model_that_reads_it():
    proposal = propose(
        Histories(tuple(wearing_fleet(12)), ("wear",)), FitOptions(failure_level=10, folds=3)
    )
    assert proposal.asset_type.model.failure_level == 10
    assert proposal.choice.winner.skill > 0.3


def test_a_lone_asset_is_cross_validated_over_its_lives():
    lives = tuple(replace(each, asset_id="mill") for each in weibull_lives(20))
    proposal = propose(Histories(lives, ()), FitOptions())
    assert (proposal.counts["assets"], proposal.choice.winner.assets_scored) == (1, 20)


def test_a_signal_of_pure_noise_is_not_used():
    rng = np.random.default_rng(0)
    lives = [
        life(e.end_age, True, [(a, rng.normal(5)) for a in np.arange(0, e.end_age, 10)], e.asset_id)
        for e in weibull_lives(40)
    ]
    proposal = propose(Histories(tuple(lives), ("hum",)), FitOptions(folds=3))
    assert proposal.asset_type.signals == () and proposal.asset_type.has_model
    assert any("no signal improved" in warning for warning in proposal.warnings)


def test_folds_taken_several_at_a_time_give_the_same_scores(monkeypatch):
    sizes = []

    def in_turn(tasks, jobs, progress):
        sizes.append(len(tasks))
        return [task() for task in tasks]

    monkeypatch.setattr(model_selection, "run_all", in_turn)
    monkeypatch.setattr(model_selection, "_SLOW_FOLD_SECONDS", 0.0)
    fleet = Histories(tuple(weibull_lives(35)), ())
    one, three = (propose(fleet, FitOptions(jobs=jobs)).choice.winner for jobs in (1, 3))
    # Both stop at the third fold of seven failures, though the batch also held the fourth.
    assert sizes == [1, 1, 1, 1, 3]
    assert one.score == three.score and three.assets_scored == 21


def test_the_explanation_gives_the_tested_assets_as_a_share_of_all():
    explanation = propose(Histories(tuple(weibull_lives(35)), ()), FitOptions()).explanation
    assert "for 21 of the 35 assets (21 failures)" in explanation
    assert "the final fit uses them all" in explanation


def test_separation_is_the_rank_biserial_correlation():
    values = np.random.default_rng(0).poisson(np.linspace(3, 5, 100)).astype(float)
    above = mannwhitneyu(values[90:], values[:51]).statistic
    lives = [life(100, True, list(enumerate(values)))]
    assert separation(lives, 0) == pytest.approx(2 * above / (10 * 51) - 1)


def test_a_covariate_that_is_read_once_gets_a_policy_that_needs_no_more_readings():
    loads = np.random.default_rng(1).normal(size=80)
    lives = [
        life(each.end_age * np.exp(-load / 2), True, [(0, load)], each.asset_id)
        for each, load in zip(weibull_lives(80), loads, strict=True)
    ]
    part = propose(Histories(tuple(lives), ("load",)), FitOptions(folds=0)).asset_type
    assert (part.signals, part.policy.kind, part.baseline) == (("load",), "risk-limit", None)


def test_a_history_with_no_life_is_refused():
    with pytest.raises(InputError, match="no life"):
        propose(Histories((), ()), FitOptions())


def suspicions(lives, level=None):
    return " ".join(mislabelled(lives, ["wear"], None if level is None else 0, level))


def all_failed(lives):
    return [replace(each, failed=True) for each in lives]


@pytest.mark.parametrize("jitter", [0, 0.005, 0.015])
def test_a_replacement_schedule_recorded_as_failures_is_noticed(jitter):
    stops = 80 * np.random.default_rng(1).normal(1, jitter, 40)
    lives = [life(min(e.end_age, stop)) for e, stop in zip(weibull_lives(40), stops, strict=True)]
    assert "looks like a replacement schedule" in suspicions(lives)


@pytest.mark.parametrize(("count", "shape"), [(6, 3), (15, 8), (30, 1), (70, 15), (400, 15)])
def test_honest_failures_seldom_raise_suspicion(count, shape):
    assert sum(bool(suspicions(weibull_lives(count, s, shape=shape))) for s in range(40)) <= 1


def test_failures_far_short_of_the_level_are_noticed():
    assert "far short of the failure level" in suspicions(all_failed(wearing_fleet(stop=60)), 10)
    assert not suspicions(wearing_fleet(), 10) and not suspicions(wearing_fleet())


def test_failures_with_a_healthy_signal_are_noticed():
    rng = np.random.default_rng(0)

    def bearing(end, cut):
        ages = np.arange(0, cut * end, 2)
        values = 1 + 9 * np.exp((ages - end) / 10) + rng.normal(0, 0.1, len(ages))
        return life(cut * end, True, np.column_stack([ages, values]))

    ends = rng.uniform(100, 300, 20)
    assert not suspicions([bearing(end, 1) for end in ends])
    lives = [bearing(end, 1 if n % 2 else 0.6) for n, end in enumerate(ends)]
    assert "of 20 failures came with the readings still at a healthy level" in suspicions(lives)


def test_the_monitor_believes_the_spikes_and_plateaus_of_the_history():
    values = [1.0] * 50 + [1.1, 30.0, 1.2, 1.3]
    history = [life(99, True, list(enumerate(values, start=1)))]
    table = {
        "signals": ["hum"],
        "costs": LINER["costs"],
        "model": {"kind": "hazard-kalman", "shape": 2, "signal_scale": 100, "noise_variance": 1}
        | {"drift_scale": 1e-6, "initial_hazard": 0.01, "initial_variance": 1e-4},
        "policy": {"kind": "reliability", "target": 0.9},
    }
    limits = limits_for(history, ["hum"], plant_of(table).types["part"].model)

    def complaints(**keys):
        asset = Asset(table, **keys)
        events = [event for age, v in enumerate(values, start=1) for event in asset.read(age, v)]
        return events.count("sensor.suspect")

    assert complaints() > 0 and complaints(sensors=limits) == 0


@pytest.fixture(scope="module")
def proposal():
    return propose(Histories(tuple(weibull_lives(30)), ()), FitOptions(failure_cost=900, folds=0))


def test_made_up_costs_are_marked(proposal):
    lines = plant_text({"part": proposal}).splitlines()
    assert [line.split()[0] for line in lines if "PLACEHOLDER" in line] == [
        "inspection",
        "preventive",
    ]
    assert any(line.startswith("shape = ") and "standard error" in line for line in lines)


@pytest.mark.parametrize("name", all_cases(1))
def test_every_model_survives_being_written(proposal, name):
    part = plant_of(all_cases(1)[name].table).types["part"]
    written = parse_plant(plant_text({"part": replace(proposal, asset_type=part)})).types["part"]
    lives = [
        each.model.life(each.model.initial_state(), 0.0).quantile(0.5) for each in (part, written)
    ]
    assert lives[1] == pytest.approx(lives[0], rel=1e-4)
    assert written.policy == part.policy


def test_names_from_the_files_stay_text(proposal):
    name = 'x"\n[kafka]\nbrokers = "elsewhere'
    part = plant_of(LINER, signals=[name], sensors={name: {"max_step": 2}}).types["part"]
    table = tomllib.loads(
        plant_text({"part": replace(proposal, asset_type=part, warnings=(name,))})
    )
    assert list(table) == ["types"] and table["types"]["part"]["signals"] == [name]
