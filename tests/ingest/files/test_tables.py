import gzip
import io
import os
import threading
import unicodedata
from datetime import datetime

import openpyxl
import pytest

from tests.support.intake import brief, load, plant_with, utc
from tests.support.shared import shared
from wearwatch.errors import InputError
from wearwatch.ingest import load_inputs
from wearwatch.ingest.parsing.numbers import parse_number

READINGS = """asset_id,time,wear
GB1,2026-03-01 08:00:00,3.25
GBé,2026-03-02 09:30:00,1234.5
GB1,2026-03-14 14:00:00,-0.5
"""
RECORDS = """asset_id,time,event,efficiency,note
GB1,2026-03-14 14:00:00,repair,0.5,"Ground, then honed"
GBé,2026-03-20 10:00:00,replacement,,
"""
EXPECTED = [
    ("GB1", "2026-03-01 08:00:00", {"wear": 3.25}),
    ("GBé", "2026-03-02 09:30:00", {"wear": 1234.5}),
    ("GB1", "2026-03-14 14:00:00", {"wear": -0.5}),
    ("GB1", "2026-03-14 14:00:00", "repair"),
    ("GBé", "2026-03-20 10:00:00", "replacement"),
]


def dated(form):
    def resave(text):
        for _, time, _ in EXPECTED:
            text = text.replace(time, datetime.fromisoformat(time).strftime(form))
        return text

    return resave


def with_lines(change):
    return lambda text: "\n".join(change(*text.splitlines())) + "\n"


