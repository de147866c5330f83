"""A stop or a start changes the schedule's status and dates, and no decision."""

import numpy as np
import pytest

from tests.support.plants import RING, Asset, ring_clearance

FREE = {"inspection": 0, "preventive": 4000, "failure": 30000}


def test_a_stop_takes_the_dates_away_and_keeps_the_forecast():
    asset = Asset(RING, costs=FREE, running={"signal": "rpm", "above": 0})
    rng = np.random.default_rng(0)
    for day in range(0, 330, 10):
        age = 20.0 * (day + 1)
        asset.read(age, ring_clearance(age) + rng.normal(0, 0.02), at=24 * day, rpm=1500)
        running = asset.published
        assert running.status == "normal"
        assert asset.read(age, at=24 * day + 1, rpm=0) == []
        assert (asset.published.status, asset.published.replace_at) == ("stopped", None)
        assert asset.published.timing.seconds_per_unit is None
        assert asset.published.remaining_life == running.remaining_life


@pytest.mark.parametrize("inspection", [0, 150])
def test_stops_between_the_readings_change_no_decision(inspection):
    keys = {"costs": FREE | {"inspection": inspection}, "running": {"signal": "rpm", "above": 0}}
    steady, stopping = Asset(RING, **keys), Asset(RING, **keys)
    for day in range(1, 150):
        for asset in (steady, stopping):
            asset.read(50.0 * day, ring_clearance(50 * day), at=60 * day, rpm=1500)
        stopping.read(50.0 * day, at=60 * day + 1, rpm=0)
    expected = [(event.type, event.data.age) for event in steady.events]
    assert len(expected) > 1
    assert [(event.type, event.data.age) for event in stopping.events] == expected
