import pytest

from tests.support.command import json_lines, wearwatch
from tests.support.shared import shared


def example():
    return shared("examples/plant.toml"), shared("examples/readings.csv")


def test_the_worked_examples():
    advice = {
        line["asset_id"]: line for line in json_lines("predict", *example(), "--horizon", 1e6)
    }
    expected = {"liner-1": 1.515, "liner-2": 2.615, "gearbox-1": 1.14, "gearbox-2": 1.06}
    for asset, interval in expected.items():
        assert advice[asset]["next_inspection_in"] == pytest.approx(interval, abs=0.005)
    assert advice["gearbox-3"]["action"] == "replace"
    life = advice["bearing-1"]["remaining_life"]
    assert life["restricted_mean"] == pytest.approx(95.3, abs=0.1)


def test_the_table_puts_what_is_due_first_and_leaves_out_the_retired(tmp_path):
    (tmp_path / "work.csv").write_text("asset_id,age,event\nliner-2,7,retire\n")
    done = wearwatch("predict", *example(), tmp_path / "work.csv")
    assert done.stdout.index("replace now") < done.stdout.index("gearbox-1")
    assert "liner-1" in done.stdout
    assert "liner-2" not in done.stdout
    assert "1 retired" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["--horizon", "nan"], "--horizon"), (["absent.csv"], "absent.csv: No such file")],
)
def test_bad_input_gives_one_message(arguments, cause):
    done = wearwatch("predict", *example(), *arguments, "--json", expect=2)
    assert (done.stdout, len(done.stderr.splitlines())) == ("", 1)
    assert cause in done.stderr