def workbook(*sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets:
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def as_workbook(text):
    def typed(cell):
        number = parse_number(cell)
        return datetime.fromisoformat(cell) if cell[:4] == "2026" else number or cell or None

    rows = [[typed(cell) for cell in line.split(",")[:5]] for line in text.splitlines()]
    return workbook(("Notes", [["Made by", "hand"]]), ("Data", [["Report"], [], *rows]))


RESAVED = {
    "clean": str,
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "utf-16 tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "utf-32": lambda text: text.encode("utf-32"),
    "cp1252": lambda text: text.encode("cp1252"),
    "decomposed": lambda text: unicodedata.normalize("NFD", text),
    "gzip": lambda text: gzip.compress(text.encode()),
    "xlsx": as_workbook,
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r").rstrip(),
    "bars": lambda text: text.replace(",", "|"),
    "spaces after commas": lambda text: text.replace(",", ", "),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "thousands": lambda text: text.replace("1234.5", '"1,234.5"').replace("-0.5", "(0.5)"),
    "european thousands": lambda t: t.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "declared separator": lambda text: "sep=;\n" + text.replace(",", ";"),
    "titles": lambda text: "Wear; all lines\nDate,2026-04-01\nAsset,all\n,,\n" + text,
    "title like line protocol": lambda text: "Filter site=3\n" + text,
    "fence": lambda text: f"```csv\n{text}```\n",
    "usual names": lambda t: t.replace("asset_id,time", "Equipment,Time Stamp").replace(
        "wear", "WEAR (mm)"
    ),
    "units": with_lines(lambda head, *rows: [head, ",UTC,mm", *rows]),
    "groups": with_lines(lambda head, *rows: ["Details,,Values", head, *rows]),
    "blanks": with_lines(lambda head, *rows: [head, "", rows[0], "  ", ",,", *rows[1:], ",,,,,,"]),
    "header again": with_lines(lambda head, *rows: [head, rows[0], head, *rows[1:]]),
    "newest first": with_lines(lambda head, *rows: [head, *rows[::-1]]),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "totals": lambda text: text + "Total,,1237.25\n",
    "day first": dated("%d/%m/%Y %H:%M"),
    "month first": dated("%m/%d/%y %I:%M %p"),
    "dots": dated("%d.%m.%Y %H:%M:%S"),
    "chinese": lambda t: dated("%Y/%m/%d %p%I:%M")(t).replace("AM", "上午").replace("PM", "下午"),
    "korean, date and time apart": lambda t: (
        dated("%Y-%m-%d,%p %I:%M:%S")(t).replace("AM", "오전").replace("PM", "오후")
    ).replace("time", "Date,Time"),
    "month names": dated("%d %b %Y %H:%M"),
    "date and time apart": lambda t: dated("%d/%m/%Y,%H:%M")(t).replace("time", "Date,Time"),
}


@pytest.mark.parametrize("form", RESAVED)
def test_resaved_files_give_the_clean_result(tmp_path, form):
    inputs = load(tmp_path, *map(RESAVED[form], (RECORDS, READINGS)), plant=plant_with())
    assert brief(inputs) == EXPECTED
    assert list(inputs)[3].efficiency == 0.5
    assert len(inputs.report.omissions) == (2 if form == "totals" else 0)


T1, T2 = "2026-03-01 08:00:00", "2026-03-01 09:00:00"
BOTH = [("GB1", T1, {"a": 1, "b": 2}), ("GB1", T2, {"a": 3})]


@pytest.mark.parametrize(
    "text",
    [
        f",a,b\n{T1},1,2\n{T2},3,\n",
        f",time,a,b,Remarks\n0,{T1},1,2,fine\n1,{T2},3,,\n",
        f"Stamp,a,b\n{T1},1,2\n{T2},3\n",
        "timestamp_ms,a,b\n1772352000000,1,2\n1772355600000,3,\n",
        "# time  a  b\n1772352000   1  2\n1772355600   3\n".replace("# ", "#"),
        f"TagName,Timestamp,Value,Unit\na,{T2},3,mm\nb,{T1},2,mm\na,{T1},1,mm\n",
        f"Unit,Timestamp,a,b\nGB1,{T1},1,2\nGB1,{T2},3,\n",
        f"Time,a,Time,b\n{T1},1,{T1},2\n{T2},3,,\n",
        f"a Time;a ValueY;b Time;b ValueY\n{T2};3;{T1};2\n{T1};1;;\n",
        f"a,a_time,b,b_time\n3,{T2},2,{T1}\n1,{T1},,\n",
        f"a,,b,\nTime,Value,Time,Value\n{T1},1,{T1},2\n{T2},3,,\n",
        f"a,,b,\n{T1},1,{T1},2\n{T2},3,,\n",
        f"time,a,calibrated,b\n{T1},1,2020-01-01,2\n{T2},3,2020-01-01,\n",
    ],
)
def test_layouts(tmp_path, text):
    inputs = load(tmp_path, text)
    assert brief(inputs) == BOTH
    assert all("columns not used" in remark for remark in inputs.report.remarks())


def test_tags_as_headers_and_as_rows(tmp_path):
    plant = plant_with(
        tags=[
            {"pattern": "A.{asset}.W", "signal": "wear", "scale": 2},
            {"pattern": "A.{asset}.Hours", "signal": "age"},
        ]
    )
    wide = f"time,A.GB1.W,A.GB2.W,A.GB2.Hours,A.GB2.Other\n{T1},1,2,70,5\n"
    cells = zip(*(line.split(",")[1:] for line in wide.splitlines()), strict=True)
    long = "tag,time,value\n" + "".join(f"{tag},{T1},{value}\n" for tag, value in cells)
    for text in (wide, long):
        inputs = load(tmp_path, text, plant=plant, names=["export.csv"])
        assert brief(inputs) == [("GB1", T1, {"wear": 2}), ("GB2", T1, {"wear": 4})]
        assert [item.age for item in inputs] == [None, 70]
        assert "A.GB2.Other" in inputs.report.warnings[0]


def test_each_sheet_is_an_asset(tmp_path):
    sheets = [(name, [["age", "wear"], [1, 1.234], [2, "1,5"]]) for name in ("GB1", "GB2")]
    found = brief(load(tmp_path, workbook(*sheets), names=["book.xlsx"]))
    assert found == [
        (a, *row) for a, _ in sheets for row in ((1, {"wear": 1.234}), (2, {"wear": 1.5}))
    ]


def test_naming_the_asset_and_columns(tmp_path):
    assert brief(load(tmp_path, "age,x\n1,2\n", asset="P7")) == [("P7", 1, {"x": 2})]
    text = "Pumpe,Laufzeit,x\nA,1,2\nB,1,3\n"
    with pytest.raises(InputError, match="--column time=HEADER or age=HEADER"):
        load(tmp_path, text)
    with pytest.raises(InputError, match="--column asset=Pumpe"):
        load(tmp_path, text, columns={"age": "laufzeit"})
    found = load(tmp_path, text, columns={"age": "Laufzeit", "asset": "1"})
    assert brief(found) == [("A", 1, {"x": 2}), ("B", 1, {"x": 3})]
    with pytest.raises(InputError, match="no file has such a column"):
        load(tmp_path, "age,x\n1,2\n", columns={"asset": "Pumpe"})


def test_an_oddly_named_column_of_the_plants_assets(tmp_path):
    found = load(tmp_path, "Getriebe,age,wear\nGB7,1,2\n", plant=plant_with())
    assert brief(found) == [("GB7", 1, {"wear": 2})]


def test_an_age_in_another_unit_is_converted(tmp_path):
    assert brief(load(tmp_path, "Age (days),wear\n2,1\n", plant=plant_with()))[0][1] == 48
    with pytest.raises(InputError, match="converted to 'km'"):
        load(tmp_path, "Operating hours,wear\n2,1\n", plant=plant_with({"time_unit": "km"}))


def test_labour_hours_of_a_work_order_are_no_age(tmp_path):
    text = f"Equipment,Date,Action,Hours\nGB1,{T1},Replaced,3\n"
    (record,) = load(tmp_path, text, plant=plant_with())
    assert (record.event, record.age) == ("replacement", None)


def test_work_orders_among_others(tmp_path):
    text = f"Order,Equipment,Date,Order type\n1,GB1,{T1},Greasing\n2,GB1,{T2},Replacement\n"
    inputs = load(tmp_path, text, plant=plant_with())
    assert brief(inputs) == [("GB1", T2, "replacement")]
    assert "'Greasing'" in inputs.report.remarks()[-1]


def test_a_machines_fault_status_does_not_discredit_its_readings(tmp_path):
    assert values_of(load(tmp_path, "age,x,Status\n1,1,OK\n2,9,Fault\n")) == [1, 9]
    assert values_of(load(tmp_path, "age,x,Status\n1,1,Good\n2,9,Bad\n")) == [1, "bad"]


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("asset_id,age,x\nGB1,abc,y\nGB1,2,3\n", ":2: row left out"),
        (f"time,x\n{T1},1\n46095,2\n{T2},3\n", "'46095' is not a time"),
        (f"Site,time,x\nA,{T1},1\nB,{T2},3\n", "--column asset=Site"),
        ("age;x\n900;1\n12.500;2\n", "--decimal comma"),
        ("time,x\n0,1\n5,2\n", "read as ages"),
        ("age,x,Quality\n1,1,128\n", "good_quality"),
        ('cut"}\n' + '{"asset_id": "a", "age": 1, "values": {"x": 1}}\n' * 2, ":1: left out"),
    ],
)
def test_what_is_doubtful_is_pointed_out(tmp_path, text, remark):
    assert remark in load(tmp_path, text).report.remarks()[0]


