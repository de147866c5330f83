import json
import subprocess
import sys

import pandas as pd
import polars as pl
import pytest
import tomlkit

from tests.support.command import json_lines
from tests.support.intake import plant_with
from tests.support.plants import LINER
from wearwatch.api.predict import predict
from wearwatch.api.replay import load_states, replay, save_states
from wearwatch.api.reporter import DataWarning
from wearwatch.errors import InputError
from wearwatch.monitor import encode_state
from wearwatch.plant import Plant

READINGS = """asset_id,time,age,wear
GB1,2026-03-01 08:00,4,3.1
GB<2>,2026-03-01 08:00,4,1.234
GB1,2026-03-01 12:00,8,8.0
GB1,2026-03-01 16:00,12,13.5
"""
ORDERS = "asset_id,time,event\nGB<2>,2026-03-01 10:00,replacement\n"


@pytest.fixture
def files(tmp_path):
    part = LINER | {"assets": ["GB*"], "time_unit": "hours"}
    plant = tomlkit.dumps({"types": {"part": part}})
    texts = {"plant.toml": plant, "readings.csv": READINGS, "orders.csv": ORDERS}
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
    return [tmp_path / name for name in texts]


def as_parquet(path):
    pd.read_csv(path, parse_dates=["time"]).to_parquet(path.with_suffix(".parquet"))
    return path.with_suffix(".parquet")


FORMS = {
    "text path": str,
    "pandas": pd.read_csv,
    "pandas with an index": lambda path: pd.read_csv(path, parse_dates=["time"], index_col=[0, 1]),
    "pandas in another zone": lambda path: pd.read_csv(path).assign(
        time=lambda frame: pd.to_datetime(frame.time, utc=True).dt.tz_convert("Asia/Tokyo")
    ),
    "pandas with nullable types": lambda path: pd.read_csv(path).convert_dtypes(),
    "polars": lambda path: pl.read_csv(path, try_parse_dates=True),
    "lazy polars of float32": lambda path: pl.scan_csv(path).cast({pl.Float64: pl.Float32}),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", FORMS)
def test_frames_give_the_advice_of_the_files(files, form):
    plant, *data = files
    assert predict(plant, list(map(FORMS[form], data))) == predict(plant, data)


@pytest.mark.parametrize(("function", "field"), [(predict, "advice"), (replay, "events")])
def test_the_command_prints_what_the_function_returns(files, function, field):
    result = function(files[0], files[1:])
    lines = json_lines(function.__name__, *files)
    assert [json.loads(each.to_json()) for each in getattr(result, field)] == lines
    assert [row.keys() for row in result.to_dicts()] == [line.keys() for line in lines]


def test_results_convert_and_display(files):
    result = predict(files[0], files[1:])
    frame = result.to_pandas()
    assert frame.asset_id.tolist() == ["GB1", "GB<2>"]
    assert frame.remaining_life_p50[0] == result.advice[0].remaining_life.p50
    assert frame.time[0] == pd.Timestamp("2026-03-01 16:00Z")
    assert result.to_polars().columns == frame.columns.tolist()
    assert "<td>GB&lt;2&gt;</td>" in result._repr_html_()
    assert repr(result).splitlines()[2].split()[:3] == ["GB1", "12", "hours"]
    events = replay(files[0], files[1:]).to_polars()
    assert events.filter(type="wearwatch.asset.renewed")["asset_id"].to_list() == ["GB<2>"]


def test_a_replay_continues_from_states_in_memory_or_in_a_file(files, tmp_path):
    plant, frame = files[0], pd.read_csv(files[1])
    whole, first = replay(plant, frame).events, replay(plant, frame[:2])
    for _ in range(2):
        assert first.events + replay(plant, frame[2:], state=first.states).events == whole
    save_states(path := str(tmp_path / "state"), first.states)
    rest = replay(plant, frame[2:], state=path)
    assert first.events + rest.events == whole
    assert {key: encode_state(state) for key, state in load_states(path).items()} == {
        key: encode_state(state) for key, state in rest.states.items()
    }


def test_each_measuring_point_has_its_own_line():
    frame = pl.DataFrame(
        {"asset": ["GB1"] * 2, "component": ["DE", "NDE"], "age": [4, 4], "wear": [3.0, 9.0]}
    )
    drive_end, other_end = predict(plant_with(), frame).advice
    assert (drive_end.component, other_end.component) == ("DE", "NDE")
    assert drive_end.remaining_life.p50 > other_end.remaining_life.p50


def test_components_read_their_own_signals_and_need_no_model():
    def limited(component, signal):
        limits = {signal: {"alarm": 5}}
        return {"assets": ["P*"], "component": component, "time_unit": "hours", "limits": limits}

    types = {"seal": limited("seal", "leak"), "motor": limited("motor", "current")}
    frame = pd.DataFrame({"asset": ["P1"], "age": [1], "leak": [9], "current": [2]})
    result = predict(Plant.model_validate({"types": types}), frame)
    assert [(a.component, a.action) for a in result.advice] == [
        ("motor", "none"),
        ("seal", "replace"),
    ]


def test_what_is_left_out_is_a_warning_at_the_callers_line():
    frame = pd.DataFrame({"age": [1, 2], "wear": [3, "thin"]})
    with pytest.warns(DataWarning, match="frame:2: .*'thin'") as caught:
        predict(plant_with(), frame, asset="GB1")
    assert caught[0].filename == __file__


@pytest.mark.parametrize(
    ("data", "keywords", "error", "cause"),
    [
        (7, {}, TypeError, "a path or a data frame, not int"),
        (pd.Series([1]), {}, TypeError, "a path or a data frame"),
        ({"age": [1]}, {}, TypeError, "not dict"),
        ([], {}, InputError, "no data"),
        (pd.DataFrame({"age": [], "wear": []}), {}, InputError, "no rows"),
        ("a.csv", {"timezone": "UTC"}, TypeError, "'timezone'"),
    ],
)
def test_wrong_arguments_are_named(data, keywords, error, cause):
    with pytest.raises(error, match=cause):
        predict(plant_with(), data, **keywords)


def test_no_frame_library_is_needed(files):
    script = """
import sys
class Absent:
    def find_spec(self, name, *arguments):
        if name in ("pandas", "polars"):
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
from wearwatch.api.predict import predict
print(len(predict(sys.argv[1], sys.argv[2]).advice), len(predict(sys.argv[1], sys.argv[3]).advice))
"""
    arguments = [sys.executable, "-c", script, *files[:2], as_parquet(files[1])]
    done = subprocess.run(arguments, capture_output=True, text=True)
    assert done.stdout == "2 2\n", done.stderr


def test_parquet_gives_the_result_of_csv(files):
    data = list(map(as_parquet, files[1:]))
    assert predict(files[0], data) == predict(files[0], files[1:])
