"""Work on whole columns gives what work on single rows and cells gives."""

import random
import subprocess
import sys
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

from tests.support.intake import brief, load, plant_with, utc
from wearwatch.errors import InputError
from wearwatch.ingest import ReadOptions, load_inputs
from wearwatch.ingest.files import column_store
from wearwatch.ingest.files.lifetime_table import is_lifetime_table, read_lifetimes
from wearwatch.ingest.files.summary import summarise_files
from wearwatch.ingest.files.tables import grids, reader
from wearwatch.ingest.parsing.timestamps import Calendar

ODD_LINES = ["", ",,", "Total,,9", "GB1,7", "GB1,8,1,2", "asset,age,x", '"GB1","9","1,5"', "# note"]
ODD_LINES += ['GB1,10,"two\nlines"', 'GB1,11, "3"', "GB1, 12, 4 ", 'GB1,13,5"', 'GB1,14,"6']


def outcome(folder, text):
    try:
        inputs = load(folder, text)
    except InputError as error:
        return str(error)
    lines = [inputs.origin(number)[1] for number in range(len(inputs))]
    return list(inputs), lines, sorted(inputs.report.remarks())


def test_arrow_splits_text_as_the_csv_module_does(tmp_path, monkeypatch):
    rng, texts = random.Random(0), []
    for _ in range(60):
        end = rng.choice(["", "", ","])
        lines = [f"GB1,{100 + n},{n}.5{end}" for n in range(20)]
        for line in rng.sample(ODD_LINES, 2):
            lines.insert(rng.randint(1, 20), line)
        texts.append(rng.choice(["\n", "\r\n", "\r"]).join(["Title", "asset,age,x", *lines]))
    read_by_arrow, original = [], grids._text_body

    def counted(*arguments):
        read_by_arrow.append((body := original(*arguments)) is not None)
        return body

    monkeypatch.setattr(grids, "_text_body", counted)
    found = [outcome(tmp_path, text) for text in texts]
    assert sum(read_by_arrow) > 20
    monkeypatch.setattr(grids, "_text_body", lambda *arguments: None)
    assert found == [outcome(tmp_path, text) for text in texts]


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Australia/Lord_Howe"])
@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%f",
        "%Y-%m-%d %H:%M+05:45",
        "%d.%m.%Y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S %p",
        "%a %b %d %H:%M:%S UTC %Y",
        "%Y%m%d%H%M%S",
        "%s",
        "%s123",
    ],
)
def test_a_column_of_times_is_parsed_as_its_cells_are(tmp_path, form, zone):
    # These days include the start of daylight saving in Berlin, and its end on Lord Howe.
    step = timedelta(minutes=47, seconds=11.25)
    cells = [(datetime(2026, 3, 28) + n * step).strftime(form) for n in range(300)]
    text = "time\tx\n" + "".join(f"{cell}\t{n}\n" for n, cell in enumerate(cells))
    found = {r.values["x"]: r.time.timestamp() for r in load(tmp_path, text, time_zone=zone)}
    calendar = Calendar(ZoneInfo(zone), "mdy" if "/" in form else None)
    assert found == {n: calendar.instant(cell) for n, cell in enumerate(cells)}


def test_check_does_not_depend_on_the_size_of_a_batch(tmp_path, monkeypatch):
    rows = (f"GB{n % 2},{2999 - n},{'Bad' if n == 2000 else n}\n" for n in range(3000))
    (path := tmp_path / "a.csv").write_text("asset,age,wear\nGB0,2999,0\n" + "".join(rows))
    plant = plant_with({"sensors": {"wear": {"min": 0, "max": 2899}}})
    whole = summarise_files([path], plant, ReadOptions())
    assert [(s.count, s.rejected, s.first, s.last, s.min, s.max) for s in whole.signals] == [
        (1449, 51, 101, 2999, 0, 2898),
        (1450, 50, 100, 2998, 1, 2899),
    ]
    assert ":2903: 'wear': 2900 is outside its valid range (and 99 more" in whole.remarks[-1]
    monkeypatch.setattr(column_store, "VALUES_A_BATCH", 100)
    assert summarise_files([path], plant, ReadOptions()) == whole


