import gzip

import numpy as np
import openpyxl
import pytest

from wearwatch.errors import InputError
from wearwatch.ingest import ReadOptions
from wearwatch.ingest.files.lifetime_table import is_lifetime_table, read_lifetimes


@pytest.fixture
def write(tmp_path):
    def write(content, name="lives.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


def read(*paths):
    found = read_lifetimes(paths)
    return found.histories, found.covariates, found.notes


PLAIN = "time,event,entry,load\n10.5,1,0,0.25\n20,0,5,\n"


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (PLAIN, "a.csv"),
        (gzip.compress(PLAIN.encode(), mtime=0), "a.csv.gz"),
        (PLAIN.replace(",", "\t").encode("utf-16"), "a.txt"),
        ("\ufeffTime;Event;Entry;load\r\n10,5;1,00;0;0,25\r\n20;0,00;5\r\n;;;\r\n", "a.csv"),
        ('"","time","event","entry","load"\n"1",10.5,TRUE,NA,0.25\n"2",20,FALSE,5,NA\n', "a.csv"),
        ("# exported\n\n" + PLAIN, "a.csv"),
        (PLAIN.replace(",", "|"), "a.txt"),
        ("Pump lives\nExported by,planning\n\n" + PLAIN, "a.csv"),
        ("time,event,entry,load,\n10.5,1,0,0.25,x\n20,0,5,,y\n", "a.csv"),
    ],
    ids=[
        "plain",
        "gzip",
        "utf-16",
        "european",
        "R",
        "comment",
        "bars",
        "title",
        "unnamed",
    ],
)
def test_tables_as_tools_write_them(write, content, name):
    path = write(content, name)
    assert is_lifetime_table(path)
    histories, covariates, notes = read(path)
    assert [(h.end_age, h.failed, h.entry_age) for h in histories] == [
        (10.5, True, 0),
        (20, False, 5),
    ]
    assert (covariates, notes) == (("load",), ())
    np.testing.assert_equal([h.values for h in histories], [[[0.25]], [[np.nan]]])


@pytest.mark.parametrize(
    "content",
    [
        "asset_id,time,event\na,2026-01-01,failure\n",
        "asset_id,age,wear\na,1,0\n",
        "time,event,flow\n2026-01-01 10:00,0,3.5\n2026-01-01 10:01,1,3.6\n",
        '{"asset_id": "a", "age": 1, "event": "failure"}\n',
        "",
        b"PK\x03\x04\x00\xff",
    ],
)
def test_other_files_are_not_taken_for_one(write, content):
    assert not is_lifetime_table(write(content))


def test_tables_are_merged_by_column_name(write):
    one = write("id,time,event,a,maker\nx,1,1,7,Acme\n", "one.csv")
    histories, covariates, notes = read(one, write("b,event,time\n8,0,2\n"))
    assert [h.asset_id for h in histories] == ["x", "lives.csv:2"]
    assert covariates == ("a", "b")
    np.testing.assert_equal([h.values[0] for h in histories], [[7, np.nan], [np.nan, 8]])
    assert "hold no numbers: 'maker'" in notes[0]


def test_a_workbook_gives_its_lifetime_sheets_and_names_the_others(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "event", "load"], [10.5, 1, 1.234], [20, False, None]):
        book.active.append(row)
    prices = book.create_sheet("prices")
    for row in (["part", "price"], ["seal", 12]):
        prices.append(row)
    book.save(path := tmp_path / "lives.xlsx")
    assert is_lifetime_table(path)
    histories, _, notes = read(path)
    assert [(h.end_age, h.failed) for h in histories] == [(10.5, True), (20, False)]
    np.testing.assert_equal([h.values[0, 0] for h in histories], [1.234, np.nan])
    assert len(notes) == 1 and "lives.xlsx[prices]" in notes[0]


def test_a_code_page_is_assumed_with_a_note_unless_it_is_named(write):
    western = write("id,time,event\nRührwerk,5,1\n".encode("cp1252"))
    histories, _, (note,) = read(western)
    assert histories[0].asset_id == "Rührwerk" and "Windows-1252" in note
    russian = write("id,time,event\nНасос,5,1\n".encode("cp1251"))
    assert is_lifetime_table(russian)
    assert (
        read_lifetimes([russian], ReadOptions(encoding="cp1251")).histories[0].asset_id == "Насос"
    )
    with pytest.raises(InputError, match="--encoding"):
        read_lifetimes([russian], ReadOptions(encoding="no-such-page"))


def test_ages_that_count_across_failures_are_questioned(write):
    rows = "".join(f"e{asset},{time},1\n" for asset in range(4) for time in (10, 25, 70))
    assert "only rise" in read_lifetimes([write("id,time,event\n" + rows)]).notes[0]


@pytest.mark.parametrize(
    ("row", "complaint"),
    [
        ("soon,1,0,1", "time is 'soon'"),
        ("inf,1,0,1", "time is 'inf'"),
        ("5,2,0,1", "event is '2'"),
        ("-5,1,,1", "an age cannot be negative"),
        ("5,1,6,1", r"entry \(6\) is after time"),
        ("5,1,0,high", "load is 'high'"),
        ("5,1,0,1,9", "it has 5 cells, and the header 4"),
    ],
)
def test_a_bad_row_is_named(write, row, complaint):
    path = write("time,event,entry,load\n1,1,0,1\n2,0,0,1\n" + row)
    assert is_lifetime_table(path)
    with pytest.raises(InputError, match=f"lives.csv:4: {complaint}"):
        read_lifetimes([path])


