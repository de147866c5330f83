"""Records that Confluent's serialisers framed. The long form also runs Apicurio Registry."""

import io
import json
import signal
from datetime import UTC, datetime

import fastavro
import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import SerializationContext

from tests.faults.load import PLANT
from tests.faults.trial import LONG
from tests.stream.servers import RegistryServer, http_server
from tests.support.kafka import Site, shared_kafka, wait_for
from tools.kafka.registry import apicurio
from wearwatch.ingest.payloads.binary import unframe
from wearwatch.plant.kafka import SchemaRegistrySettings
from wearwatch.stream.kafka.reader import read_history, sample_messages
from wearwatch.stream.kafka.schema_registry import RegistryUnavailable, SchemaCache

WHEN = datetime(2100, 1, 1, tzinfo=UTC)
JSON_SCHEMA = Schema('{"$schema": "http://json-schema.org/draft-07/schema#"}', "JSON")


def record_schema(name, *references, **fields):
    listed = [{"name": field, "type": kind} for field, kind in fields.items()]
    text = json.dumps({"type": "record", "name": name, "fields": listed})
    return Schema(text, "AVRO", list(references))


@pytest.fixture(params=["local server", "apicurio"] if LONG else ["local server"])
def registry(request, tmp_path):
    """Its URL, and a function that starts or ends an outage."""
    if request.param == "apicurio":
        with apicurio(tmp_path / "apicurio") as (url, process):
            yield url, lambda down: process.send_signal(signal.SIGSTOP if down else signal.SIGCONT)
    else:
        server = RegistryServer()
        with http_server(server) as url:
            yield url, lambda down: setattr(server, "status", 503 if down else None)


@pytest.mark.kafka
def test_an_outage_of_the_registry_pauses_input_and_loses_nothing(registry, tmp_path):
    url, set_outage = registry
    client, bootstrap = SchemaRegistryClient({"url": url}), shared_kafka().bootstrap
    client.register_schema("values", record_schema("Values", wear="double"))
    time = {"type": "long", "logicalType": "timestamp-micros"}
    reference = SchemaReference("Values", "values", 1)
    schema = record_schema("R", reference, asset_id="string", time=time, age="int", values="Values")
    avro, context = AvroSerializer(client, schema), SerializationContext("readings", "value")
    readings = [
        {"asset_id": f"liner-{n}", "time": WHEN.replace(month=n), "age": n, "values": {"wear": n}}
        for n in (1, 2, 3)
    ]

    def framed(subject, schema, body):
        return b"\0" + client.register_schema(subject, schema).to_bytes(4) + body

    values = [
        avro(readings[0], context),
        framed("json", JSON_SCHEMA, json.dumps(readings[1], default=str).encode()),
        framed("proto", Schema('syntax = "proto3"; message R {}', "PROTOBUF"), b"\0"),
        b"\0" + (12345).to_bytes(4) + b"\x02a",
        b"\x00\x80\x01\x02\x03unframed",
        json.dumps(readings[2], default=str),
    ]
    settings = {"schema_registry": {"url": url}, "stall_timeout_seconds": 3, "brokers": bootstrap}
    with Site(bootstrap, tmp_path, PLANT, **settings) as site:
        set_outage(True)
        agent, producer = site.start().ready(), site.producer()
        for value in values:
            producer.produce(site.topic("readings"), value, partition=0)
        producer.flush(60)
        wait_for(lambda: "schema registry" in agent.get("/healthz")[1], "the outage to show")
        assert agent.metric("wearwatch_records_total") == 0

        set_outage(False)
        wait_for(lambda: agent.metric("wearwatch_inputs_total") == 3, "the input")
        assert agent.stop() == 0
        assert sorted(event["data"]["age"] for event in site.read_json("events")) == [1, 2, 3]
        rejected = sorted(site.read_json("rejected"), key=lambda message: message["offset"])
        assert [message["offset"] for message in rejected] == [2, 3, 4]
        assert "Protobuf" in rejected[0]["reason"]
        assert "no schema with the id 12345" in rejected[1]["reason"]

        assert [item.time.month for item in read_history(site.plant).inputs] == [1, 2, 3]
        first = sample_messages(site.plant.kafka, site.topic("readings"))[0]
        assert json.loads(first.value)["values"] == {"wear": 1}


@pytest.mark.parametrize("status", [401, 404])
def test_a_wrong_login_or_url_is_an_outage_and_not_a_missing_schema(status, monkeypatch):
    monkeypatch.setenv("WEARWATCH_REGISTRY_PASSWORD", "hunter2")
    server = RegistryServer()
    server.status = status
    with http_server(server) as url:
        cache = SchemaCache(SchemaRegistrySettings(url=url, username="key"))
        cache.request([b"\0\0\0\0\x07"])
        with pytest.raises(RegistryUnavailable, match=str(status)):
            cache.load_pending()
    assert (cache.pending, cache.schemas, server.logins) == ({7}, {}, {"key:hunter2"})


def unframed(server, message):
    with http_server(server) as url:
        cache = SchemaCache(SchemaRegistrySettings(url=url))
        cache.request([message])
        cache.load_pending()
    return json.loads(unframe(message, cache.schemas))


def referring(top, subject="values"):
    """A registry whose schema 2 is `top`, which refers to the record `Values`."""
    server, values = RegistryServer(), record_schema("Values", wear="double").schema_str
    references = [{"name": "Values", "subject": subject, "version": 1}]
    server.schemas.append({"schema": values, "subject": "values", "version": 1, "id": 1})
    server.schemas.append({"schema": json.dumps(top), "references": references, "subject": "top"})
    return server, json.loads(values)


@pytest.mark.parametrize(
    ("top", "record"),
    [
        ("Values", {"wear": 1.5}),
        (["null", "Values"], {"wear": 1.5}),
        ({"type": "array", "items": "Values"}, [{"wear": 1.5}]),
        (["null", {"type": "array", "items": "Values"}], [{"wear": 1.5}]),
    ],
)
def test_a_schema_may_be_a_union_or_an_array_of_references(top, record):
    (server, values), body = referring(top), io.BytesIO()
    inline = json.loads(json.dumps(top).replace('"Values"', json.dumps(values)))
    fastavro.schemaless_writer(body, inline, record)
    assert unframed(server, b"\0\0\0\0\x02" + body.getvalue()) == record


def test_a_missing_reference_rejects_the_record_and_is_no_outage():
    with pytest.raises(ValueError, match="not a valid Avro schema"):
        unframed(referring("Values", subject="deleted")[0], b"\0\0\0\0\x02")


def test_ids_that_the_registry_does_not_know_are_not_all_remembered(monkeypatch):
    monkeypatch.setattr("wearwatch.stream.kafka.schema_registry._MAX_UNKNOWN_IDS", 3)
    with http_server(RegistryServer()) as url:
        cache = SchemaCache(SchemaRegistrySettings(url=url))
        for number in range(1, 9):
            cache.request([number.to_bytes(5)])
            cache.load_pending()
    assert list(cache.schemas) == [6, 7, 8]
