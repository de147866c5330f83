"""`init` finds the machines in what Telegraf's inputs and gateways send."""

import json
import random
from datetime import UTC, datetime

import pytest
from typer.testing import CliRunner

from wearwatch.cli.fit_options import any_asset_plant
from wearwatch.cli.main import app
from wearwatch.fitting.topic_sample import read_sample
from wearwatch.ingest import Decoder, read_inputs
from wearwatch.plant import load_plant
from wearwatch.plant.sources import Source

PUMPS, SIGNALS, ROUNDS = ("P1", "P2", "P3"), ("velocity", "temperature", "current"), 40
GOOD = {"Quality": "The operation succeeded. StatusGood (0x0)"}


def metric(at, name, fields, /, **tags):
    return {"name": name, "tags": {"host": "gw"} | tags, "fields": fields, "timestamp": at}


def opcua(at, signal, x, node, **tags):
    return metric(at, "opcua", GOOD | {signal: x}, id=node, **tags)


def modbus(at, signal, x, name, slave):
    return metric(at, "modbus", {signal: x}, name=name, slave_id=slave, type="holding_register")


def container(at):
    """Telegraf's host in Docker, which is restarted every other hour."""
    return f"{at // 7200 * 2654435761 % 16**12:012x}"


def uplink(at, pump, signal, x):
    time, device = datetime.fromtimestamp(at, UTC).isoformat(), {"deviceName": pump, "devEui": "a"}
    return {"time": time, "deviceInfo": device, "dr": 4, "fPort": 2, "object": {signal: x}}


SOURCES = {
    "opcua, tag": lambda t, p, s, x: opcua(t, s, x, f"ns=2;s={p}{s}", pump=p),
    "opcua, odd tag": lambda t, p, s, x: opcua(t, s, x, f"ns=2;s={p}{s}", aggregat=p, site="a"),
    "opcua, node id": lambda t, p, s, x: opcua(t, s, x, f"ns=2;s=Area1.{p}.{s[:3]}"),
    "modbus": lambda t, p, s, x: modbus(t, s, x, p, p[1]),
    "modbus, one slave id": lambda t, p, s, x: modbus(t, s, x, p, "1"),
    "mqtt, values": lambda t, p, s, x: metric(t, "m", {"value": x}, topic=f"L{p < 'P2':d}/{p}/{s}"),
    "mqtt, JSON": lambda t, p, s, x: metric(t, "m", {s: x}, topic=f"plant/{p}/telemetry"),
    "containers": lambda t, p, s, x: metric(t, "m", {s: x}, host=container(t), skid=p),
    "containers, tag": lambda t, p, s, x: metric(t, "m", {s: x}, host=container(t), machine=p),
    "a container each": lambda t, p, s, x: metric(t, "m", {s: x}, host=container(t) + p, skid=p),
    "ChirpStack": uplink,
    "nested": lambda t, p, s, x: {"hdr": {"src": {"serial": p}}, "ts": t, "data": {s: x}},
}


def messages(write, pumps=PUMPS):
    rng, times = random.Random(0), range(1772366400, 1772366400 + 3600 * ROUNDS, 3600)
    moments = [(t, pump, signal) for t in times for pump in pumps for signal in SIGNALS]
    return [json.dumps(write(*moment, rng.gauss(2, 0.1))).encode() for moment in moments]


def series(inputs):
    return {(item.asset_id, item.component, signal) for item in inputs for signal in item.values}


def sample_of(values):
    return read_sample([(value, None) for value in values], any_asset_plant(), Source())


EXPECTED = {(pump, None, signal) for pump in PUMPS for signal in SIGNALS}


@pytest.mark.parametrize("name", SOURCES)
def test_three_pumps_are_three_assets_on_a_topic(name):
    sample = sample_of(messages(SOURCES[name]))
    assert (series(sample.inputs), sample.merged) == (EXPECTED, False)


@pytest.mark.parametrize("name", ["opcua, tag", "mqtt, values", "a container each", "nested"])
def test_a_plant_file_made_from_a_file_reads_that_file_and_the_topic(name, tmp_path):
    values, data, out = messages(SOURCES[name]), tmp_path / "a dump.jsonl", tmp_path / "p.toml"
    data.write_bytes(b"\n".join(values))
    result = CliRunner().invoke(app, ["init", str(data), "--out", str(out)])
    assert result.exit_code == 0, result.output
    plant = load_plant(out)
    decoder, topic = Decoder(plant), plant.kafka.topics.readings
    found = series(item for value in values for item in decoder.decode(topic, value).inputs)
    assert found == series(read_inputs([data], plant))
    assert {(pump, None, "velocity") for pump in PUMPS} <= found <= EXPECTED


def test_opc_ua_writers_that_serve_several_machines_are_not_assets(tmp_path):
    def write(t, p, s, x):
        return {"DataSetWriterName": s, "Timestamp": t, "Payload": {f"{p}.{s}": x}}

    data, out = tmp_path / "dump.jsonl", tmp_path / "p.toml"
    data.write_bytes(b"\n".join(messages(write)))
    assert CliRunner().invoke(app, ["init", str(data), "--out", str(out)]).exit_code == 0
    assert {item.asset_id for item in read_inputs([data], load_plant(out))} == {*PUMPS}


@pytest.mark.parametrize(
    "host", [container, lambda t: container(7200), lambda t: f"pod{t // 7200}"]
)
def test_a_containers_host_name_names_nothing(host):
    sample = sample_of(
        messages(lambda t, p, s, x: metric(t, "booster", {s: x}, host=host(t)), ["P1"])
    )
    assert series(sample.inputs) == {("booster", None, signal) for signal in SIGNALS}


def test_sensors_of_one_name_on_one_pump_are_its_components():
    def write(t, p, s, x):
        return opcua(t, "rms", x, f"ns=2;s={p}.{s[0].upper()}.Rms", pump=p)

    sample = sample_of(messages(write))
    assert series(sample.inputs) == {(pump, point, "rms") for pump in PUMPS for point in "VTC"}
    assert any("`tags.id[1]`" in remark for remark in sample.remarks(Source(), "t"))


def test_the_asset_path_applies_to_files_and_must_be_found(tmp_path):
    data, out = tmp_path / "up.jsonl", tmp_path / "p.toml"
    data.write_bytes(b"\n".join(messages(SOURCES["ChirpStack"])))
    command = ["init", str(data), "--out", str(out), "--asset-path"]
    assert "has that path" in str(CliRunner().invoke(app, [*command, "device.name"]).exception)
    assert CliRunner().invoke(app, [*command, "deviceInfo.devEui"]).exit_code == 0
    assert {item.asset_id for item in read_inputs([data], load_plant(out))} == {"a"}
