"""Neither the quick way through the decoder nor its cache ever changes a result."""

import json
import random
from zoneinfo import ZoneInfo

import pytest

from tests.support.intake import brief, plant_with
from wearwatch.ingest import Decoder
from wearwatch.ingest.parsing.timestamps import Calendar
from wearwatch.ingest.payloads import plans
from wearwatch.ingest.payloads.reader import Reader
from wearwatch.ingest.payloads.validation import Conventions

RUNNING = {"running": {"signal": "rpm", "above": 0}}
RULES = [
    {"pattern": "thou", "signal": "wear", "scale": 0.0254, "offset": -1},
    {"pattern": "hours", "signal": "age"},
    {"pattern": "{asset}_speed", "signal": "rpm"},
]
PLANTS = {
    "plain": plant_with(RUNNING),
    "patterns": plant_with(RUNNING, tags=RULES),
    "asset in a tag": plant_with(RUNNING, sources={"t": {"asset": "tags.machine"}}),
    "asset in a field": plant_with(RUNNING, sources={"t": {"asset": "fields.other"}}),
    "one asset": plant_with(RUNNING, sources={"t": {"asset_id": "GB9"}}),
    "waveform": plant_with({"derived": {"wear": {"waveform": "rpm", "feature": "rms"}}}),
}
RARE_FIELDS = ["Wear", "thou", "hours", "GB2_speed", "value", "event", "asset_id", "wear[0]"]
RARE_TAGS = {"machine": "GB3", "quality": "bad", "component": "DE", "sensor": "wear", "asset": ""}
ODD = [True, False, -1, 0, 1e200, 10**400, "1.5", "Bad", "", " ", None, [1, 2], {}]
QUALITIES = ["StatusGood (0x0)"] * 6 + ["StatusBadTimeout (0x800A0000)", 192, 0, True, 1.0]
STAMPS = [1772352000, 1772352000123, 1772352000123456789, 20260301, -(10**15), 1.5, "x", None]
TIMES = [
    "2026-03-01T08:00:00Z",
    "2026-03-01T08:00:00.25+05:30",
    "2026-03-01",
    "1850-01-01T00:00:00Z",
]


def messages(rng):
    """Each series comes several times, so that most messages are read from the cache."""

    def pick(usual):
        return rng.choice(ODD) if rng.random() < 0.06 else usual

    for _ in range(120):
        names = [name for name in ("wear", "rpm", "age", "other") if rng.random() < 0.8]
        names += [name for name in RARE_FIELDS if rng.random() < 0.06]
        asset, has_quality = rng.choice(["GB1", " GB2", "GB1\u00a0", "pump", 7]), rng.random() < 0.3
        tags = {rng.choice(["asset", "host"]): asset}
        tags |= {tag: value for tag, value in RARE_TAGS.items() if rng.random() < 0.1}
        for _ in range(4):
            fields = {name: pick(rng.uniform(0, 9)) for name in names}
            ours = {"asset_id": pick(asset), "time": pick(rng.choice(TIMES)), "values": fields}
            ours |= {"age": pick(3)} | ({"component": pick(" DE")} if has_quality else {})
            yield json.dumps(ours).encode()
            fields = fields | ({"Quality": rng.choice(QUALITIES)} if has_quality else {})
            stamp = rng.choice(STAMPS[:3] if rng.random() < 0.9 else STAMPS)
            metric = {"fields": fields, "name": "modbus", "tags": tags, "timestamp": stamp}
            yield json.dumps(metric).encode()
            pairs = (",".join(f"{k}={v}" for k, v in part.items()) for part in (tags, fields))
            yield "modbus,{} {} {}\n".format(*pairs, stamp).encode()


@pytest.mark.parametrize("name", PLANTS)
def test_it_agrees_with_the_long_way_and_an_empty_cache(name):
    plant, quick = PLANTS[name], 0
    conventions = Conventions(plant, Calendar(ZoneInfo("UTC")))
    reader = Reader(conventions, plant.sources.get("t"))
    for message in messages(random.Random(0)):
        found = reader.read(message)
        expected = Reader(conventions, plant.sources.get("t")).read_any(message, None)
        assert found.inputs() == expected.inputs(), message
        assert (found.problems, found.ignored) == (expected.problems, expected.ignored), message
        if part := reader.read_ordinary(message):
            assert {*map(type, part.values.values())} <= {float}
            quick += 1
        if packed := reader.read_packed(message, 1, 2, 3):
            (layout, row), frame = packed, conventions.frame_of(part.asset)
            assert (layout.asset, layout.ignored, None) == (
                part.asset,
                part.ignored,
                part.component,
            )
            assert row == frame.pack((1, 2, 3, 0), part.time, part.age, part.values)
    assert quick >= {"asset in a field": 0, "waveform": 20}.get(name, 200)


def opcua(node, asset="GB1"):
    fields = {"Quality": "The operation succeeded. StatusGood (0x0)", node: 3.5}
    tags = {"asset": asset, "id": f"ns=2;s={node}"}
    return json.dumps({"fields": fields, "name": "opcua", "tags": tags, "timestamp": 1772366400})


def test_telegrafs_opcua_form_is_ordinary():
    reader, message = Decoder(plant_with()).reader("t"), opcua("wear").encode()
    assert reader.read_ordinary(message)
    assert reader.read_packed(message, 0, 0, 0)


@pytest.mark.parametrize("is_wanted", [False, True], ids=["unwanted series", "invented assets"])
def test_the_cache_is_bounded(is_wanted, monkeypatch):
    monkeypatch.setattr(plans, "_SWEEP_BYTES", 50_000)
    monkeypatch.setattr(plans, "_MAX_BYTES", 50_000 if is_wanted else plans._MAX_BYTES)
    decoder, sizes = Decoder(plant_with()), []
    for number in range(1500):
        message = opcua("wear", f"GB{number}") if is_wanted else opcua(f"other{number}")
        decoder.decode("t", message.encode())
        sizes.append(len(decoder.reader("t")._plans.cached))
    assert max(sizes) < 250
    (found,) = brief(decoder.decode("t", opcua("wear").encode()).inputs)
    assert found == ("GB1", "2026-03-01 12:00:00", {"wear": 3.5})
