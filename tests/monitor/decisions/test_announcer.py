"""How often events go out, and what happens when the plant file changes or a model fails."""

import json
import random

import pytest

from tests.support.plants import GEARBOX, LINER, Asset, plant_of
from wearwatch.errors import InputError
from wearwatch.messages import Reading
from wearwatch.models.hazard_kalman import HazardKalman
from wearwatch.monitor import Monitor, decode_state, encode_state


@pytest.mark.parametrize("level", [1.7, 3.6], ids=["healthy", "on the replacement threshold"])
def test_a_noisy_1_hz_sensor_raises_few_events(level):
    asset, rng = Asset(GEARBOX), random.Random(0)
    hours = 6
    asset.take(
        *(
            Reading(asset_id="a", age=120 + s / 3600, values={"kurtosis": rng.gauss(level, 0.7)})
            for s in range(hours * 3600)
        )
    )
    assert hours <= len(asset.events) <= 15 * hours


def test_bad_news_goes_out_at_once_and_a_second_opinion_can_withdraw_it():
    asset = Asset(GEARBOX)
    asset.read(122.5, 1.69)
    assert asset.read(122.6, 1.72) == []
    assert asset.read(122.7, 4.6) == ["replacement.recommended"]
    assert asset.read(122.8, 4.9) == []
    assert asset.read(122.9, 1.7) == ["alarm.ended", "inspection.scheduled"]


def test_each_inspection_that_was_asked_for_gets_a_new_schedule():
    asset = Asset(GEARBOX)
    age = 100
    for step in range(10):
        assert asset.read(age, 1.69 + 0.001 * step) == ["inspection.scheduled"]
        age += asset.published.next_inspection_in


def test_a_meter_reading_alone_is_no_inspection():
    asset = Asset(GEARBOX)
    asset.read(122.5, 1.69)
    assert asset.read(123.5) == []
    assert asset.read(123.51, 1.7) == ["inspection.scheduled"]


def test_an_event_is_a_cloudevent_with_a_content_id():
    assets = Asset(GEARBOX), Asset(GEARBOX), Asset(GEARBOX)
    for asset, value in zip(assets, (1.69, 1.69, 1.7), strict=True):
        asset.read(122.5, value)
    one, same, other = (json.loads(asset.events[0].to_json()) for asset in assets)
    assert one == same
    assert one["id"] != other["id"]
    assert (one["specversion"], one["subject"], one["data"]["replace_in"]) == ("1.0", "a", None)
    assert "time" not in one


def test_an_unknown_asset_is_rejected_by_position():
    monitor = Monitor(plant_of(GEARBOX, assets=["gearbox-*"]))
    readings = [Reading(asset_id=a, age=9, values={"kurtosis": 2}) for a in ("gearbox-1", "pump")]
    outcome = monitor.step({}, readings)
    assert [rejection[:2] for rejection in outcome.rejections] == [(1, "unknown_asset")]
    assert list(outcome.states) == ["gearbox-1"]


class Fragile(HazardKalman):
    def update(self, state, age, values):
        return super().update(state, age, [1 / (values[0] - 3)])


def test_a_models_exception_quarantines_the_asset_until_it_is_replaced():
    asset = Asset(GEARBOX, model=Fragile(**GEARBOX["model"]))
    asset.read(120, 4)
    assert asset.read(121, 3) == ["sensor.suspect"]
    assert asset.published.status == "quarantined"
    assert "ZeroDivisionError" in asset.published.reason
    assert asset.read(122, 4) == []
    assert asset.rejections == ["quarantined"] * 2
    asset.record("replacement", 123)
    asset.read(124, 4)
    assert asset.advice.status == "normal"


def reloaded(asset, table, **keys):
    """The events of restarting the asset's worker with another plant file."""
    asset.monitor = Monitor(plant_of(table, **keys))
    asset.states = {"a": decode_state(encode_state(asset.states["a"]))}
    return asset.keep(asset.monitor.refresh(asset.states))


def worn(asset, steps=100, unit=1):
    for step in range(1, steps + 1):
        asset.read(0.1 * step * unit, 0.02 * step**1.3)
    return asset


def test_an_unchanged_plant_file_changes_nothing():
    assert reloaded(worn(Asset(LINER)), LINER, assets=["a", "b"], window=8) == []


@pytest.mark.parametrize(
    "change",
    [
        {"costs": {"inspection": 2, "preventive": 100, "failure": 900}},
        {"model": LINER["model"] | {"increment_shape": 3}},
    ],
)
def test_new_costs_or_a_refit_apply_at_once_and_keep_the_state(change):
    asset = worn(Asset(LINER))
    assert reloaded(asset, LINER, **change) == ["inspection.scheduled"]
    assert asset.published == worn(Asset(LINER, **change)).advice


def test_a_changed_model_rebuilds_its_state_and_says_so():
    asset = worn(Asset(LINER))
    reloaded(asset, GEARBOX, signals=["wear"])
    expected = worn(Asset(GEARBOX, signals=["wear"])).advice
    assert asset.outcome.rebuilt == 1
    assert "rebuilt from the part's readings" in asset.events[-1].data.reason
    assert asset.published.age == 10
    assert asset.published.remaining_life.p50 == pytest.approx(
        expected.remaining_life.p50, rel=1e-3
    )


def test_a_changed_unit_of_time_converts_the_age():
    asset = worn(Asset(LINER))
    reloaded(asset, LINER, time_unit="minutes")
    assert asset.published.age == pytest.approx(600)
    reloaded(asset, LINER, time_unit="km")
    reloaded(asset, LINER, time_unit="minutes")
    reloaded(asset, LINER)
    original = worn(Asset(LINER)).advice
    assert asset.published.age == pytest.approx(10)
    assert asset.published.remaining_life.p50 == pytest.approx(original.remaining_life.p50)


def test_state_from_a_later_version_is_refused():
    stored = encode_state(worn(Asset(LINER)).states["a"])
    with pytest.raises(InputError, match="format version 200"):
        decode_state(bytes([200]) + stored[1:])
    with pytest.raises(InputError, match="damaged"):
        decode_state(stored[:-9])


def test_new_assets_beyond_the_limit_are_rejected_and_the_others_go_on():
    monitor = Monitor(plant_of(GEARBOX).model_copy(update={"max_assets": 2}))
    readings = [
        Reading(asset_id=a, age=n + 1, values={"kurtosis": 2}) for n, a in enumerate("abca")
    ]
    outcome = monitor.step({}, readings)
    assert [rejection[:2] for rejection in outcome.rejections] == [(2, "too_many_assets")]
