"""Simulated telemetry as plants send it: on change, with stops, and with no speed signal."""

from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pytest

import wearwatch
from tests.support.command import json_lines
from tests.support.plants import Asset

CASES = Path(__file__).with_name("telemetry")
BASELINE = {"learn_for": 168, "preset": {"velocity": "vibration", "temp": "temperature"}}
PUMP = {"signals": ["velocity", "temp"], "baseline": BASELINE}
ZONES = {"machine_class": "unknown", "velocity": ["velocity"], "zone_readings": 3}
REPLACE = ["defect.detected", "replacement.recommended"]


def events_of(case, **keys):
    files = sorted((CASES / case).glob("*.csv*"))
    found = wearwatch.replay(CASES / case / "plant.toml", files, **keys).events
    return [(event.type.removeprefix("wearwatch."), event) for event in found]


def types_of(case):
    return [kind for kind, _ in events_of(case)]


@pytest.mark.parametrize(
    "case", ["deadband-false-replace", "standby-pump-false-alarms", "quick-start-alarm-flood"]
)
def test_a_healthy_machine_raises_nothing_even_with_no_running_rule(case):
    assert types_of(case) == []


@pytest.mark.parametrize("case", ["deadband-held-step-missed", "fault-at-new-speed-missed"])
def test_four_times_the_vibration_orders_the_part(case):
    assert types_of(case) == REPLACE


def test_a_bearing_that_heats_to_89_degrees_is_inspected_and_then_replaced():
    assert types_of("deadband-overheating-missed") == [
        "defect.detected",
        "inspection.scheduled",
        "replacement.recommended",
    ]


def test_an_inspection_keeps_its_date_and_falls_overdue():
    events = dict(found := events_of("inspection-date-slides", now="2026-05-03T11:30:00Z"))
    assert len(found) == len(events) == 3
    due = events["inspection.scheduled"].data.next_inspection_at
    assert due.date() == datetime(2026, 3, 24, tzinfo=UTC).date()
    assert events["inspection.overdue"].time.date() == due.date()


def test_the_alarm_returns_after_a_repair_that_changed_nothing():
    found = events_of("repair-record-hides-fault")
    assert [kind for kind, _ in found[-2:]] == REPLACE
    assert found[-1][1].time == datetime(2026, 3, 23, 19, tzinfo=UTC)


@pytest.mark.parametrize(
    ("case", "action"), [("standby-pump-starts", "none"), ("stops-hide-fault", "replace")]
)
def test_vibration_alone_shows_the_stops(tmp_path, case, action):
    data, plant = CASES / case / "readings.csv.gz", tmp_path / "plant.toml"
    json_lines("init", data, "--out", plant)
    (advice,) = wearwatch.predict(plant, data).advice
    assert advice.action == action
    assert "learning" not in advice.reason


def feed(asset, first_hour, step=1.0, **signals):
    """One reading each `step` hours. NaN is not sent."""
    rows = [dict(zip(signals, row, strict=True)) for row in zip(*signals.values(), strict=True)]
    sent = [{name: x for name, x in row.items() if not np.isnan(x)} for row in rows]
    times = first_hour + step * np.arange(len(rows))
    return asset.take(*(asset.reading(None, at=at, **x) for at, x in zip(times, sent, strict=True)))


def noisy(levels):
    return np.asarray(levels, float) * np.random.default_rng(0).normal(1, 0.03, len(levels))


def view(asset):
    return asset.monitor.plant.types["part"].detector.view(
        asset.states["a"].condition.baseline.state
    )


@pytest.mark.parametrize("lost", [0.0, 0.2])
def test_one_spike_of_a_daily_signal_is_not_held_until_it_counts(lost):
    daily = noisy([2] * 30 + [9] + [2] * 5)
    daily[:30][np.random.default_rng(1).random(30) < lost] = np.nan
    velocity = np.full(36 * 24, np.nan)
    velocity[::24] = daily
    assert feed(Asset(PUMP), 0, velocity=velocity, temp=noisy([50] * len(velocity))) == []


