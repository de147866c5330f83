"""Neither the quick way through the decoder nor its cache ever changes a result."""

import json
import random
import tracemalloc
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from tests.support.intake import brief, plant_with
from tests.support.routing import KafkaRecord
from wearwatch.ingest import Decoder
from wearwatch.ingest.parsing.timestamps import Calendar
from wearwatch.ingest.payloads import plans, shapes
from wearwatch.ingest.payloads.frames import Frame, unpack
from wearwatch.ingest.payloads.packer import Collected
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


def packed(reader, message):
    """What the quickest path makes of the message, or None if it passes it on."""
    found = Collected()
    return None if [*reader.pack_all([(KafkaRecord(3, 1, message), 1)], 2, found)] else found


@pytest.mark.parametrize("name", PLANTS)
def test_it_agrees_with_the_long_way_and_an_empty_cache(name):
    plant, quick, packable = PLANTS[name], 0, 0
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
        if (found := packed(reader, message)) is not None:
            ((asset, (masks, numbers)),) = found.by_asset.items()
            signals, packable = conventions.frame_of(asset).signals, packable + 1
            assert (asset, found.ignored, None) == (part.asset, len(part.ignored), part.component)
            table = unpack(b"".join(masks), np.array(numbers, float).tobytes(), signals)
            row = [1, 2, 3, 0, part.time, part.age, *map(part.values.get, signals)]
            np.testing.assert_array_equal(table, np.array([row], float))
            assert part.values.keys() <= {*signals}
    assert packable >= {"asset in a field": 0, "waveform": 5}.get(name, 50)
    assert quick >= {"asset in a field": 0, "waveform": 20}.get(name, 200)


def opcua(node, asset="GB1"):
    fields = {"Quality": "The operation succeeded. StatusGood (0x0)", node: 3.5}
    tags = {"asset": asset, "id": f"ns=2;s={node}"}
    return json.dumps({"fields": fields, "name": "opcua", "tags": tags, "timestamp": 1772366400})


def test_telegrafs_opcua_form_is_ordinary():
    reader, message = Decoder(plant_with()).reader("t"), opcua("wear").encode()
    assert reader.read_ordinary(message)
    assert packed(reader, message)


def test_a_bad_quality_that_telegraf_sends_with_no_value_flags_the_nodes_signal():
    decoder, tags = Decoder(plant_with()), {"asset": "GB1", "id": "ns=2;s=Line1.GB1.wear"}

    def decoded(quality):
        metric = {"fields": {"Quality": quality}, "name": "opcua", "tags": tags}
        return decoder.decode("t", json.dumps(metric | {"timestamp": 1772366400}).encode())

    for _ in range(2):
        (reading,) = decoded("StatusBadCommunicationError (0x80050000)").inputs
        assert (reading.asset_id, reading.values, reading.bad) == ("GB1", {}, ("wear",))
        assert decoded("StatusGood (0x0)") == ([], [], 0)


def test_a_series_that_varies_its_fields_is_packed_by_the_fields_of_each_message():
    reader = Decoder(plant_with(RUNNING)).reader("t")
    variants = [{"wear": 1.5}, {"rpm": 900}, {"rpm": True, "wear": 2.5, 'say "a"': 1}]
    variants.append({"rpm": True, "wear": 2.5, "mode": "auto"})
    metric = {"name": "m", "tags": {"asset": "GB1"}, "timestamp": 1772366400}
    messages = [json.dumps(metric | {"fields": fields}).encode() for fields in variants]
    assert all(map(reader.read_ordinary, messages))
    found = [packed(reader, message) for message in messages]
    values = [each and each.by_asset["GB1"][1][5:] for each in found]
    assert values == [[1.5], [900], None, [2.5, 1]]


@pytest.mark.parametrize("is_wanted", [False, True], ids=["unwanted series", "invented assets"])
def test_the_cache_is_bounded(is_wanted, monkeypatch):
    monkeypatch.setattr(plans, "_SWEEP_BYTES", 50_000)
    monkeypatch.setattr(plans, "_MAX_BYTES", 50_000 if is_wanted else plans._MAX_BYTES)
    decoder, sizes = Decoder(plant_with()), []
    for number in range(1500):
        message = opcua("wear", f"GB{number}") if is_wanted else opcua(f"other{number}")
        decoder.decode("t", message.encode())
        reader = decoder.reader("t")
        sizes += len(reader._plans.cached), len(reader.pack_all.__self__._by_fields)
    assert max(sizes) < 250
    (found,) = brief(decoder.decode("t", opcua("wear").encode()).inputs)
    assert found == ("GB1", "2026-03-01 12:00:00", {"wear": 3.5})


def test_wide_messages_with_ever_new_sets_of_fields_use_bounded_memory(monkeypatch):
    """A device that sends only the values that changed makes such messages."""
    monkeypatch.setattr(shapes, "_MAX_BYTES", 500_000)
    frame, rng = Frame(tuple(f"signal_{n}" for n in range(200))), random.Random(0)
    known = shapes.Shapes()
    tracemalloc.start()
    for _ in range(50):
        names = rng.sample(frame.signals, 100)
        known.get(frame, names, {name: name for name in names}, None)
    used, _ = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert used < 750_000


@pytest.mark.parametrize("other", ["rpm", "age"])
def test_numbers_that_are_refused_in_a_new_series_are_not_packed_in_a_known_one(other):
    reader = Decoder(plant_with(RUNNING)).reader("t")
    metric = {"name": "m", "tags": {"asset": "GB1"}, "timestamp": 1772366400}
    message = json.dumps(metric | {"fields": {"wear": 1.5e308, other: 1.5e308}}).encode()
    assert reader.read(message).problems
    assert packed(reader, message) is None