def test_a_first_row_with_no_number_is_not_skipped(write):
    with pytest.raises(InputError, match=":2: time is 'NA'"):
        read_lifetimes([write("time,event\nNA,NA\n5,1\n6,0\n")])


LIVES = [(410, True), (850, True), (850, True), (1500, False)]
PACKAGES = {
    "lifelines": "duration,observed\n410,1\n850,1\n850,1\n1500,0",
    "R status": '"","time","status"\n"1",410,1\n"2",850,1\n"3",850,1\n"4",1500,0',
    "R 1 and 2": "time,status\n410,2\n850,2\n850,2\n1500,1",
    "R Surv": "time\n410\n850\n850\n1500+",
    "R survfit": "time,n.risk,n.event,n.censor\n410,4,1,0\n850,3,2,0\n1500,1,0,1",
    "Minitab": "Hours\tCensor\tFreq\n410\tF\t1\n850\tF\t2\n1500\tC\t1",
    "Minitab intervals": "Start,End,Frequency\n410,410,1\n850,850,2\n1500,*,1",
    "JMP": "Hours,Censor,Weight\n410,Failed,1\n850,Failed,2\n1500,Censored,1",
    "Weibull++": "Number in State,State F or S,State End Time (hr)\n1,F,410\n2,F,850\n1,S,1500",
    "SMRD": "hours,event,count\n410,Failure,1\n850,Failure,2\n1500,Right,1",
    "censored": "Serial,Life (h),Censored\nA,410,No\nB,850,No\nC,850,No\nD,1500,Yes",
    "words": "Id,Run hours,Status\nP1,410,Failed\nP2,850,Failed\nP3,850,Failed\nP4,1500,Running",
    "units in cells": "time;failed\n410 h;WAHR\n850 h;WAHR\n850,0 h;WAHR\n62,5 d;FALSCH",
    "a total": "time,event,qty\n410,1,1\n850,1,2\n1500,0,1\nTotal,,4",
    "dates": """Part,Installed,Failure date
a,2026-01-01 00:00,2026-01-18 02:00
b,2026-01-01 00:00,2026-02-05 10:00
c,2026-01-28 02:00,2026-03-04 12:00
d,2026-01-01 00:00,""",
}


@pytest.mark.parametrize("name", PACKAGES)
def test_the_forms_of_statistics_packages(write, name):
    path = write(PACKAGES[name])
    assert is_lifetime_table(path)
    histories, covariates, _ = read(path)
    assert ([(h.end_age, h.failed) for h in histories], covariates) == (LIVES, ())


@pytest.mark.parametrize(("role", "failed"), [("censored", False), ("failed", True)])
def test_a_censor_code_of_0_or_1_needs_a_flag(write, role, failed):
    path = write("Hours,Censor\n410,1\n850,0\n")
    with pytest.raises(InputError, match=f"--column {role}=Censor"):
        read(path)
    found = read_lifetimes([path], ReadOptions(columns={role: "Censor"})).histories
    assert [h.failed for h in found] == [failed, not failed]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("lifetime,kaputt\n4,1\n9,0\n", "--column failed=kaputt"),
        ("Start,End\n1,1\n5,9\n", ":3: .*interval-censored"),
        ("time,event,count\n1,1,1000000000000\n2,0,1\n", "--max-rows"),
        ("time,event,count\n1,1,1\n2,0,\n3,1,1\n", ":3: count is ''"),
    ],
)
def test_what_cannot_be_fitted_is_refused(write, content, cause):
    with pytest.raises(InputError, match=cause):
        read(write(content))


@pytest.mark.parametrize(
    "content",
    [
        "asset,age,wear,failed\na,1,0.1,0\na,2,0.3,1\nb,1,0.2,0\n",
        "time,temp,status\n0,20,1\n10,21,1\n20,22,0\n30,23,1\n",
        "hours,wear,failure\n3,0.1,0\n10,0.2,0\n14,0.9,1\n",
        "asset,age,event\na,5,failure\nb,7,suspension\n",
        "asset,date,duration,event\na,2026-01-01,3,repair\n",
        "asset,date,duration,failure\na,2026-01-01,3,1\nb,2026-01-01,2,0\n",
        "asset,date,life,wear\na,2026-01-01,3,1\n",
        "asset,age,event,quantity\na,5,failure,1\na,9,replacement,2\na,14,failure,1\n",
    ],
)
def test_readings_and_work_orders_are_not_taken_for_lives(write, content):
    assert not is_lifetime_table(write(content))


def test_lives_are_converted_to_the_unit_asked_for(write):
    path = write("Time (days),event\n2,1\n")
    assert read_lifetimes([path]).time_unit == "days"
    assert read_lifetimes([path], ReadOptions(time_unit="hours")).histories[0].end_age == 48


def test_a_whole_number_covariate_that_may_be_a_count_is_named(write):
    *_, (note,) = read(write("time,event,Stk\n4,1,1\n5,1,1\n6,1,2\n9,0,60\n"))
    assert "--column count=Stk" in note


def test_a_large_table_is_told_by_its_top(tmp_path):
    lives, readings = tmp_path / "lives.csv", tmp_path / "readings.csv"
    lives.write_text("time,status,load\n" + "1500,F,1.25\n900,S,2.5\n" * 60_000)
    readings.write_text("time,status,load\n" + "2026-03-01 10:00,running,1.25\n" * 60_000)
    assert is_lifetime_table(lives) and not is_lifetime_table(readings)
