"""What Telegraf's inputs, OPC Publisher, Sparkplug bridges and LoRaWAN servers send."""

import json

import pytest

from tests.support.intake import brief, decode, load, plant_with

TIME, NOON, EPOCH = "2026-03-01T12:00:00Z", "2026-03-01 12:00:00", 1772366400
WEAR = [("GB1", NOON, {"wear": 3.5})]
GOOD = {"Quality": "The operation succeeded. StatusGood (0x0)"}
CHIRPSTACK = {"time": TIME, "deviceInfo": {"deviceName": "GB1", "devEui": "00a1"}, "dr": 4}
THINGS_STACK = {"end_device_ids": {"device_id": "GB1"}, "received_at": TIME}


def metric(fields, **tags):
    return {"fields": fields, "name": "m", "tags": {"host": "gw"} | tags, "timestamp": EPOCH}


def data_set(field, **header):
    header = {"DataSetWriterName": "GB1", "Timestamp": TIME} | header
    return {"MessageType": "ua-data", "Messages": [header | {"Payload": {"wear": field}}]}


def sparkplug(**metric):
    return {"timestamp": EPOCH * 1000, "seq": 1, "metrics": [{"name": "GB1/wear"} | metric]}


@pytest.mark.parametrize(
    "message",
    [
        {"asset_id": "GB1 ", "time": TIME, "values": {"wear": 3.5}},
        [{"asset_id": "\u00a0GB1", "time": TIME, "values": {"wear": 3.5}}],
        metric({"wear": 3.5}, name="GB1", slave_id="1", type="holding_register"),
        metric({"wear": 3.5}, host="GB1 "),
        metric({"value": 3.5}, asset="GB1", topic="plant/GB1/wear"),
        data_set(3.5, DataSetWriterName=None, DataSetWriterId="GB1"),
        CHIRPSTACK | {"fPort": 2, "object": {"wear": 3.5}, "rxInfo": [{"rssi": -90}]},
        CHIRPSTACK | {"deviceInfo": {"devEui": "GB1"}, "object": {"wear": 3.5}},
        THINGS_STACK | {"uplink_message": {"f_port": 1, "decoded_payload": {"wear": 3.5}}},
        {"device": {"id": "GB1"}, "meta": {"ts": EPOCH}, "data": {"wear": 3.5}},
        {"asset": "GB1", "time": TIME, "wear": {"value": 3.5, "unit": "mm", "quality": "Good"}},
    ],
    ids=str,
)
def test_the_asset_and_signal_are_found_with_a_plant_file_and_without(message, tmp_path):
    decoded = decode(message)
    assert (brief(decoded.inputs), decoded.problems) == (WEAR, [])
    assert brief(load(tmp_path, json.dumps(message), names=["dump.jsonl"])) == WEAR


@pytest.mark.parametrize("extra", [{}, {"DataType": "Float"}])
@pytest.mark.parametrize("pattern", ["Area1.GB{n}.Thk", "ns=2;s=Area1.GB{n}.Thk"])
def test_a_pattern_matches_telegrafs_node_id_with_or_without_its_prefix(pattern, extra):
    plant = plant_with(tags=[{"pattern": pattern, "asset": "GB{n}", "signal": "wear"}])
    message = metric(GOOD | extra | {"Thk": 3.5}, id="ns=2;s=Area1.GB1.Thk")
    assert decode(message, plant)[1:] == ([], 0)
    assert brief(decode(message, plant).inputs) == WEAR


def test_modbus_devices_stay_apart_where_a_type_covers_any_asset():
    message = metric({"wear": 3.5}, name="GB1", slave_id="1")
    assert brief(decode(message, plant_with({"assets": ["*"]})).inputs) == WEAR


def test_a_node_id_gives_asset_and_signal_without_a_pattern():
    message = metric(GOOD | {"wear": 3.5}, id="ns=2;s=GB1.wear")
    assert brief(decode(message).inputs) == WEAR


def test_the_elements_of_an_array_are_never_taken_for_one_signal():
    message = metric(GOOD | {"wear[0]": 9.2, "wear[1]": 1.2, "wear[2]": 1.0}, asset="GB1")
    inputs, (problem,), _ = decode(message)
    assert not inputs
    assert "it is an array" in problem
    plant = plant_with(tags=[{"pattern": "phase[1]", "signal": "wear"}])
    message = metric({"phase[0]": 1, "phase[1]": 3.5}, asset="GB1")
    assert brief(decode(message, plant).inputs) == WEAR


