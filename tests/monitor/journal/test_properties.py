"""Advice depends on what the journal holds, and not on how or when it got there. All simulated."""

import random
from dataclasses import replace
from datetime import timedelta

import pytest

from tests.support.plants import RING, Asset, hour, plant_of, record, ring_clearance
from tests.support.pumps import DAY, LIMITED_PUMP, readings, singly
from wearwatch.history.build import histories_by_type
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor, decode_state, encode_state

STOPPING_PUMP = LIMITED_PUMP | {"running": {"signal": "rpm", "above": 100}}


def pump_story(rng):
    """Twelve days with stops, a rise near the end, and some work."""
    minutes, rise = rng.choice([4, 10, 15, 60, 60]), rng.uniform(1, 5)
    inputs = readings(
        0, 12 * DAY, lambda at: rise if at > 10 * DAY else 1, minutes, seed=rng.random()
    )
    for item in inputs:
        if item.time.hour < 4:
            item.values |= {"rpm": 0.0, "velocity": 0.05}
    inputs = singly(inputs) if minutes > 10 and rng.random() < 0.4 else inputs
    for event in rng.sample(["repair", "no_fault_found", "replacement", "note"], rng.randint(0, 2)):
        inputs.append(record(event, at=rng.randrange(6 * DAY, 12 * DAY) + rng.choice([0, 0.27])))
    return STOPPING_PUMP, sorted(inputs, key=lambda item: item.time)


def ring_story(rng):
    """Inspections by hand, with a meter that runs on over a replacement."""
    inputs, installed = [record("replacement", 500, at=0)], 500
    for step in range(1, 28):
        meter = 500 + 250 * step
        values = {"clearance_mm": rng.gauss(ring_clearance(meter - installed), 0.02)}
        inputs.append(Reading(asset_id="a", time=hour(300 * step), age=meter, values=values))
        if rng.random() < 0.08:
            inputs.append(record("replacement", installed := meter + 10, at=300 * step + 12))
    return RING, inputs


def advice_after(table, inputs):
    outcome = Monitor(plant_of(table)).step({}, inputs)
    assert not outcome.states["a"].quarantine
    return outcome.states["a"].advice, [rejection.cause for rejection in outcome.rejections]


def delayed(inputs, rng):
    """In an order in which nothing is over seven days late: at random, by source or in a burst."""
    kind, longest = rng.choice(["random", "source", "outage"]), rng.choice([0.2, 5, 160])
    begins = inputs[0].time + timedelta(days=rng.uniform(1, 9))
    share = min(0.3, 100 / len(inputs))

    def arrival(item):
        if kind == "source":
            is_slow = "velocity" in getattr(item, "values", {"velocity": 0})
            return item.time + timedelta(hours=longest * is_slow)
        if kind == "outage":
            is_held = begins < item.time < begins + timedelta(hours=0.8 * longest)
            return begins + timedelta(hours=longest) if is_held else item.time
        return item.time + timedelta(hours=rng.uniform(0, longest) * (rng.random() < share))

    return sorted(inputs, key=arrival)


@pytest.mark.parametrize("seed", range(12))
def test_any_order_within_seven_days_gives_the_advice_of_the_clean_run(seed):
    rng = random.Random(seed)
    table, inputs = pump_story(rng)
    assert advice_after(table, delayed(inputs, rng)) == (advice_after(table, inputs)[0], [])


@pytest.mark.parametrize("seed", range(12))
def test_any_order_among_the_last_32_entries_gives_the_advice_of_the_clean_run(seed):
    rng = random.Random(seed)
    table, inputs = ring_story(rng)
    shuffled = rng.sample(inputs[:32], len(inputs[:32]))
    assert advice_after(table, shuffled) == (advice_after(table, inputs[:32])[0], [])


@pytest.mark.parametrize("seed", range(16))
def test_an_entry_and_its_retraction_leave_the_advice_of_the_clean_run(seed):
    rng = random.Random(seed)
    table, inputs = (ring_story if seed % 2 else pump_story)(rng)
    place = rng.randrange(len(inputs) * 2 // 3, len(inputs))
    time = inputs[place].time + timedelta(seconds=7)
    kind = rng.choice(["reading", "reading", "replacement", "repair", "retire", "no_fault_found"])
    if kind == "reading":
        wrong = Reading(asset_id="a", time=time, values={"velocity": 31.0, "clearance_mm": 1.9})
    else:
        wrong = MaintenanceRecord(asset_id="a", time=time, event=kind)
    retraction = MaintenanceRecord(asset_id="a", time=time, event="retract", retracts=kind)
    undone = rng.randrange(place, len(inputs)) + 1
    story = [*inputs[: place + 1], wrong, *inputs[place + 1 : undone], retraction, *inputs[undone:]]
    assert advice_after(table, story)[0] == advice_after(table, inputs)[0]


@pytest.mark.parametrize("seed", range(4))
def test_batches_restarts_and_settling_change_no_event_and_no_state(seed):
    rng = random.Random(seed)
    table, inputs = pump_story(rng)
    inputs, monitor = delayed(inputs, rng), Monitor(plant_of(table))
    whole, states, events = monitor.step({}, inputs), {}, []
    while inputs:
        size = rng.choice([1, 3, 40])
        outcome = monitor.step(states, inputs[:size])
        states = {"a": decode_state(encode_state(outcome.states["a"]))}
        events, inputs = events + outcome.events, inputs[size:]
    assert events == whole.events
    assert encode_state(states["a"]) == encode_state(whole.states["a"])


@pytest.mark.parametrize("seed", range(8))
def test_fit_and_the_monitor_cut_the_same_lives(seed):
    rng = random.Random(seed)
    table, inputs = ring_story(rng)
    if seed % 2:
        inputs = [replace(item, age=None) for item in inputs]
    else:
        typo = rng.choice([item for item in inputs[3:-2] if isinstance(item, Reading)])
        typo.age *= 10
    monitor = Monitor(plant_of(table))
    state = monitor.step({}, inputs).states["a"]
    ended = [life.age for life in monitor.story("a", state).earlier_lives]
    lives = histories_by_type(monitor.plant, inputs)["part"].histories
    assert [life.end_age for life in lives] == pytest.approx(
        [*ended, *filter(None, [state.advice.age])]
    )


def test_a_signal_sampled_each_second_or_each_ten_minutes_gives_the_same_decisions():
    table = {"baseline": {"learn_for": 24, "signals": ["velocity"], "preset": "vibration"}}

    def events(minutes):
        pump = Asset(table)
        pump.take(*readings(0, 40, lambda at: 1 if at < 28 else 2 if at < 34 else 6, minutes))
        return [(event.type, event.data.age) for event in pump.events]

    dense, sparse = events(1 / 60), events(10)
    assert [kind for kind, _ in dense] == [kind for kind, _ in sparse]
    assert dense[-1][0] == "wearwatch.replacement.recommended"
    assert [age for _, age in dense] == pytest.approx([age for _, age in sparse], abs=0.5)
