"""Dense readings give the same result singly, in tables, and with no buffer. All simulated."""

import math
import random
from datetime import UTC, datetime
from itertools import groupby

import numpy as np
import pytest

from wearwatch.messages import MaintenanceRecord
from wearwatch.monitor import Monitor, Sample, SampleTable, decode_state, encode_state
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.intake import quiet
from wearwatch.monitor.part import Part
from wearwatch.plant import Plant

START = 1_800_000_000.0
SIGNALS = ("spare", "rpm", "oil_bar", "bearing_temp", "velocity")
PUMP = {
    "assets": ["*"],
    "time_unit": "hours",
    "interval_seconds": 600,
    "running": {"signal": "rpm", "above": 100},
    "limits": {
        "velocity": {"warning": 4.5, "alarm": 7.1, "readings": 3},
        "oil_bar": {"warning": 1.5, "alarm": 1.0},
    },
    "baseline": {"learn_for": 1, "signals": ["velocity", "bearing_temp"]},
}
MOTOR = {"assets": ["*"], "time_unit": "hours", "limits": {"bearing_temp": {"alarm": 90}}}


def monitor_of(has_components):
    types = {"pump": PUMP}
    if has_components:
        types = {"pump": PUMP | {"component": "pump"}, "motor": MOTOR | {"component": "motor"}}
    return Monitor(Plant.model_validate({"types": types}))


def telemetry(rng, is_split, is_messy):
    """Three hours with a stop and a rise to the alarm. If messy, with every kind of slip."""
    inputs, has_meter, period = [], rng.random() < 0.5, rng.choice([3, 5]) * (3 if is_split else 1)
    stop, rise = rng.uniform(1000, 7000), rng.uniform(5000, 8000)
    for second in range(0, 3 * 3600, period):
        runs = not stop < second < stop + 1500
        values = {
            "spare": 1.0,
            "rpm": rng.gauss(1480, 5) if runs else 0.0,
            "oil_bar": rng.gauss(3, 0.1) if runs else 0.0,
            "bearing_temp": rng.gauss(60, 2),
            "velocity": rng.gauss(2 + max(second - rise, 0) / 400, 0.2) if runs else 0.05,
        }
        if rng.random() < 0.003:
            values[rng.choice(SIGNALS[1:])] = rng.choice([65535.0, 3276.7, 4.0, 25.0, -9999.0])
        age = 100 + second / 3600 if has_meter else None
        messages = [{name: value} for name, value in values.items()] if is_split else [values]
        inputs += [Sample("a", START + second, age, each, ()) for each in messages]
        if is_messy and rng.random() < 0.004:
            earlier = rng.choice([item for item in inputs[-40:] if isinstance(item, Sample)])
            time = datetime.fromtimestamp(earlier.time, UTC)
            late = Sample("a", earlier.time - rng.choice([0.5, 900]), None, earlier.values, ())
            retraction = MaintenanceRecord(
                asset_id="a", time=time, event="retract", retracts="reading"
            )
            flagged = Sample("a", START + second + 1, None, {}, ("velocity",))
            note = MaintenanceRecord(asset_id="a", time=time, event="note", note="greased")
            inputs += rng.choice([[earlier], [late], [retraction, earlier], [flagged], [note]])
    return inputs


def in_tables(inputs):
    for is_plain, items in groupby(inputs, lambda item: isinstance(item, Sample) and not item.bad):
        if not is_plain:
            yield from items
            continue
        rows = [[item.time, item.age, *map(item.values.get, SIGNALS)] for item in items]
        readings = SampleTable("a", None, SIGNALS, np.array(rows, float))
        while len(readings):
            yield readings
            if len(readings):
                yield readings.pop()


@pytest.mark.parametrize("seed", range(8))
def test_tables_cut_anywhere_with_restarts_give_the_events_and_states_of_single_readings(seed):
    rng, monitor = random.Random(seed), monitor_of(has_components=seed >= 6)
    inputs = telemetry(rng, is_split=seed % 2, is_messy=seed >= 2)
    whole, states, events, causes = monitor.step({}, inputs), {}, [], []
    while inputs:
        size = rng.choice([1, 7, 100, 900])
        outcome = monitor.step_in_place(states, in_tables(inputs[:size]))
        states |= {key: decode_state(encode_state(each)) for key, each in outcome.states.items()}
        monitor.settle(states)
        events, inputs = events + outcome.events, inputs[size:]
        causes += [rejection.cause for rejection in outcome.rejections]
    assert any(event.data.action == "replace" for event in events)
    assert events == whole.events
    assert causes == [rejection.cause for rejection in whole.rejections]
    for key, state in whole.states.items():
        assert encode_state(states[key]) == encode_state(state)


@pytest.mark.parametrize("seed", range(6))
def test_the_buffer_changes_no_event_no_advice_and_no_mean(seed, monkeypatch):
    monitor = monitor_of(has_components=False)
    inputs = telemetry(random.Random(seed), is_split=seed % 2, is_messy=False)
    buffered = monitor.step({}, inputs)
    monkeypatch.setattr(quiet, "buffer_reading", lambda *_: None)
    plain = monitor.step({}, inputs)
    assert buffered.events == plain.events
    assert buffered.states["a"].advice == plain.states["a"].advice
    assert monitor.story("a", buffered.states["a"]) == monitor.story("a", plain.states["a"])


@pytest.mark.parametrize("seed", range(4))
def test_advice_that_skips_waiting_readings_is_that_of_a_full_fold(seed):
    rng, monitor, states, skipped = random.Random(seed), monitor_of(False), {}, 0
    inputs = telemetry(rng, is_split=seed % 2, is_messy=seed >= 2)
    rules = CompiledType("pump", monitor.plant.types["pump"], UTC)
    while inputs:
        size = rng.choice([1, 2, 20])
        states |= monitor.step_in_place(states, inputs[:size]).states
        monitor.settle(states)
        part, inputs = Part("a", states["a"], rules), inputs[size:]
        skipped += part.for_advice() is part and part.folded() is not part
        assert part.state.advice == monitor.advise("a", part.folded().state)
    assert skipped > 50


def test_nearly_all_of_a_healthy_table_is_taken_without_a_single_reading():
    rng = np.random.default_rng(0)
    table = rng.normal([0, 0, 1, 1480, 3, 60, 2], 0.05, (7200, 7))
    table[:, 0], table[:, 1] = START + np.arange(7200), math.nan
    readings, monitor, states, singles = (
        SampleTable("a", None, SIGNALS, table),
        monitor_of(False),
        {},
        0,
    )
    while len(readings):
        states |= monitor.step_in_place(states, [readings.pop(), readings]).states
        singles += 1
    assert singles < 60
    means = monitor.story("a", states["a"]).trend.signals["bearing_temp"].mean
    assert means == pytest.approx(table[:, 5].reshape(12, 600).mean(axis=1), rel=1e-4)


def test_buffered_readings_keep_a_sensor_from_being_silent_until_they_stop():
    monitor, values = (
        monitor_of(False),
        {"rpm": 1480, "oil_bar": 3, "bearing_temp": 60, "velocity": 2},
    )
    states = monitor.step({}, [Sample("a", START + n, None, values, ()) for n in range(150)]).states
    assert states["a"].journal.buffer

    def events_at(second):
        return monitor.tick(states, datetime.fromtimestamp(START + second, UTC)).events

    assert events_at(200) == []
    (event,) = events_at(220)
    assert f"{datetime.fromtimestamp(START + 149, UTC):%H:%M:%S}" in event.data.reason