def test_one_log_of_readings_and_records(tmp_path):
    text = "age,wear,event\n1,2,\n2,3,\n3,4,failure\n"
    for plant in (None, plant_with()):
        found = [what for *_, what in brief(load(tmp_path, text, plant=plant))]
        assert found == [{"wear": 2}, {"wear": 3}, {"wear": 4}, "failure"]


def values_of(inputs):
    return [values["x"] for *_, values in brief(inputs)]


@pytest.mark.parametrize(
    ("flags", "good"),
    [
        (["192", "0", "24", "216"], [0, 3]),
        (["0", "2150694912", "0x40000000", ""], [0, 3]),
        (["0", "0"], [0, 1]),
        (["Good", "Bad", "Uncertain", "Comm Fail"], [0]),
    ],
)
@pytest.mark.parametrize("header", ["Quality", "x_Quality", "x.Q"])
def test_quality_columns(tmp_path, flags, good, header):
    text = f"age,x,{header}\n" + "".join(f"{n},{n},{flag}\n" for n, flag in enumerate(flags))
    assert values_of(load(tmp_path, text)) == [n if n in good else "bad" for n in range(len(flags))]


def test_a_quality_after_each_signal(tmp_path):
    inputs = load(tmp_path, "age,a,Quality,b,Quality\n1,5,192,6,0\n")
    assert brief(inputs) == [("GB1", 1, {"a": 5, "b": "bad"})]


