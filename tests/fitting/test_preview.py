import numpy as np
import pandas
import pytest

from wearwatch.fitting import preview
from wearwatch.ingest import load_inputs
from wearwatch.plant import Plant

PLANT = Plant.model_validate(
    {"types": {"pump": {"assets": ["P*"], "time_unit": "hours", "limits": {"rms": {"alarm": 9}}}}}
)


@pytest.mark.parametrize(
    ("most", "expected"),
    [(27, {"P1": 12, "P2": 12, "P3": 12}), (26, {"P1": 12, "P2": 12}), (8, {"P1": 9})],
)
def test_whole_assets_are_replayed_or_else_the_start_of_one(most, expected, monkeypatch):
    times = np.datetime64("2026-03-01T00:00:00") + 600 * np.arange(12)
    rows = [(asset, time, 1.0) for time in times for asset in ("P1", "P2", "P3", "fan")]
    readings = pandas.DataFrame(rows, columns=["asset_id", "time", "rms"])
    orders = pandas.DataFrame({"asset_id": "P1", "time": times[[1, 11]], "event": "repair"})
    monkeypatch.setattr(preview, "_MOST_WORK", most)
    chosen = preview.preview_of(load_inputs([readings, orders]), PLANT)
    assert {asset: len(own) for asset, own in chosen.readings.items()} == expected
    assert len(chosen.records) == (2 if expected["P1"] == 12 else 1)