def test_the_types_of_a_frame_are_kept():
    times = pd.to_datetime(["2026-03-01 08:00:00.000000500", None, "2026-03-01 10:00:00.0"])
    frame = pd.DataFrame(
        {
            "asset_id": pd.Categorical([7, 7, 7]),
            "time": times.tz_localize("Europe/Berlin"),
            "a": pd.Series([0.41, 1, None], dtype="float32"),
            "b": [1.234, 1, "Bad"],
            "c": pd.Series([None, 1, 3], dtype="Int64"),
            "d": [True, True, False],
            "e": [float("nan"), 1, float("inf")],
        }
    )
    assert brief(load_inputs(frame)) == [
        ("7", "2026-03-01 07:00:00", {"a": 0.41, "b": 1.234, "d": 1}),
        ("7", "2026-03-01 09:00:00", {"b": "bad", "c": 3, "d": 0, "e": "bad"}),
    ]


@pytest.mark.parametrize("library", [pd.DataFrame, pl.DataFrame, pa.table])
def test_a_frames_times_without_a_zone_are_local(library):
    frame = library({"time": [datetime(2026, 7, 1, 8), datetime(1900, 1, 1)], "x": [1.0, 2.0]})
    (reading,) = load_inputs([frame], options=ReadOptions(time_zone="Europe/Berlin"))
    assert reading.time == utc("2026-07-01 06:00")


def test_a_damaged_parquet_file_is_refused(tmp_path):
    content = pd.DataFrame({"age": range(99), "x": 1.5}).to_parquet()
    for damaged in (content[:-20], content[:4] + bytes(200) + content[204:]):
        with pytest.raises(InputError, match="read"):
            load(tmp_path, damaged)


def test_the_row_numbers_that_pandas_adds_to_parquet_are_no_signal(tmp_path):
    frame = pd.DataFrame({"asset": "GB1", "age": [1, 2, 3], "x": 1.5}, index=[7, 2, 4])
    assert [reading.values for reading in load(tmp_path, frame.to_parquet())] == [{"x": 1.5}] * 3


def test_a_frame_has_no_header_line_to_cite():
    (understood,) = load_inputs(pd.DataFrame({"age": [1, 2], "x": 1.5})).report.understood
    assert understood.startswith("frame: data frame, 2 row(s); ")
    with pytest.raises(InputError, match=r"^frame: no column holds a time or an age"):
        load_inputs(pd.DataFrame({"x": [1.5, 2.5], "y": 1.5}))


def test_a_worker_does_not_load_arrow():
    script = "import sys, wearwatch.stream.worker; sys.exit('pyarrow' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_a_lifetime_table_is_known_by_the_top_of_a_large_file(tmp_path):
    (path := tmp_path / "lives.csv").write_text(
        "time,event\n" + ("1234.5,1" + " " * 600 + "\n999,0\n") * 2000
    )
    assert is_lifetime_table(path)
    assert len(read_lifetimes([path]).histories) == 4000


def test_values_and_faults_keep_their_rows_across_batches(tmp_path, monkeypatch):
    monkeypatch.setattr(reader, "VALUES_A_BATCH", 100)
    cells = {1500: "worn", 2500: ">7 in", 2501: "8 mm"}
    rows = (f"{n},{cells.get(n, n + 0.5)},{'repair' if n == 2600 else ''}\n" for n in range(3000))
    inputs = load(tmp_path, "age,x_mm,event\n" + "".join(rows))
    found = {age: what["x_mm"] for _, age, what in brief(inputs) if what != "repair"}
    assert found == {n: n + 0.5 for n in range(3000) if n != 1500} | {2500: 177.8, 2501: 8}
    assert brief(inputs)[2600] == ("GB1", 2600, "repair")
    assert ":1502: value left out: 'x_mm': 'worn'" in inputs.report.remarks()[-1]