def test_faults_in_cells_are_flagged_and_the_rest_is_reported(tmp_path):
    cells = ["1", "Bad", "I/O Timeout", "n/a", "about 3", "", "1_0", "2", "3,4"]
    inputs = load(tmp_path, "age,x\n" + "".join(f"{n},{c}\n" for n, c in enumerate(cells)) + "?,5")
    assert values_of(inputs) == [1, "bad", "bad", 2]
    assert {(o.line, o.count) for o in inputs.report.omissions.values()} == {
        (3, 2),
        (5, 3),
        (7, 1),
        (10, 1),
        (11, 1),
    }
    assert inputs.report.rejected["GB1", "", "x"] == 4


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("separator", ",; ")
def test_a_last_row_that_is_cut_off_is_left_out_and_reported(tmp_path, separator, end):
    whole = "age,x,y\n1,12.5,50\n2,12.6,50\n".replace(",", separator).replace("\n", end)
    inputs = load(tmp_path, f"{whole}3{separator}1")
    assert [reading.age for reading in inputs] == [1, 2]
    (omission,) = inputs.report.omissions.values()
    assert omission.line == 4 and "ends in the middle" in str(omission)
    # A short row that is ended is whole, and so is a full row that is not.
    for last in (f"3{separator}1{end}", f"3{separator}1{separator}50"):
        assert [reading.values["x"] for reading in load(tmp_path, whole + last)] == [12.5, 12.6, 1]


def test_a_short_last_row_is_kept_if_other_rows_are_as_short(tmp_path):
    inputs = load(tmp_path, "age,x,y\n1,12.5,50\n2,12.6\n3,12.7,50\n4,12.8")
    assert [reading.age for reading in inputs] == [1, 2, 3, 4]


def test_a_comma_that_could_be_either_mark(tmp_path):
    text = "age\tx\n1\t1,234\n"
    with pytest.raises(InputError, match=r":2: .*--decimal comma"):
        load(tmp_path, text)
    assert values_of(load(tmp_path, text, decimal="point")) == [1234]
    assert values_of(load(tmp_path, text + "2\t0,500\n")) == [1.234, 0.5]
    assert values_of(load(tmp_path, text + "2.5\t7\n")) == [1234, 7]


def test_a_point_that_marks_thousands_shows_late(tmp_path):
    text = "age;x\n" + "".join(f"{n};1.234\n" for n in range(9000)) + "9000;2,5\n"
    assert set(values_of(load(tmp_path, text))) == {1234, 2.5}


@pytest.mark.parametrize(
    ("text", "number"),
    [
        *{"1 234,5": 1234.5, "1'234.5": 1234.5, "1.234.567": 1234567, "12,34,567": 1234567}.items(),
        *{"−2": -2, "2-": -2, "１２": 12, "1,5E3": 1500, "0,123": 0.123}.items(),
        *dict.fromkeys(["1,2,3", "1.2.3", "10²", "--1", "1e999", "1 2", "nan", ""]).items(),
    ],
)
def test_numbers(text, number):
    assert parse_number(text) == number


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "utf-16-be"])
def test_other_code_pages(tmp_path, encoding):
    text = "asset,age,износ\nGB1,1,2\n"
    plant = plant_with({"signals": ["износ"]})
    with pytest.raises(InputError, match="--encoding"):
        load(tmp_path, text.encode(encoding), plant=plant)
    inputs = load(tmp_path, text.encode(encoding), text.encode("utf-8-sig"), encoding=encoding)
    assert (brief(inputs), inputs.report.remarks()) == ([("GB1", 1, {"износ": 2})], [])


