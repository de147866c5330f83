import json

import pytest
import tomlkit

from tests.support.command import json_lines, wearwatch
from tests.support.intake import plant_with
from tests.support.plants import LINER
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor

WEAR = [(4, 3.0), (8, 8.0), (12, 13.5), (15, 18.5), (2, 2.0), (5, 5.5)]


@pytest.fixture
def plant(tmp_path):
    part = LINER | {"assets": ["GB*"], "time_unit": "hours"}
    (tmp_path / "plant.toml").write_text(tomlkit.dumps({"types": {"part": part}}))
    return tmp_path / "plant.toml"


def write(path, header, rows):
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))
    return path


def test_events_are_the_monitors_whether_or_not_the_run_is_split(tmp_path, plant):
    inputs = [Reading(asset_id="GB1", age=age, values={"wear": wear}) for age, wear in WEAR]
    inputs.insert(4, MaintenanceRecord(asset_id="GB1", age=15, event="replacement"))
    expected = [json.loads(e.to_json()) for e in Monitor(plant_with()).step({}, inputs).events]
    assert "wearwatch.asset.renewed" in {event["type"] for event in expected}

    records = write(tmp_path / "work.csv", "asset_id,age,event", [("GB1", 15, "replacement")])
    whole, first, rest = (
        write(tmp_path / f"{n}.csv", "age,wear", rows)
        for n, rows in enumerate((WEAR, WEAR[:2], WEAR[2:]))
    )
    assert json_lines("replay", plant, records, whole, "--asset", "GB1") == expected
    flags = ("--asset", "GB1", "--state", tmp_path / "state")
    before = json_lines("replay", plant, first, *flags)
    assert before + json_lines("replay", plant, rest, records, *flags) == expected


def test_now_reports_an_overdue_inspection_in_a_table(tmp_path, plant):
    file = write(tmp_path / "GB1.csv", "time,age,wear", [("2026-03-01 08:00", 4, 3)])
    table = wearwatch("replay", plant, file, "--now", "1 Apr 2026").stdout
    assert "2026-03-01 08:00:00" in table
    assert table.index("inspection.scheduled") < table.index("inspection.overdue")


def test_nothing_is_dropped_silently(tmp_path, plant):
    rows = [
        ("GB1", "2026-03-01 08:00", 3, 1),
        ("pump", "2026-03-01 08:00", 3, 1),
        ("GB1", "2099-03-01 09:00", 4, 1),
        ("GB1", "2026-03-01 10:00", "thin", 1),
    ]
    file = write(tmp_path / "log.csv", "asset_id,time,wear,speed", rows)
    report = wearwatch("replay", plant, file, "--json").stderr
    assert "log.csv:3: rejected: no type in the plant file covers the asset 'pump'" in report
    assert "log.csv:4: rejected: it is dated 73 years" in report
    assert "log.csv:5: value left out: 'wear': 'thin' is not a number" in report
    assert "'speed'" in report


def test_bad_input_leaves_the_state_alone(tmp_path, plant):
    state = tmp_path / "state"
    state.write_text("my notes")
    file = write(tmp_path / "GB1.csv", "age,wear", WEAR[:1])
    done = wearwatch("replay", plant, file, "--state", state, expect=2)
    assert "not a wearwatch state file" in done.stderr
    assert (done.stdout, state.read_text()) == ("", "my notes")
