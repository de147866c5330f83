"""Nothing is dropped or merged without a word, and the order of the data does not matter."""

import csv
import gzip
import io
import random
import re
import shlex
from itertools import chain

import pytest

from tests.support.intake import brief, load, plant_with
from wearwatch.api.data import read_options
from wearwatch.errors import InputError
from wearwatch.ingest import load_inputs


def sorted_export(name, labels, rows=3000, start=lambda number: 0):
    """The first label fills more rows than any sample of the top of the file would see."""
    return f"age,wear,{name}\n" + "".join(
        f"{age + start(number)},{age / 7:.2f},{label}\n"
        for number, label in enumerate(labels)
        for age in range(rows)
    )


def with_asset(text):
    header, *rows = text.splitlines()
    return "\n".join([f"asset,{header}", *(f"GB1,{row}" for row in rows)])


STOPS = {
    "machines": (sorted_export("Aggregat", ["north", "south"]), "asset=Aggregat"),
    "numbered machines": (sorted_export("Linie", [1, 2]), "asset=Linie"),
    "machines with times of their own": (
        sorted_export("Linie", [1, 2], 20, lambda number: number / 2),
        "asset=Linie",
    ),
    "points": (with_asset(sorted_export("Lager Seite", ["A", "B"])), "component=Lager Seite"),
    "numbered points": (with_asset(sorted_export("Nr_X", [1, 2, 3], 9)), "component=Nr_X"),
    "flag words": ("age,x,Zustand\n1,1,Good\n2,0,Bad\n", "quality=Zustand"),
    "OPC codes": ("age,x,qq\n1,1,192\n2,0,24\n3,1,192\n", "quality=qq"),
    "true or false": ("tag,age,value,Usable\nx,1,1,True\nx,2,253,False\n", "quality=Usable"),
    "sensor OK": ("age,x,Sensor OK\n1,1,1\n2,253,0\n", "quality=Sensor OK"),
    "error code": ("tag,age,value,ErrorCode\nx,1,1,0\nx,2,253,17\n", "quality=ErrorCode"),
    "0 or 1 for quality": ("age,x,Quality\n1,1,1\n2,0,0\n", "ignore=Quality"),
    "partly numbers": ("age,x,y\n1,1,worn\n2,1,0.5\n3,1,fine\n", "value=y"),
    "censoring mark": ("asset,age,x,censored\nA,1,1,0\nB,2,1,1\n", "censored=censored"),
    "status": ("asset,age,event,Step\nA,1,repair,Done\nA,2,repair,Pending\n", "status=Step"),
    "failure label": ("age,x,failure\n1,1,0\n2,1,1\n3,1,1\n", "failed=failure"),
}


@pytest.mark.parametrize("name", STOPS)
def test_a_column_that_could_change_the_result_stops_the_read_and_each_flag_settles_it(
    tmp_path, name
):
    text, flag = STOPS[name]
    with pytest.raises(InputError) as refusal:
        load(tmp_path, text)
    quoted = re.findall(r"--column ('[^']*'|\w+=\w+)", str(refusal.value))
    proposed = [shlex.split(each)[0] for each in quoted]
    assert flag in proposed
    results = [
        list(load_inputs(tmp_path / "GB1.csv", None, read_options(column=[each])))
        for each in proposed
    ]
    assert all(results)
    assert len(results) == 1 or results[0] != results[1]


