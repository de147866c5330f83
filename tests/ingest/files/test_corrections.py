"""Retractions, remarks, copies and wrong clocks, in files."""

import json
import warnings
from datetime import datetime, timedelta

import pandas as pd
import pytest

from tests.support.intake import brief, load, plant_with, utc
from wearwatch.api.replay import replay
from wearwatch.ingest import load_inputs

READINGS = """asset_id,time,wear
GB1,2026-03-01,1
GB1,2026-03-02,99
GB1,2026-03-03,3
"""
CORRECTION = """asset_id,time,wear,event,retracts
GB1,2026-03-02,,retract,reading
GB1,2026-03-02,2,,
"""


def story(inputs):
    return [what if isinstance(what, str) else what["wear"] for *_, what in brief(inputs)]


def lines(*messages):
    return "".join(json.dumps({"asset_id": "GB1", **message}) + "\n" for message in messages)


@pytest.mark.parametrize("plant", [None, plant_with()])
@pytest.mark.parametrize("files", [(READINGS, CORRECTION), (CORRECTION, READINGS)])
def test_a_correction_replaces_its_reading_in_either_order_of_files(tmp_path, files, plant):
    inputs = load(tmp_path, *files, plant=plant)
    assert (story(inputs), inputs.report.remarks()) == ([1, 2, 3], [])
    assert [inputs.origin(number)[1] for number in range(len(inputs))] == [2, 3, 4]


def test_a_retraction_voids_only_what_is_above_it(tmp_path):
    wrong, right = ({"time": "2026-03-02", "values": {"wear": wear}} for wear in (99, 2))
    retraction = {"time": "2026-03-02", "event": "retract", "retracts": "reading"}
    assert story(load(tmp_path, lines(wrong, retraction, right))) == [2]
    assert story(load(tmp_path, lines(wrong, retraction, wrong, retraction, right))) == [2]
    assert story(load(tmp_path, lines(wrong, retraction))) == []


def test_a_retraction_that_matches_nothing_is_passed_on_before_its_correction(tmp_path):
    inputs = load(tmp_path, CORRECTION)
    assert story(inputs) == ["retract", 2]
    assert next(iter(inputs)).retracts == "reading"
    assert ":2: 1 retraction(s) match no entry" in inputs.report.warnings[0]


def test_a_retraction_that_voids_a_stored_entry_gives_no_warning(tmp_path):
    (tmp_path / "first.csv").write_text(READINGS)
    (tmp_path / "later.csv").write_text(CORRECTION)
    states = replay(plant_with(), tmp_path / "first.csv").states
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        replay(plant_with(), tmp_path / "later.csv", state=states)
    (tmp_path / "later.csv").write_text(CORRECTION.replace("03-02", "03-04"))
    with pytest.warns(UserWarning, match="later.csv:2: rejected"):
        replay(plant_with(), tmp_path / "later.csv", state=states)


def test_a_note_that_is_cut_is_reported(tmp_path):
    inputs = load(tmp_path, f"asset_id,time,event,note\nGB1,2026-03-02,note,{'word ' * 300}\n")
    assert ":2: the end of a note was left out" in inputs.report.remarks()[0]


def advice_after(folder, *texts):
    """The advice after a replay of each text, each continuing from the state of the last."""
    states = {}
    for text in texts:
        (folder / "log.csv").write_text("asset_id,age,wear,event,retracts\n" + text)
        with warnings.catch_warnings(action="ignore"):
            states = replay(plant_with(), folder / "log.csv", state=states).states
    advice = states["GB1"].advice
    return advice.age, advice.action, advice.remaining_life


def test_a_file_that_has_grown_by_a_retraction_corrects_the_stored_state(tmp_path):
    clean = "GB1,1,1,,\nGB1,2,2,,\nGB1,3,2.5,,\n"
    wrong = clean + "GB1,3,,replacement,\n"
    undone = wrong + "GB1,3,,retract,replacement\n"
    expected = advice_after(tmp_path, clean)
    assert advice_after(tmp_path, wrong) != expected
    assert advice_after(tmp_path, wrong, undone) == expected
    assert advice_after(tmp_path, wrong, undone, undone) == expected
    assert advice_after(tmp_path, "GB1,1,1,,\n", undone) == expected


