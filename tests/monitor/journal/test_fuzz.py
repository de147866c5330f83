"""Whatever comes, in whatever order, the state stays sound and follows from the inputs alone."""

import random

import pytest

from tests.support.plants import LINER, hour, plant_of
from tests.support.pumps import LIMITED_PUMP
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor, decode_state, encode_state
from wearwatch.monitor.part import Part

TABLES = [
    LIMITED_PUMP,
    LIMITED_PUMP | {"running": {"signal": "rpm", "above": 100}},
    LIMITED_PUMP | {"time_unit": "days", "limits": {"velocity": {"alarm": 7, "readings": 3}}},
    LINER | {"time_unit": "months", "limits": {"velocity": {"alarm": 7}}},
]
WORK = ["replacement", "failure", "repair", "no_fault_found", "suspension", "retire", "note"]


def careless_inputs(rng, count=300):
    has_time, has_meter = rng.choice([(1, 0), (0, 1), (1, 1), (0.9, 0.5), (0.3, 1)])
    at, meter, pace, sent = 0.0, 100.0, rng.choice([0.01, 0.2, 9]), []
    for _ in range(count):
        at, meter = at + pace * rng.random(), meter + pace * rng.random()
        if rng.random() < 0.02:
            at += rng.choice([30, 400, 9000, -30, -400, -80_000, 300_000])
            at = at if abs(at) < 400_000 else 0.0
        if rng.random() < 0.02:
            meter = rng.choice([0.0, meter / 3, meter + 500, 65535.0])
        late = rng.expovariate(1 / (20 * pace)) * (rng.random() < 0.1)
        when = {"time": hour(at - late)} if rng.random() < has_time else {}
        if not when or rng.random() < has_meter:
            when["age"] = max(meter - late, 0.0)
        chance = rng.random()
        if chance < 0.04 and sent:
            old = rng.choice(sent[-40:])
            kind = getattr(old, "event", "reading")
            moment = {"asset_id": "a", "time": old.time, "age": old.age}
            yield MaintenanceRecord(**moment, event="retract", retracts=kind)
            continue
        if chance < 0.08 and sent:
            item = rng.choice(sent)
        elif chance < 0.12:
            item = MaintenanceRecord(asset_id="a", **when, event=rng.choice([*WORK, "acknowledge"]))
        else:
            values = {
                "velocity": rng.choice([2, 2, 2, 2, 9, 65535])
                * rng.choice([1, rng.gauss(1, 0.03)]),
                "temperature": rng.gauss(55, 1),
                "rpm": rng.choice([1480.0] * 5 + [0.0]),
                "wear": rng.uniform(1, 2),
            }
            named = dict(rng.sample(sorted(values.items()), rng.choice([0, 1, 4, 4, 4])))
            item = Reading(asset_id="a", **when, values=named, bad=("velocity",) * (chance > 0.97))
        sent.append(item)
        yield item


@pytest.mark.parametrize("seed", range(25))
def test_careless_input_never_breaks_a_part(seed):
    rng = random.Random(seed)
    monitors = [Monitor(plant_of(table)) for table in rng.sample(TABLES, 2)]
    inputs, states, stored = list(careless_inputs(rng)), {}, {}
    size = rng.choice([1, 7])
    for monitor, half in zip(monitors, (inputs[:200], inputs[200:]), strict=True):
        whole, events = monitor.step(states, half), []
        for start in range(0, len(half), size):
            outcome = monitor.step(stored, half[start : start + size])
            stored |= {key: decode_state(encode_state(s)) for key, s in outcome.states.items()}
            events += outcome.events
        states |= whole.states
        assert "quarantined" not in {rejection.cause for rejection in whole.rejections}
        assert events == whole.events
        assert encode_state(stored["a"]) == encode_state(states["a"])
        assert monitor.story("a", states["a"]).to_json()

        if monitor is monitors[0]:
            # The condition is what a fold of the whole journal gives.
            part = Part("a", states["a"].copy(), monitor._types.of_part("a"))
            part.state.journal.rewind_to(0)
            part.fold()
            assert monitor.advise("a", part.state) == monitor.advise("a", states["a"])