def test_the_elements_of_an_array_make_a_waveform_in_the_order_of_their_numbers():
    samples = [(n * 7) % 11 for n in range(3000)]
    derived = {"waveform": "accel", "feature": "band-rms", "sample_rate": 1000, "band": [10, 200]}
    plant = plant_with({"derived": {"wear": derived}})
    fields = dict(sorted((f"accel[{n}]", sample) for n, sample in enumerate(samples)))
    (reading,) = decode(metric(GOOD | fields, asset="GB1"), plant).inputs
    assert [reading] == decode(metric({"accel": samples}, asset="GB1"), plant).inputs


@pytest.mark.parametrize(
    ("quality", "expected"),
    [({"type": "Int32", "value": 192}, 3.5), ({"value": 0}, "bad"), ({"value": 500}, "bad")],
)
def test_sparkplugs_quality_property(quality, expected):
    decoded = decode(sparkplug(value=3.5, properties={"Quality": quality}))
    assert brief(decoded.inputs) == [("GB1", NOON, {"wear": expected})]


def test_a_sparkplug_metric_with_no_value_is_no_error():
    assert decode(sparkplug(is_null=True)) == ([], [], 0)


@pytest.mark.parametrize(
    ("kind", "changed", "expected"),
    [
        ("ua-keyframe", "11:51:00", "12:00:00"),
        ("ua-keyframe", "11:59:59", "11:59:59"),
        ("ua-keyframe", "12:03:00", "12:03:00"),
        ("ua-deltaframe", "11:51:00", "11:51:00"),
    ],
)
def test_a_key_frame_confirms_an_old_value_at_its_own_time(kind, changed, expected):
    field = {"Value": 3.5, "SourceTimestamp": f"2026-03-01T{changed}Z"}
    found = brief(decode(data_set(field, MessageType=kind)).inputs)
    assert found == [("GB1", f"2026-03-01 {expected}", {"wear": 3.5})]


def test_a_nested_value_never_stands_in_for_a_signal_of_its_name():
    row = {"asset": "GB1", "time": TIME, "limits": {"wear": 9}, "data": {"wear": 8}, "wear": 3.5}
    assert brief(decode(row).inputs) == WEAR


def test_nested_values_keep_their_path_and_their_quality(tmp_path):
    values = {"de": {"rms": 1}, "nde": {"rms": 2, "quality": "Bad"}}
    row = json.dumps({"asset": "GB1", "time": TIME, "data": values})
    assert brief(load(tmp_path, row)) == [("GB1", NOON, {"de_rms": 1, "nde_rms": "bad"})]


def test_lorawan_events_that_are_not_measurements():
    assert decode(CHIRPSTACK | {"batteryLevel": 80}) == ([], [], 0)
    assert decode(THINGS_STACK | {"join_accept": {}}) == ([], [], 0)
    assert "codec" in decode(CHIRPSTACK | {"fPort": 2, "data": "AQI="}).problems[0]


def test_two_fields_for_one_signal_both_count():
    found = brief(decode(metric({"wear": 3.5, "Wear (mm)": 9}, asset="GB1")).inputs)
    assert found == [*WEAR, ("GB1", NOON, {"wear": 9})]


@pytest.mark.parametrize(
    ("path", "tags"),
    [
        ("tags.topic[1]", {"topic": "plant/GB1/v1.2"}),
        ("tags.id[-2]", {"id": "ns=2;s=Area1.Line4.GB1.Thk"}),
    ],
)
def test_a_path_picks_a_level_of_a_topic_or_node_id(path, tags):
    plant = plant_with(sources={"readings": {"asset": path}})
    assert brief(decode(metric({"wear": 3.5}, **tags), plant).inputs) == WEAR


def test_telegraf_may_have_the_event_in_a_tag_and_its_note_in_a_field():
    (record,) = decode(f'work,asset=GB1,event=repair note="new seal" {EPOCH}').inputs
    assert (record.event, record.note) == ("repair", "new seal")