def test_good_quality_settles_a_flag_of_unknown_meaning(tmp_path):
    found = load(tmp_path, STOPS["0 or 1 for quality"][0], good_quality=["1"])
    assert [what["x"] for *_, what in brief(found)] == [1, "bad"]


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("asset,age,x,Inspector\nA,1,1,jo\nA,1,2,al\nA,2,3,jo\nA,2,4,al\n", "'Inspector' tells"),
        ("asset,age,x\nA,1,1\nA,1,2\n", ":3: 1 row(s) have the asset and time of another"),
        ("Site,asset,age,x\nN,A,1,1\nS,A,2,1\nS,A,3,1\n", "asset=Site --column asset=asset"),
        (sorted_export("Rig_No", [1, 2], 9, lambda number: 10 * number), "asset=Rig_No"),
        ("age,x,Notes\n1,1,fine\n2,2,replaced\n3,1,fine\n", "--column event=Notes"),
        ("a,b,c\n1,2,3\n4,5,6\n\nasset,age,x\nA,1,1\n", "2 rows above the header on line 5"),
        ("asset,Seen,Sent,x\nA,2026-01-01,2026-01-02,1\n", "--column time=Sent"),
        ("asset,Created on,event\nA,2026-01-01,failure\n", "may not be when the work was done"),
        ("asset,age,event,Status\nA,1,failure,COMP\nA,2,failure,ZZ\n", "'ZZ' were counted"),
        ("asset,point,age,x\nA,DE,1,1\nA,DE,2,1\nA,de,3,1\n", "joined: 'de as DE'"),
        ("age,tag,value\n1,wear,1\n2,Wear (mm),1\n", "kept apart: 'Wear (mm)', 'wear'"),
        ("age,tag,value,line\n1,x,1,P\n2,x,1,Q\n", "--column asset=line"),
        ("Order,Objekt,age,event\n7,P1,1,failure\n", "named after the file"),
        ("asset,age\nA,1\nA,2\n", "--event failure"),
        ("age;x\n1;1.5\n2;2,5\n3;1.234\n", "--decimal"),
        ("age;x;y;z\n1;1.5;2,5;1.234\n", "--decimal"),
        ("age,x\n1,1\n# recalibrated\n2,2\n", ":3: row left out: it holds only"),
    ],
)
def test_what_might_matter_is_named(tmp_path, text, remark):
    assert remark in "\n".join(load(tmp_path, text).report.remarks())


@pytest.mark.parametrize(
    "text",
    [
        "age,x,rpm\n" + "".join(f"{n // 2},{n}.5,{900 + n % 7}\n" for n in range(40)),
        "asset,age,x,Condition\nA,1,1,Good\nA,2,9,Bad\n",
        "asset,age,x,Shift\nA,1,1,early\nA,2,9,late\nA,3,9,early\n",
        "age,x,Quality\n1,1,97.5\n2,9,95.1\n",
        "age,x,Good,Bad\n1,1,950,12\n2,9,930,0\n",
        "age,x,Pump\n1,1,on\n2,9,off\n",
        "age,x,y\n1,1,9999\n2,9,8000\n",
    ],
)
def test_ordinary_columns_cause_no_refusal_and_no_loss(tmp_path, text):
    inputs = load(tmp_path, text)
    assert len(inputs) == text.count("\n") - 1
    assert all("x" in item.values and not item.bad for item in inputs)
    assert len({(item.asset_id, item.component) for item in inputs}) == 1


def test_a_column_that_turns_to_numbers_late_is_a_signal(tmp_path):
    text = "age,x,y\n" + "".join(f"{n},1,{'' if n < 30_000 else n}\n" for n in range(30_002))
    assert list(load(tmp_path, text))[-1].values == {"x": 1, "y": 30_001}


def test_every_signal_keeps_what_the_plant_does_not_ask_for(tmp_path):
    text = "time,GB1.WEAR,GB1.rpm,note\n2026-01-01,1,900,fine\n"
    (reading,) = load(tmp_path, text, plant=plant_with(), names=["a"], every_signal=True)
    assert (reading.asset_id, reading.values) == ("GB1", {"wear": 1, "rpm": 900})


def test_too_many_rows_are_refused_before_any_is_parsed(tmp_path):
    # Parsing would stop at the open quotation mark.
    content = gzip.compress(b'age,x\n"' + b"1,1\n" * 2**18) * 800
    with pytest.raises(InputError, match=r"20,000,000 rows.*--max-rows"):
        load(tmp_path, content)


@pytest.mark.parametrize("second", ["age,x\n3,1\n4,1\n", '{"age": 3, "values": {"x": 1}}\n' * 2])
def test_the_limit_on_rows_is_for_all_files_together(tmp_path, second):
    with pytest.raises(InputError, match=r"b\.csv: .*limit of 3 rows"):
        load(tmp_path, "age,x\n1,1\n2,1\n", second, max_rows=3)
    assert load(tmp_path, "age,x\n1,1\n2,1\n", second, max_rows=4)