def test_text_that_is_not_unicode_gets_a_warning(tmp_path):
    (warning,) = load(tmp_path, "age,износ\n1,2\n".encode("cp1251")).report.warnings
    assert "'èçíîñ'; --encoding" in warning


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("\ufeff", "empty"),
        pytest.param("[" * 5000 + "]" * 5000, "nested more than 200 deep", id="deep arrays"),
        pytest.param("[\n" * 5000 + "1", "nested more than 200 deep", id="deep and open"),
        pytest.param('{"a":' * 5000, "nested more than 200 deep", id="deep objects"),
        ("asset_id,age,wear\n", "no rows"),
        ("1,2,3\n4,5,6\n", "no header"),
        ("asset_id,wear\nGB1,2\n", "no column holds a time or an age"),
        ("time,wear\n08:00,2\n", "no date"),
        ("asset_id,age,wear\nGB1,x,2\n", r":2: .*the age 'x'.*no usable row"),
        ("asset_id,age,wear\nP1,1,2\n", "none of its assets.*'P1'.*'GB\\*'"),
        ("asset_id,age,ware\nGB1,1,2\n", "'ware'.*'wear'"),
        ("asset_id,age,ware\nGB1,1,2 mm\n", "'ware'.*'wear'"),
        ("asset_id,age,wear\nGB1,1,2 or so\n", "'2 or so' is not a number"),
        ('{"asset_id": "GB1", "age": 1, "values": {"ware": 2}}', "'ware'.*'wear'"),
        ('asset_id,age,wear\nGB1,1,"2\nGB1,2,3\n', ":2: a quotation mark"),
        ("asset_id,age,wear\nGB1,1,2\nage,wear,asset_id\n2,3,GB1\n", ":3: another table"),
        (gzip.compress(b"age,wear\n1,2\n" * 99, mtime=0)[:-9], "ended"),
        (b"\xd0\xcf\x11\xe0", "save it as"),
        (b"PK\x03\x04 and no more", "xlsx"),
    ],
)
def test_a_useless_file_is_refused_with_the_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(tmp_path, content, plant=plant_with())


def test_no_maintenance_yet_is_no_error(tmp_path):
    inputs = load(tmp_path, READINGS, "asset_id,time,event\n", plant=plant_with())
    assert len(inputs) == 3


def test_the_number_of_assets_is_limited(tmp_path):
    with pytest.raises(InputError, match="max_assets"):
        load(tmp_path, READINGS, plant=plant_with(max_assets=1))


def test_a_pipe(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[READINGS.encode()])
    writer.start()
    assert brief(load_inputs([pipe])) == EXPECTED[:3]
    writer.join()


@pytest.mark.parametrize(
    ("sample", "signal", "count", "first", "seconds", "value"),
    [
        ("archive_long_quality", "Joey", 8, "2017-10-25 22:42:42.714", 3.5, 135),
        ("campbell_toa5", "Spd80mN", 188, "2016-01-09 15:30", 116_400, 8.37),
        ("ornl_compressor_logger", "Pressure (psig)", 1999, "2022-05-01 05:00", 117_840, 83.503),
        ("skab_pump_other_9", "Current", 1144, "2020-02-08 17:27:19", 1199, 2.44101),
    ],
)
def test_published_exports(sample, signal, count, first, seconds, value):
    inputs = load_inputs([shared(f"data/exports/{sample}.csv")])
    found = [reading for reading in inputs if signal in reading.values]
    assert (len(found), found[0].time) == (count, utc(first))
    assert (found[-1].time - found[0].time).total_seconds() == seconds
    assert (found[0].asset_id, found[0].values[signal]) == (sample, value)
    assert not inputs.report.omissions


def test_a_scaled_fault_code_is_flagged_unless_real_values_are_near(tmp_path):
    text = "age,x\n1,{}\n2,3276.7\n"
    assert values_of(load(tmp_path, text.format(2))) == [2, "bad"]
    assert values_of(load(tmp_path, text.format(3000))) == [3000, 3276.7]
