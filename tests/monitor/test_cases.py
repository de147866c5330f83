"""Made-up inputs on which a part's memory once failed. Their state files are of format 1."""

import json
import shlex
import shutil

import pytest
from typer.testing import CliRunner

from tests.support.shared import ROOT
from wearwatch import load_states
from wearwatch.cli.main import app


@pytest.fixture
def run(tmp_path, monkeypatch):
    def run(case, command="cmd.txt"):
        shutil.copytree(ROOT / "tests/cases" / case, tmp_path, dirs_exist_ok=True)
        monkeypatch.chdir(tmp_path)
        arguments = [
            word for word in shlex.split((tmp_path / command).read_text()) if word != "--json"
        ]
        done = CliRunner().invoke(app, [*arguments[1:], "--json"], catch_exceptions=False)
        assert done.exit_code == 0, done.stderr
        return list(map(json.loads, done.stdout.splitlines()))

    return run


def types(events):
    return [event["type"].removeprefix("wearwatch.") for event in events]


def test_an_alarm_stands_when_the_plant_file_gains_a_signal(run):
    assert run("added-signal-drops-alarm") == []
    advice = load_states("state.json")["P-101"].advice
    assert (advice.action, advice.replace_in) == ("replace", 0)
    assert "vib_velocity" in advice.reason


def test_a_corrected_value_withdraws_the_replacement_that_it_called_for(run):
    last = run("corrected-typo-keeps-replace-now")[-1]["data"]
    assert last["status"] == "normal"
    assert last["replace_at"].startswith("2024-10")


def test_a_meter_that_has_saturated_is_named_and_the_age_goes_on(run):
    (advice,), (clean,) = run("hour-meter-saturated"), run("hour-meter-saturated", "clean-cmd.txt")
    assert advice["age"] == pytest.approx(clean["age"]) == 4000
    assert advice["replace_at"] == clean["replace_at"]
    assert "meter is stuck at 65,535" in advice["reason"]


def test_vibration_that_comes_minutes_behind_the_temperature_raises_its_alarm(run):
    assert types(run("late-vibration-rejected")) == ["defect.detected", "replacement.recommended"]


def test_a_machines_meter_is_not_taken_for_the_age_of_its_part(run):
    (advice,) = run("machine-meter-inflates-life")
    # On the typical path, 1.2274 mm is reached at 7,636 × (0.828 / 1.2)^(2/3) = 5,960 hours.
    assert advice["age"] == pytest.approx(5960, rel=0.05)
    assert advice["remaining_life"]["p50"] == pytest.approx(1640, rel=0.2)
    assert "cannot be this part's age" in advice["reason"]


@pytest.mark.parametrize("case", ["placeholder-in-message", "scaled-fault-codes"])
def test_a_fault_code_is_a_matter_for_the_sensor(run, case):
    found, clean = run(case), run(case, "clean-cmd.txt")
    assert {(each["status"], each["action"]) for each in found + clean} == {("suspect", "inspect")}
    assert len(found) == len(clean)


def test_noise_about_a_limit_raises_it_once(run):
    assert types(run("limit-chatter")).count("replacement.recommended") == 1


def test_a_value_that_key_frames_repeat_is_not_silent(run):
    assert run("opc-ua-unchanged-value-reported-silent") == []
