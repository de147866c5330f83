import json
from datetime import UTC, datetime

import numpy as np
import pytest

from wearwatch.cli.fit_options import any_asset_plant
from wearwatch.fitting import FitOptions, plant_text
from wearwatch.fitting.starter import starter_types
from wearwatch.fitting.topic_sample import read_sample
from wearwatch.history.parts import in_time_order
from wearwatch.ingest.payloads.decoder import Decoder
from wearwatch.messages import Reading, part_key
from wearwatch.plant import parse_plant
from wearwatch.plant.sources import Source


def metric(at, fields, **tags):
    return json.dumps({"name": "m", "tags": tags, "fields": fields, "timestamp": at})


DIALECTS = {
    "a tag that is known": lambda at, a, x: metric(at, {"rms": x}, machine=a, host="gw"),
    "a tag that is not": lambda at, a, x: metric(at, {"rms": x}, rig=a, host="gw", site="s"),
    "the host": lambda at, a, x: metric(at, {"rms": x}, host=a, site="s"),
    "a path": lambda at, a, x: metric(at, {"value": x}, topic=f"{a}/rms", host="gw"),
    "a batch": lambda at, a, x: f'{{"metrics": [{metric(at, {"rms": x}, rig=a, host="gw")}]}}',
    "line protocol": lambda at, a, x: f"m,host=gw,rig={a} rms={x} {at}000000000",
    "flat JSON": lambda at, a, x: json.dumps({"rig": a, "uuid": f"{a}{at}", "time": at, "rms": x}),
}


def started(messages):
    """The plant file that is written, and what a worker then reads from the same messages."""
    sample = read_sample([(m.encode(), None) for m in messages], any_asset_plant(), Source())
    proposals = starter_types(in_time_order(sample.inputs), FitOptions())
    plant = parse_plant(plant_text(proposals, {"sources": {"t": sample.source}}, command="init"))
    decoder = Decoder(plant)
    return plant, [item for m in messages for item in decoder.decode("t", m.encode()).inputs]


def series(count=40):
    rng = np.random.default_rng(0)
    return [(1_700_000_000 + 3600 * n, round(rng.normal(2, 0.1), 3)) for n in range(count)]


@pytest.mark.parametrize("count", [1, 40])
@pytest.mark.parametrize("dialect", DIALECTS)
def test_machines_are_kept_apart(dialect, count):
    if (dialect, count) == ("flat JSON", 1):
        count = 2
    sent = [(at, asset, x) for at, x in series(count) for asset in ("P1", "P2")]
    plant, read = started([DIALECTS[dialect](*each) for each in sent])
    assert [(r.time.timestamp(), r.asset_id, r.values["rms"]) for r in read] == sent
    assert plant.types_of("P3") == ("part",)


def test_a_tag_that_tells_sensors_apart_is_a_measuring_point():
    ends = ("DE", "NDE")
    _, read = started(
        [metric(t, {"rms": x}, machine="P1", end=e) for t, x in series() for e in ends]
    )
    assert {part_key(r.asset_id, r.component) for r in read} == {part_key("P1", e) for e in ends}


def test_machines_with_other_signals_get_a_type_of_their_own():
    fleet = {"pump-1": "rms", "pump-2": "rms", "filter-1": "dp"}
    plant, _ = started(
        [metric(t, {s: x}, machine=a) for t, x in series() for a, s in fleet.items()]
    )
    assert {name: kind.watched_signals for name, kind in plant.types.items()} == {
        "filter": ("dp",),
        "pump": ("rms",),
    }
    assert plant.types_of("pump-9") == ("pump",)


@pytest.mark.parametrize(
    ("unit", "dated", "first_age", "learn_for"),
    [
        ("hours", False, 9000, 168),
        ("days", True, 0, 7),
        # The sample gains 0.1 km a minute.
        ("km", True, 9000, 1000),
    ],
)
def test_a_short_sample_still_learns_for_a_week(unit, dated, first_age, learn_for):
    step = 0.1 if unit == "km" else 1e-3
    readings = [
        Reading(
            asset_id="P1",
            time=datetime.fromtimestamp(1_700_000_000 + 60 * n, UTC) if dated else None,
            age=first_age + step * (n + 1),
            values={"rms": x},
        )
        for n, (_, x) in enumerate(series())
    ]
    (proposal,) = starter_types(readings, FitOptions(time_unit=unit)).values()
    assert proposal.asset_type.baseline.learn_for == learn_for