def test_a_correction_stands_with_or_without_its_wrong_entry(tmp_path):
    start, wrong = "GB1,1,1,,\n", "GB1,2,9,,\n"
    correction = "GB1,2,,retract,reading\nGB1,2,2,,\n"
    expected = advice_after(tmp_path, start + "GB1,2,2,,\n")
    assert advice_after(tmp_path, start + correction) == expected
    assert advice_after(tmp_path, start + wrong, correction) == expected
    assert advice_after(tmp_path, start + wrong, *[start + wrong + correction] * 2) == expected


def test_a_retraction_may_repeat_the_values_that_it_voids(tmp_path):
    retraction = "asset_id,time,wear,Action,retracts\nGB1,2026-03-02,99,retract,reading\n"
    assert story(load(tmp_path, READINGS, retraction, plant=plant_with())) == [1, 3]


def test_a_retracted_replacement_does_not_cut_the_readings_into_lives(tmp_path):
    readings = "asset_id,age,wear\nGB1,4,0\nGB1,8,1\nGB1,2,2\nGB1,12,3\n"
    orders = "asset_id,age,event,retracts\nGB1,10,replaced,\ngb-1,10,retract,Replaced\n"
    inputs, clean = load(tmp_path, readings, orders), load(tmp_path, readings)
    assert list(inputs) == list(clean)


def test_a_retraction_by_age_concerns_the_latest_life(tmp_path):
    readings = "asset_id,age,wear\n" + "".join(f"GB1,{n % 10},{n}\n" for n in range(20))
    orders = "asset_id,age,event,retracts\nGB1,9,replacement,\nGB1,5,retract,reading\n"
    expected = [*range(10), "replacement", 10, 11, 12, 13, 14, 16, 17, 18, 19]
    assert story(load(tmp_path, readings, orders)) == expected


def test_a_retraction_that_names_a_component_leaves_the_others(tmp_path):
    readings = "asset_id,component,time,wear\nGB1,DE,2026-03-01,1\nGB1,NDE,2026-03-01,2\n"
    orders = "asset_id,component,time,event,retracts\nGB1,{},2026-03-01,retract,reading\n"
    assert story(load(tmp_path, readings, orders.format("DE"))) == [2]
    assert story(load(tmp_path, readings, orders.format(""))) == []
    # Only the monitor can void a reading of the whole asset for one component.
    assert story(load(tmp_path, orders.format("DE"), READINGS)) == [1, "retract", 99, 3]


REMARKS = """Equipment;Date;Event;Until;Comment;Order;Entered by
GB1;14.03.2026;shelve;01.04.2026 06:00;parts on order;4711;day shift
GB1;15.03.2026;note;;"=noisy; greased";;
GB1;16.03.2026;repair;31.12.2027;;0042;
"""


def test_the_fields_of_remarks(tmp_path):
    inputs = load(tmp_path, REMARKS, time_zone="Europe/Berlin")
    assert [(r.event, r.until, r.note, r.work_order, r.entered_by) for r in inputs] == [
        ("shelve", utc("2026-04-01 04:00"), "parts on order", "4711", "day shift"),
        ("note", None, "=noisy; greased", None, None),
        ("repair", None, None, "0042", None),
    ]
    assert not inputs.report.remarks()


def test_until_as_a_spreadsheets_day_number(tmp_path):
    (record,) = load(tmp_path, "date,event,until\n46095,shelve,46100.25\n")
    assert record.until == utc("2026-03-19 06:00")


@pytest.mark.parametrize("as_parquet", [False, True])
def test_the_fields_of_remarks_in_a_frame(tmp_path, as_parquet):
    data = pd.DataFrame(
        {
            "asset_id": "GB1",
            "time": pd.to_datetime(["2026-03-01", "2026-03-02"]),
            "event": ["shelve", "acknowledge"],
            "until": pd.to_datetime(["2026-04-01", None]),
            "work_order": [4711, None],
        }
    )
    if as_parquet:
        data.to_parquet(data := tmp_path / "log.parquet")
    found = [(record.until, record.work_order) for record in load_inputs(data)]
    assert found == [(utc("2026-04-01"), "4711"), (None, None)]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("shelve,,", "`shelve` needs a time in `until`"),
        ("shelve,2026-01-01,", "after its own"),
        ("acknowledge,soon,", "'soon' is not a time"),
        ("retract,,", "needs `retracts`"),
        ("retract,,it", "`retracts` is 'it'"),
    ],
)
def test_an_incomplete_record_is_left_out_with_its_cause(tmp_path, row, cause):
    orders = f"asset_id,time,event,until,retracts\nGB1,2026-03-02,{row}\nGB1,2026-03-03,repair,,\n"
    inputs = load(tmp_path, orders)
    assert story(inputs) == ["repair"]
    assert cause in inputs.report.remarks()[-1]