@pytest.mark.parametrize("seed", range(6))
def test_a_spike_is_not_held_while_newer_values_wait_to_be_averaged(seed):
    pump, rng = Asset(PUMP | {"baseline": BASELINE | ZONES}), np.random.default_rng(seed)
    velocity, temp = noisy([2] * 206), np.full(206, np.nan)
    # The velocity is sent unevenly, as it is on change. The spike is the last value of an interval.
    velocity[:194][rng.random(194) < 0.45] = np.nan
    velocity[199], temp[::67] = 13.2, 50
    assert feed(pump, 0, 0.25, velocity=velocity, temp=temp) == []


def test_a_value_that_was_sent_only_once_is_a_baseline_for_the_second():
    velocity = np.full(500, np.nan)
    velocity[[0, 400]] = 2, 8
    assert feed(Asset(PUMP), 0, velocity=velocity, temp=noisy([50] * 500)) == REPLACE


def test_a_burst_of_changes_leaves_its_last_value_and_not_its_mean():
    pump = Asset(PUMP)
    feed(pump, 0, velocity=[2.0] + [np.nan] * 299, temp=noisy([50] * 300))
    feed(pump, 300, 0.02, velocity=np.linspace(2.5, 8, 12))
    feed(pump, 301, temp=noisy([50] * 100))
    assert view(pump).signals[0].current == pytest.approx(8)


@pytest.mark.parametrize("running", [None, {"signal": "rpm", "above": 100}])
def test_warm_up_is_neither_learned_nor_judged(running):
    day = np.array([0.05] * 12 + [6] * 4 + [2] * 32)
    heat = np.array([15] * 12 + [20, 30, 40, 47] + [50] * 32)
    pump = Asset(PUMP, running=running)
    rpm = np.tile(1500.0 * (day > 1), 16)
    velocity, temp = noisy(np.tile(day, 16)), noisy(np.tile(heat, 16))
    assert feed(pump, 0, 0.5, velocity=velocity, temp=temp, rpm=rpm) == []
    assert [each.expected for each in view(pump).signals] == pytest.approx([2, 50], rel=0.02)


def test_a_machine_that_never_runs_long_enough_to_warm_up_is_still_watched():
    day = np.array([0.05] * 20 + [2] + [0.05] * 3)
    velocity = noisy([*np.tile(day, 20), *np.tile(np.where(day > 1, 8, day), 4)])
    assert feed(Asset(PUMP), 0, velocity=velocity) == REPLACE


def test_a_machine_that_starts_and_stops_within_every_interval_is_still_watched():
    cycle = np.array([2, 2, 2, 0.05, 0.05])
    velocity = noisy([*np.tile(cycle, 600), *np.tile(np.where(cycle > 1, 8, cycle), 20)])
    assert feed(Asset(PUMP), 0, 1 / 15, velocity=velocity) == REPLACE


@pytest.mark.parametrize("table", [PUMP, {"limits": {"velocity": {"alarm": 7.1}}}])
def test_a_stop_that_only_the_vibration_shows_ends_no_alarm(table):
    pump = Asset(table)
    assert feed(pump, 0, velocity=noisy([2] * 200 + [8] * 10)) == REPLACE
    assert feed(pump, 210, velocity=noisy([0.05] * 200)) == []
    assert pump.advice.action == "replace"


def test_a_first_start_is_no_fault_but_as_large_a_rise_from_a_running_level_is():
    assert feed(Asset(PUMP), 0, velocity=noisy([0.1] * 300 + [2] * 300)) == []
    assert feed(Asset(PUMP), 0, velocity=noisy([1] * 300 + [20] * 10)) == REPLACE


def test_a_knock_does_not_make_a_smooth_machine_look_stopped():
    assert (
        feed(Asset(PUMP), 0, velocity=noisy([0.2] * 200 + [5] + [0.2] * 50 + [0.6] * 9)) == REPLACE
    )
