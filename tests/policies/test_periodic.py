"""Periodic inspection, through the monitor."""

import pytest

from tests.contract.cases import two_phase
from tests.support.plants import GEARBOX, LINER, Asset, plant_of

BEARING = two_phase.cases(1)["paper"].table
BEST = 1.4867


def costs(**changes):
    return BEARING["costs"] | changes


def test_each_pass_schedules_the_best_interval_and_a_defect_a_replacement():
    asset = Asset(BEARING)
    for count in range(1, 40):
        assert asset.read(count * BEST, 0) == ["inspection.scheduled"]
        assert asset.published.next_inspection_in == pytest.approx(BEST, abs=1e-3)
    assert asset.read(40 * BEST, 1) == ["defect.detected", "replacement.recommended"]
    assert asset.published.replace_in == 0


def test_every_pass_counts_where_defects_are_rare():
    model = BEARING["model"] | {"mean_time_to_defect": 5000, "mean_time_to_other_failure": None}
    asset = Asset(BEARING, model=model, policy={"kind": "periodic", "interval": 1})
    for age in range(1, 10):
        assert asset.read(age, 0) == ["inspection.scheduled"]
        assert asset.published.next_inspection_in == 1


@pytest.mark.parametrize("table", [BEARING, LINER])
def test_the_interval_counts_from_the_last_inspection(table):
    asset = Asset(table, policy={"kind": "periodic", "interval": 2})
    asset.read(1, 0.3)
    asset.read(1.5)
    assert asset.advice.age + asset.advice.next_inspection_in == pytest.approx(3)
    asset.read(4)
    assert asset.advice.next_inspection_in == 0


def test_a_pass_after_a_defect_withdraws_nothing_without_a_work_order():
    asset = Asset(BEARING)
    asset.read(1, 1)
    assert "sensor.suspect" in asset.read(1.2, 0)
    assert asset.advice.action == "replace"
    asset.record("repair", 1.3, efficiency=1)
    assert (asset.advice.action, asset.advice.status) == ("inspect", "normal")


def test_where_inspection_does_not_pay_a_defect_seen_by_chance_is_still_removed():
    asset = Asset(BEARING, costs=costs(failure=400))
    assert asset.read(1, 0) == []
    assert (asset.advice.action, asset.advice.next_inspection_in) == ("none", None)
    asset.read(2, 1)
    assert asset.advice.action == "replace"


def test_a_defect_is_left_where_a_failure_is_no_dearer():
    asset = Asset(BEARING, costs=costs(failure=100))
    asset.read(2, 1)
    assert (asset.advice.action, asset.advice.status) == ("none", "defective")


def test_a_lead_time_shortens_the_interval_until_warnings_come_too_late():
    assert Asset(BEARING, lead_time=0.5).advice.next_inspection_in < 0.95 * BEST
    assert Asset(BEARING, lead_time=10).advice.action == "none"


def test_free_inspections_come_at_a_twentieth_of_the_delay():
    assert Asset(BEARING, costs=costs(inspection=0)).advice.next_inspection_in == pytest.approx(0.1)


def test_a_given_interval_serves_any_model_that_finds_defects():
    asset = Asset(LINER, policy={"kind": "periodic", "interval": 2})
    for age in range(2, 20, 2):
        assert asset.advice.next_inspection_in == 2
        asset.read(age, age)
    assert asset.advice.action == "replace"


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [(LINER, {}, "needs an `interval`"), (GEARBOX, {"interval": 1}, "never reports one")],
)
def test_a_pairing_that_cannot_work_is_refused(table, keys, message):
    with pytest.raises(ValueError, match=message):
        plant_of(table, policy={"kind": "periodic"} | keys)