SYNONYMS = {
    "asset_id": ["Equipment", "ASSETNUM", "Machine ID", "Pump No", "Anlage"],
    "time": ["Timestamp", "Date Time", "t_stamp", "Time (UTC)", "Zeitstempel"],
    "component": ["Component", "Measuring point"],
    "age": ["Operating hours", "Hour meter", "Age (h)"],
    "wear": ["WEAR", "Wear (mm)"],
    "event": ["Work Type", "Action", "Event type"],
    "status": ["STATUS", "System status"],
    "quality": ["Quality", "dataintegrity", "Data quality"],
    "tag": ["TagName", "VarName", "Parameter"],
    "value": ["Value", "Result", "floatvalue"],
}


def simulated_tables(rng):
    """Wide readings, long readings and work orders, with ties, bad values and a cancelled order."""
    wide, long, orders = [], [], []
    for asset in ("GB1", "GB2", "GB3"):
        for day in range(10, 22):
            row = {"asset_id": asset, "time": f"2026-03-{day} 08:00", "age": 24 * day}
            for component in ("DE", "NDE") if asset != "GB3" else ():
                values = {"wear": round(rng.uniform(1, 9), 2), "quality": 24 if day == 13 else 192}
                wide.append(row | {"component": component} | values)
            if asset == "GB3":
                long.append(row | {"tag": "wear", "value": round(rng.uniform(1, 9), 2)})
        for day, event, status in (
            (15, "replacement", "COMP"),
            (15, "failure", "COMP"),
            (15, "repair", "CLOSE"),
            (18, "replacement", "CAN"),
            (20, "repair", "COMP"),
        ):
            row = {"asset_id": asset, "time": f"2026-03-{day} 08:00"}
            orders.append(row | {"event": event, "status": status})
    return [wide, long, orders]


def disguised(table, rng):
    """The table in one or two files, and the headers that were made up for it."""
    unknown = [f"{rng.choice('JKXZ')}{rng.choice('aeu')}lm{n}" for n in range(20)]
    made_up = {key: unknown.pop() for key in table[0] if rng.random() < 0.06}
    names = {key: made_up.get(key) or rng.choice([key, *SYNONYMS[key]]) for key in table[0]}
    fillers = [
        lambda row: "north",
        lambda row: rng.choice(["early", "late", "night"]),
        lambda row: rng.choice(["", "", "see report, page 2"]),
        lambda row: round(rng.uniform(0, 50), 1),
        lambda row: rng.randrange(3),
        lambda row: f"2020-01-{rng.randint(10, 28)}",
        lambda row: f"{rng.getrandbits(48):x}",
    ]
    extra = {unknown.pop(): filler for filler in rng.sample(fillers, rng.randint(0, 3))}
    rows = [
        {names[key]: cell for key, cell in row.items()} | {n: f(row) for n, f in extra.items()}
        for row in rng.sample(table, len(table))
    ]
    cut = rng.choice([0, len(rows) // 2])
    texts = []
    for part in filter(None, (rows[:cut], rows[cut:])):
        writer = csv.DictWriter(text := io.StringIO(), rng.sample([*rows[0]], len(rows[0])))
        writer.writeheader()
        writer.writerows(part)
        texts.append(text.getvalue())
    return texts, [*made_up.values()], [*extra]


def test_the_result_is_the_same_or_a_message_names_the_cause(tmp_path):
    def plain(table):
        return "\n".join(",".join(map(str, row)) for row in [table[0], *map(dict.values, table)])

    rng, plant, same = random.Random(14), plant_with(), 0
    tables = simulated_tables(rng)
    expected = list(load(tmp_path, *map(plain, tables), plant=plant, names="abc"))
    assert len(expected) == 2 * 24 + 12 + 3 * 4
    for _ in range(150):
        texts, renamed, added = (
            [*chain(*each)] for each in zip(*(disguised(t, rng) for t in tables), strict=True)
        )
        rng.shuffle(texts)
        try:
            inputs = load(tmp_path, *texts, plant=plant, names=rng.sample("abcdef", 6))
        except InputError as error:
            assert any(name in str(error) for name in renamed + added), (str(error), texts)
            continue
        remarks = "\n".join(inputs.report.remarks())
        assert all(name in remarks for name in added), (remarks, texts)
        same += list(inputs) == expected
        assert list(inputs) == expected or any(name in remarks for name in renamed), (
            remarks,
            texts,
        )
    assert same > 50
