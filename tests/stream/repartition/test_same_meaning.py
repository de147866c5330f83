"""The same messages mean the same through a worker's router as in a file, in every dialect."""

import json
import random
from datetime import UTC, datetime
from operator import attrgetter

import pytest

from tests.support.routing import KafkaRecord
from wearwatch.ingest import Decoder, load_inputs
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant
from wearwatch.stream.repartition.batches import decode_batch
from wearwatch.stream.repartition.router import route
from wearwatch.stream.repartition.rows import unbundled
from wearwatch.stream.repartition.timestamp_merge import Run

LIMITS = {"velocity": {"warning": 4.5, "alarm": 7.1}, "heat": {"alarm": 90}}
PLANT = Plant.model_validate(
    {
        "types": {"pump": {"assets": ["P*"], "time_unit": "hours", "limits": LIMITS}},
        "tags": [{"pattern": "Area1.{asset}.Deg", "signal": "heat"}],
    }
)
BROKEN = ['{"asset_id": "P1"', "nonsense", {"asset_id": "P1", "values": {}}]
START, HOUR = 1772366400, 3600


def iso(time):
    return datetime.fromtimestamp(time, UTC).isoformat()


def metric(time, fields, **tags):
    return {"fields": fields, "name": "m", "tags": {"host": "gw"} | tags, "timestamp": time}


def ours(asset, time, values, good):
    return {
        "asset_id": asset,
        "time": iso(time),
        "values": values,
        "bad": [] if good else [*values],
    }


def opcua_input(asset, time, values, good):
    quality = "StatusGood (0x0)" if good else "StatusBadTimeout (0x800A0000)"
    nodes = {"velocity": "Vel", "heat": "Deg", "noise": "Db"}
    return [
        metric(
            time,
            {"Quality": quality, name: x},
            id=f"ns=2;s=Area1.{asset.strip()}.{nodes[name]}",
            asset=asset,
        )
        for name, x in values.items()
    ]


def pubsub(asset, time, values, good):
    status = {} if good else {"StatusCode": 0x808C0000}
    fields = {
        n: {"Value": x, "SourceTimestamp": iso(time - 600)} | status for n, x in values.items()
    }
    header = {"DataSetWriterId": asset, "MessageType": "ua-keyframe", "Timestamp": iso(time)}
    return {"MessageType": "ua-data", "Messages": [header | {"Payload": fields}]}


def sparkplug(asset, time, values, good):
    quality = {"properties": {"Quality": {"value": 192 if good else 500}}}
    metrics = [{"name": f"{asset.strip()}/{n}", "value": x} | quality for n, x in values.items()]
    return {"timestamp": time * 1000, "seq": 1, "metrics": metrics}


def line(asset, time, values, good):
    fields = ",".join(f"{name}={x}" for name, x in values.items())
    return f"m,asset={asset.strip()} {fields},quality={192 if good else 0}i {time}000000000"


DIALECTS = [
    lambda a, t, v, good: {"asset_id": a, "time": iso(t), "values": v},
    lambda a, t, v, good: [{"asset_id": a, "time": iso(t), "values": {n: v[n]}} for n in v],
    lambda a, t, v, good: {"Equipment": a, "ts": t, "quality": good} | v,
    lambda a, t, v, good: [{"asset": a, "ts": t, "tag": n, "value": str(v[n])} for n in v],
    lambda a, t, v, good: {"device": {"id": a}, "time": iso(t), "data": v},
    lambda a, t, v, good: metric(t, v, name=a, slave_id="1"),
    lambda a, t, v, good: {"metrics": [metric(t * 1000, {n: v[n]}, asset=a) for n in v]},
    lambda a, t, v, good: {"schema": None, "payload": json.dumps(ours(a, t, v, good))},
    lambda a, t, v, good: {"deviceInfo": {"deviceName": a, "devEui": "1"}, "time": t, "object": v},
    lambda a, t, v, good: {
        "end_device_ids": {"device_id": a},
        "received_at": iso(t),
        "uplink_message": {"decoded_payload": v},
    },
    *(ours, opcua_input, pubsub, sparkplug, line),
]


def messages(rng, is_batched):
    """Pumps that get worse until they are replaced. Their ids are padded at times."""
    levels = dict.fromkeys(("P1", "P2", "P3"), 2.0)
    for step in range(150):
        pump, time = rng.choice([*levels]), START + HOUR * step
        asset, levels[pump] = rng.choice([pump, f"{pump} ", f" {pump}"]), levels[pump] + 0.3
        if levels[pump] > 10 or rng.random() < 0.04:
            event = "replacement" if levels[pump] > 10 else rng.choice(["repair", "note"])
            levels[pump] = 2.0 if event == "replacement" else levels[pump]
            record = {"asset_id": asset, "time": iso(time), "event": event, "note": "seen to"}
            yield rng.choice([record, metric(time, {"event": event}, asset=asset)])
            continue
        values = {"velocity": round(rng.gauss(levels[pump], 0.1), 3), "heat": rng.randint(50, 60)}
        values |= {"noise": 70.5} if rng.random() < 0.2 else {}
        dialect = rng.choice(DIALECTS)
        message = dialect(asset, time, values, rng.random() < 0.9)
        yield from message if dialect is opcua_input and not is_batched else [message]
        if rng.random() < 0.05:
            yield rng.choice(BROKEN)


def routed(texts):
    source, stamps = ("readings", 0), [0] * len(texts)
    records = [KafkaRecord(offset, -1, text.encode()) for offset, text in enumerate(texts)]
    found = route([Run(source, records, stamps)], {source: (*source, "")}, Decoder(PLANT), 1)
    rows = [row for batch in found.batches[0] for row in unbundled(decode_batch(batch).rows)]
    return [row.to_input() for row in rows], {each.offset + 1 for each in found.rejected}


def both_ways(seed, is_batched, folder):
    first = {"asset_id": "P1", "time": iso(START - HOUR), "event": "replacement"}
    sent = [first, first | {"asset_id": "P2"}, *messages(random.Random(seed), is_batched)]
    texts = [each if isinstance(each, str) else json.dumps(each) for each in sent]
    path = folder / "dump.jsonl"
    path.write_text("\n".join(texts))
    from_kafka, rejected = routed(texts)
    assert rejected == {number for number, each in enumerate(sent, start=1) if each in BROKEN}
    assert {item.asset_id for item in from_kafka} == {"P1", "P2", "P3"}
    # Routing keeps only each asset's own order.
    by_asset = attrgetter("asset_id")
    return sorted(from_kafka, key=by_asset), sorted(
        load_inputs([path], PLANT).as_sent(), key=by_asset
    )


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("is_batched", [True, False], ids=["a message a moment", "a message a tag"])
def test_inputs_and_events_are_the_same(seed, is_batched, tmp_path):
    from_kafka, from_file = both_ways(seed, is_batched, tmp_path)
    assert from_kafka == from_file
    live = Monitor(PLANT).step({}, from_kafka).events
    assert live == Monitor(PLANT).step({}, from_file).events
    assert any(event.type == "wearwatch.replacement.recommended" for event in live)
