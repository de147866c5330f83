import pytest

from tests.support.command import json_lines, wearwatch
from tests.support.shared import ROOT

PLANT = ROOT / "examples/plant.toml"


def test_another_policy_meets_the_same_parts():
    command = ["simulate", PLANT, "--type", "liner", "--lives", 20, "--seed", 3]
    own, other = json_lines(*command), json_lines(*command, "--policy", "reliability")
    assert own[0]["cost_rate"] != other[0]["cost_rate"]
    assert [line["cost_rate"] for line in own[1:]] == [line["cost_rate"] for line in other[1:]]
    assert all(line["standard_error"] > 0 for line in own)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--type", "linre"], "the nearest is 'liner'"),
        (["--type", "gearbox", "--policy", "inspection-cost"], "does not give"),
        (["--lives", 0], "at least 2 lives"),
    ],
)
def test_bad_input_is_named(flags, cause):
    assert cause in wearwatch("simulate", PLANT, *flags, expect=2).stderr
