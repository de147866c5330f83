"""The agent on real Apache Kafka, seen as an outside program sees it."""

import csv
import json
import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.command import json_lines, wearwatch
from tests.support.kafka import Site, shared_kafka, wait_for
from tests.support.plants import LINER, hour
from tests.support.shared import shared
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.stream.kafka.input_producer import shifted_to_now

pytestmark = pytest.mark.kafka

LINERS = {"types": {"liner": LINER | {"assets": ["liner-*"], "time_unit": "months"}}}
CRACKS = {
    "assets": ["V*"],
    "time_unit": "cycles",
    "signals": ["crack_mm"],
    "costs": {"inspection": 1, "preventive": 100, "failure": 1000},
    "model": {
        "kind": "power-wear",
        "initial_level": 9,
        "defect_level": 40,
        "failure_level": 49.8,
        "increment_rate": 0.5,
        "increment_shape": 2,
        "prior_scale": 2e-7,
        "prior_exponent": 1.5,
    },
    "policy": {"kind": "inspection-cost"},
}


def by_asset(events):
    grouped = defaultdict(list)
    for event in events:
        grouped[event["subject"]].append(event)
    return grouped


def reading(asset_id, age, wear):
    return json.dumps({"asset_id": asset_id, "age": age, "values": {"wear": wear}})


def test_the_virkler_cracks_give_exactly_the_events_of_replay(tmp_path):
    files = [shared(f"data/virkler/{name}.csv") for name in ("readings", "events")]
    readings, failures = (list(csv.DictReader(file.read_text().splitlines())) for file in files)
    with Site(shared_kafka().bootstrap, tmp_path, {"types": {"crack": CRACKS}}) as site:
        site.create("readings", 5)
        site.create("maintenance", 2)
        producer = site.producer()
        for row in readings:
            values = {"crack_mm": float(row["crack_mm"])}
            message = {"asset_id": row["asset_id"], "age": float(row["age"]), "values": values}
            producer.produce(site.topic("readings"), json.dumps(message), row["asset_id"])
        for row in failures:
            producer.produce(
                site.topic("maintenance"), json.dumps(row | {"age": float(row["age"])})
            )
        assert producer.flush(60) == 0

        agent = site.start().ready()
        total = len(readings) + len(failures)
        wait_for(lambda: agent.metric("wearwatch_inputs_total") == total, "all the inputs")
        assert agent.stop() == 0
        streamed = by_asset(site.read_json("events"))
        assert streamed == by_asset(json_lines("replay", site.plant_file, *files))

    assert len(streamed) == len(failures) == 68
    for failure in failures:
        events = streamed[failure["asset_id"]]
        types = [event["type"] for event in events]
        advice = events[types.index("wearwatch.replacement.recommended")]["data"]
        assert types.index("wearwatch.replacement.recommended") < types.index(
            "wearwatch.asset.renewed"
        )
        assert advice["age"] + advice["replace_in"] < float(failure["age"])


def test_what_cannot_be_used_is_rejected_and_the_next_record_is_processed(tmp_path):
    unusable = [
        b"\xff\x00garbage",
        None,
        b'{"asset_id": "liner-1", "age": NaN, "values": {"wear": 1}}',
        b"[" * 900_000,
        reading("pump-9", 1, 1).encode(),
    ]
    with Site(shared_kafka().bootstrap, tmp_path, LINERS) as site:
        agent = site.start().ready()
        producer = site.producer()
        for value in [*unusable, reading("liner-1", 2, 2.1)]:
            producer.produce(site.topic("readings"), value, b"key", partition=1)
        producer.flush(60)

        (event,) = wait_for(lambda: site.read("events"), "the event")
        assert (event.key(), json.loads(event.value())["data"]["age"]) == (b"liner-1", 2)
        assert json.loads(site.latest("schedules")[b"liner-1"]) == json.loads(event.value())["data"]
        wait_for(lambda: agent.metric("wearwatch_rejected_total") == 5, "the rejections")
        rejected = sorted(site.read_json("rejected"), key=lambda message: message["offset"])
        assert [(m["topic"], m["partition"], m["offset"]) for m in rejected] == [
            (site.topic("readings"), 1, offset) for offset in range(5)
        ]
        assert [m["cause"] for m in rejected] == ["unreadable"] * 4 + ["unknown_asset"]
        assert rejected[0]["value"] == "\\xff\x00garbage"
        assert "pump-9" in rejected[4]["reason"]
        assert agent.get("/healthz")[0] == 200

        retire = {"asset_id": "liner-1", "age": 3, "event": "retire"}
        producer.produce(site.topic("maintenance"), json.dumps(retire))
        producer.flush(60)
        wait_for(lambda: not site.latest("schedules"), "the tombstone")


