"""Planning only now and then orders a replacement as early as planning at every reading would."""

import random

import pytest

from tests.support.plants import GEARBOX, RING, Asset, ring_clearance
from wearwatch.monitor.decisions import announcer

WATCHED = RING | {"costs": RING["costs"] | {"inspection": 0}}
GAP = 24


@pytest.fixture
def plans(monkeypatch):
    """The ages at which the monitor planned for its events."""
    ages, decide = [], announcer.decide

    def noted(condition, rules):
        ages.append(condition.clock.age)
        return decide(condition, rules)

    monkeypatch.setattr(announcer, "decide", noted)
    return ages


@pytest.mark.parametrize("speed_up", [1, 1.5, 4])
@pytest.mark.parametrize("from_age", [2000, 6000])
def test_a_watched_part_is_ordered_in_time_with_few_plans(plans, speed_up, from_age):
    asset, rng, called_for = Asset(WATCHED), random.Random(from_age), None
    for age in range(GAP, 9000, GAP):
        worn_for = age + (speed_up - 1) * max(age - from_age, 0)
        asset.read(age, rng.gauss(ring_clearance(worn_for), 0.02))
        if called_for is None and worn_for > 6000 and asset.advice.action == "replace":
            called_for = age
        if asset.published.action == "replace":
            break
    assert called_for <= age <= called_for + GAP
    assert worn_for + speed_up * RING["lead_time"] < 7600
    assert len(plans) < age / GAP / 4


def test_a_replacement_that_is_due_is_seldom_planned_again_and_is_withdrawn_at_once(plans):
    asset = Asset(GEARBOX, costs=GEARBOX["costs"] | {"inspection": 0})
    for step in range(400):
        asset.read(122.5 + step / 10, 8 + step / 100)
    assert (asset.published.action, asset.published.replace_in) == ("replace", 0)
    assert len(plans) < 12
    for step in range(50):
        asset.read(162.5 + step / 10, 0.5 + step / 100)
        if asset.advice.action == "inspect":
            break
    assert asset.published.action == "inspect"


def test_a_sensor_that_is_asked_for_each_next_reading_is_not_announced_each_time(monkeypatch):
    decide = announcer.decide

    def impatient(condition, rules):
        plan = decide(condition, rules)
        return plan._replace(decision=plan.decision._replace(next_inspection_in=GAP))

    monkeypatch.setattr(announcer, "decide", impatient)
    asset, rng = Asset(WATCHED), random.Random(0)
    for age in range(GAP, 100 * GAP, GAP):
        asset.read(age, rng.gauss(ring_clearance(age), 0.02))
    # One event for each twentieth of a typical life of 7,600 hours, where there were 99 readings.
    assert {event.data.action for event in asset.events} == {"inspect"}
    assert len(asset.events) == 1 + 98 * GAP // 384