def test_a_long_comment_is_shortened_and_never_costs_the_record(tmp_path):
    orders = f"Equipment,Date,Work type,Remarks\nGB1,2026-03-01,failure,{'x' * 5000}\n"
    (record,) = load(tmp_path, orders)
    assert (record.event, len(record.note)) == ("failure", 1000)


def test_an_alarm_state_beside_readings_is_no_event(tmp_path):
    readings = "age,wear,State\n1,1,Acknowledge\n2,2,Acknowledge\n"
    assert story(load(tmp_path, readings)) == [1, 2]


def test_a_remark_with_only_a_time_leaves_the_lives_alone(tmp_path):
    readings = "asset_id,age,wear\n" + "".join(f"GB1,{n % 10},{n}\n" for n in range(20))
    orders = "asset_id,time,age,event\nGB1,,9,replacement\nGB1,2026-03-01,,note\n"
    inputs = load(tmp_path, readings, orders)
    assert story(inputs) == [*range(10), "replacement", *range(10, 20), "note"]
    assert not inputs.report.remarks()


def test_a_copy_counts_once_whatever_the_order_of_its_columns(tmp_path):
    first, second = "age,wear,rpm\n5,1,900\n5,2,900\n", "age,rpm,wear\n5,900,1\n"
    inputs = load(tmp_path, first, second, asset="GB1")
    assert (story(inputs), len(inputs.order)) == ([1, 2], 2)
    assert ":3: 1 row(s) have the asset and time of another" in inputs.report.warnings[0]


def daily(count, **moved):
    """A reading a day. `row6=-3650` moves row 6 back by ten years."""
    start = datetime(2026, 3, 1)
    days = [n + moved.get(f"row{n}", 0) for n in range(count)]
    return [f"{start + timedelta(days=day)},{n}\n" for n, day in enumerate(days)]


@pytest.mark.parametrize("step", [1, -1], ids=["oldest first", "newest first"])
@pytest.mark.parametrize(
    "moved",
    [
        {"row6": -3650},
        {"row6": 3650},
        {"row6": 61},
        {"row6": -3650, "row7": -3650, "row8": -3650},
        {"row3": -3650, "row20": 365},
        {"row0": 3650},
        {"row29": -3650},
        {f"row{n}": -9000 for n in range(10, 18)},
    ],
    ids=str,
)
def test_a_wrong_clock_is_left_out(tmp_path, moved, step):
    inputs = load(tmp_path, "time,wear\n" + "".join(daily(30, **moved)[::step]))
    assert story(inputs) == [n for n in range(30) if f"row{n}" not in moved]
    assert "far out of line" in inputs.report.remarks()[0]


OLD = daily(8, **{f"row{n}": -3650 for n in range(8)})


@pytest.mark.parametrize(
    "rows",
    [
        daily(30, row0=-3650),
        daily(30, row6=10.5),
        daily(30) + OLD,
        daily(30, row29=-90),
        sorted(daily(30, row6=-3650), key=lambda row: row[9]),
    ],
    ids=["in order", "a late row", "two exports", "added at the end", "no order"],
)
def test_an_old_or_misplaced_reading_is_kept(tmp_path, rows):
    inputs = load(tmp_path, "time,wear\n" + "".join(rows))
    assert (len(inputs), inputs.report.remarks()) == (len(rows), [])


def test_a_meter_vouches_for_an_old_reading(tmp_path):
    rows = [f"{row.strip()},{9000 + n}\n" for n, row in enumerate(daily(30))]
    assert len(load(tmp_path, "time,wear,age\n" + "".join(rows) + "2016-01-01,0,0\n")) == 31
