"""Machines with no ambient signal show each other the weather. All readings are simulated."""

from functools import cache
from itertools import groupby

import numpy as np
import pytest

import wearwatch
from tests.support.machines import days_of, first_plant, in_order, raised, readings
from wearwatch.baseline import BaselineSettings
from wearwatch.monitor import Monitor, SampleTable
from wearwatch.monitor.sample import sample_of

DAYS = days_of(70, minutes=120)
WEATHER = 15 + 3 * np.sin(2 * np.pi * DAYS)
# As slow as a season.
CREEP = 0.28 * np.maximum(DAYS - 10, 0)


def fleet(*heats, days=DAYS, weather=WEATHER):
    """Each machine runs at its own level, and has its own extra heat."""
    return in_order(
        *(
            readings(f"P{number}", days, bearing_temp=weather + 25 + 4 * number + heat)
            for number, heat in enumerate(heats)
        )
    )


def alone(plant):
    kind = plant.types["part"]
    kind = kind.changed(baseline=kind.baseline.model_copy(update={"peers": ()}))
    return type(plant).model_validate(dict(plant) | {"types": {"part": kind}})


def alarms(inputs, with_peers=True):
    plant = first_plant(inputs)
    return raised(Monitor(plant if with_peers else alone(plant)).step({}, inputs).events)


@cache
def creeping():
    inputs = fleet(CREEP, 0, 0)
    monitor = Monitor(first_plant(inputs))
    return inputs, monitor, monitor.step({}, inputs)


def test_heat_that_comes_as_slowly_as_a_season_is_raised_if_the_peers_stay_cool():
    inputs, _, outcome = creeping()
    [(asset, day)] = raised(outcome.events)
    assert asset == "P0"
    assert 10 < np.interp(day, DAYS, CREEP) < 16
    assert not alarms(inputs, with_peers=False)


def test_a_season_that_warms_them_all_raises_nothing_even_if_one_feels_it_more():
    assert not alarms(fleet(CREEP, 0.6 * CREEP, 0.6 * CREEP))


def test_a_peer_that_goes_cold_raises_nothing():
    assert not alarms(fleet(0, 0, -25 * (DAYS > 20)))


@pytest.mark.parametrize("hot", [2, 3])
def test_heat_in_several_machines_or_in_all_is_not_hidden(hot):
    inputs = fleet(*[18.0 * (DAYS > 65)] * hot, *[0] * (3 - hot))
    found, unaided = dict(alarms(inputs)), dict(alarms(inputs, with_peers=False))
    assert len(found) == len(unaided) == hot
    assert all(found[asset] <= unaided[asset] for asset in found)


def test_peers_that_stand_are_no_reference():
    def machine(name, runs):
        temperature = WEATHER + CREEP + 30 * runs
        return readings(name, DAYS, vib_velocity=0.05 + 2 * runs, bearing_temp=temperature)

    assert not alarms(
        in_order(machine("P0", 1), machine("P1", DAYS < 20), machine("P2", DAYS < 20))
    )


def test_peers_in_a_cooled_room_say_nothing_of_a_machine_outdoors():
    assert not alarms(fleet(WEATHER - 15 + CREEP, 0, 0, weather=20))


def test_a_machine_whose_peers_never_come_behaves_as_with_none():
    plant, own = creeping()[1].plant, fleet(3 * CREEP)
    with_list, without = (Monitor(each).step({}, own).events for each in (plant, alone(plant)))
    assert [(e.time, e.data) for e in with_list] == [(e.time, e.data) for e in without] != []


def test_neither_batches_nor_the_order_within_a_moment_change_an_event():
    inputs, monitor, whole = creeping()
    moments = groupby(inputs, key=lambda item: item.time)
    reordered = [item for _, moment in moments for item in reversed([*moment])]
    states, events = {}, []
    for start in range(0, len(reordered), 50):
        outcome = monitor.step(states, reordered[start : start + 50])
        states |= outcome.states
        events += outcome.events
    assert events == whole.events


def test_a_table_feeds_the_peers_as_its_rows_do():
    monitor = Monitor(first_plant(in_order(*(_dense(name) for name in ("P0", "P1", "P2")))))
    samples = [*map(sample_of, _dense("P1"))]
    signals = "vib_velocity", "bearing_temp"
    rows = [[x.time, np.nan, *(x.values.get(name, np.nan) for name in signals)] for x in samples]
    feed = monitor.peer_feed()
    singly = [(row, news) for row, x in enumerate(samples) for news in feed.of_reading(x)]
    assert monitor.peer_feed().of_table(SampleTable("P1", None, signals, np.array(rows))) == singly
    assert len(samples) / 20 < len(singly) < len(samples) / 2


def _dense(name):
    days = days_of(0.5, minutes=2)
    heat = np.where(np.arange(len(days)) % 30 < 2, np.nan, 50.0)
    return readings(
        name, days, vib_velocity=np.where(days % 0.2 < 0.13, 2, 0.05), bearing_temp=heat
    )


def test_init_lists_peers_only_where_they_are_of_use():
    def peers(count, **signals):
        days = days_of(1)
        sample = in_order(*(readings(f"P{n}", days, **signals) for n in range(count)))
        return first_plant(sample).types["part"].baseline.peers

    assert peers(3, bearing_temp=50.0) == ("P0", "P1", "P2")
    assert not peers(2, bearing_temp=50.0)
    assert not peers(3, bearing_temp=50.0, ambient_temp=20.0)
    assert not peers(3, vib_velocity=2.0)


@pytest.mark.parametrize("peers", [("A", "B"), ("A", "B", "B")])
def test_too_few_peers_are_refused(peers):
    with pytest.raises(ValueError, match="3 or more assets, each named once"):
        BaselineSettings(learn_for=168, peers=peers)


def test_hearing_of_its_peers_is_no_sign_that_a_machine_is_alive():
    inputs, monitor, _ = creeping()
    states = monitor.step({}, inputs[:300]).states
    outcome = monitor.step(states, [item for item in inputs[300:600] if item.asset_id != "P1"])
    assert outcome.only_told == {"P1"}
    silent = monitor.tick(states | outcome.states, inputs[599].time).events
    assert [asset for asset, _ in raised(silent, "sensor.suspect")] == ["P1"]


def test_a_replay_of_one_file_for_each_machine_has_the_peers(tmp_path):
    inputs, monitor, whole = creeping()
    for asset in ("P0", "P1", "P2"):
        own = (each for each in inputs if each.asset_id == asset)
        rows = (f"{asset},{x.time.isoformat()},{x.values['bearing_temp']!r}\n" for x in own)
        (tmp_path / f"{asset}.csv").write_text("".join(["asset_id,time,bearing_temp\n", *rows]))
    events = wearwatch.replay(monitor.plant, sorted(tmp_path.iterdir())).events
    assert [event.id for event in events] == [event.id for event in whole.events]