def test_send_keeps_each_assets_order_across_the_two_topics(tmp_path):
    lines = []
    for asset_id in ("liner-1", "liner-2", "liner-3"):
        for _ in range(4):
            lines += [reading(asset_id, age, 1.5 * age) for age in range(1, 11)]
            lines.append(json.dumps({"asset_id": asset_id, "age": 10, "event": "replacement"}))
    file = tmp_path / "history.jsonl"
    file.write_text("\n".join(lines))
    with Site(shared_kafka().bootstrap, tmp_path, LINERS) as site:
        agent = site.start().ready()
        sent = json_lines("send", site.plant_file, file, "--broker", site.bootstrap)
        assert sent == [{"readings": 120, "maintenance_records": 12}]
        wait_for(lambda: agent.metric("wearwatch_inputs_total") == 132, "all the inputs")
        replayed = json_lines("replay", site.plant_file, file)
        assert by_asset(site.read_json("events")) == by_asset(replayed)


def test_shifting_moves_each_assets_latest_time_to_now_and_keeps_the_gaps():
    inputs = [
        Reading(asset_id="a", time=hour(0), values={"wear": 1}, component="seal"),
        MaintenanceRecord(asset_id="a", time=hour(30), event="replacement"),
        Reading(asset_id="b", time=hour(5), values={"wear": 1}),
        Reading(asset_id="c", age=5, values={"wear": 1}),
    ]
    first, record, other, undated = shifted_to_now(inputs)
    assert abs(record.time - datetime.now(UTC)) < timedelta(minutes=1)
    assert (record.time - first.time, other.time) == (timedelta(hours=30), record.time)
    assert (first.component, undated) == ("seal", inputs[3])


def test_a_missed_inspection_is_reported_once_even_across_a_restart(tmp_path):
    old = {"asset_id": "liner-1", "time": "2020-01-01T00:00:00Z", "age": 2, "values": {"wear": 2}}
    with Site(shared_kafka().bootstrap, tmp_path, LINERS) as site:

        def overdue():
            events = site.read_json("events")
            return [e["subject"] for e in events if e["type"] == "wearwatch.inspection.overdue"]

        for run, asset_id in enumerate(["liner-1", "liner-2"]):
            agent = site.start().ready()
            producer = site.producer()
            producer.produce(site.topic("readings"), json.dumps(old | {"asset_id": asset_id}))
            producer.flush(60)
            wait_for(lambda run=run: len(overdue()) > run, "the overdue event")
            assert agent.stop() == 0
        assert sorted(overdue()) == ["liner-1", "liner-2"]


def test_a_state_topic_that_would_lose_state_is_refused(tmp_path):
    with Site(shared_kafka().bootstrap, tmp_path, LINERS) as site:
        site.create("state", 3)
        flags = ["--broker", site.bootstrap, "--data-dir", tmp_path]
        assert (
            "cleanup.policy=compact" in wearwatch("run", site.plant_file, *flags, expect=2).stderr
        )


@pytest.mark.kafka
def test_an_asset_that_outgrows_a_record_is_stored_shown_and_restored(tmp_path):
    """Its state and its story are each larger than these topics allow."""
    signals, rng = [f"s{n}" for n in range(450)], random.Random(0)
    limits = {signal: {"alarm": 9.0} for signal in signals}
    plant = {"types": {"mill": {"assets": ["*"], "time_unit": "hours", "limits": limits}}}
    with Site(shared_kafka().bootstrap, tmp_path, plant, partitions=1) as site:
        site.create("state", 1, **{"cleanup.policy": "compact"})
        site.create("readings", 1)
        producer = site.producer()
        for step in range(300):
            values = {signal: rng.gauss(2, 0.2) for signal in signals}
            reading = {"asset_id": "mill", "time": 4e9 + 1800 * step, "values": values}
            producer.produce(site.topic("readings"), json.dumps(reading))
        producer.flush(60)
        agent = site.start().ready()

        def is_told_to_the_end():
            story = site.latest("trends").get(b"mill")
            return story and json.loads(story)["latest"] == pytest.approx(values, rel=1e-4)

        wait_for(is_told_to_the_end, "the story")
        assert agent.stop() == 0
        assert sum(len(v) for k, v in site.latest("state").items() if b"fragment" in k) > 2**20
        for name in ("worker", "with no local state"):
            agent = site.start(name).ready()
            assert "Ready, with 1 assets" in agent.log and agent.stop() == 0
