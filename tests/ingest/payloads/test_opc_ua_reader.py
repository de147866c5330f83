"""The fast path for OPC UA gives what the general decoder gives."""

import json
import random

import pytest

from tests.ingest.payloads.test_telegraf import ODD, PLANTS
from wearwatch.ingest import Decoder
from wearwatch.ingest.payloads.opc_ua_reader import OpcUaReader

KEYS = ["wear", "rpm", "age", "other", "GB2.wear", "ns=2;s=GB3.rpm", "GB2_speed"]
RARE_KEYS = ["Wear", "thou", "hours", "", "x" * 300]
TIMES = ["2026-03-01T08:00:00Z", "2026-03-01T09:00:00+01:00", "2026-03-01T08:00:01.1234567Z"]
RARE_TIMES = ["0001-01-01T00:00:00Z", "1601-01-01T00:00:00Z", "9999-12-31T23:59:59Z", "", "x", None]
RARE_MEMBERS = {"StatusCode": 0x8000_0000, "UaType": 19, "ServerTimestamp": TIMES[2]}


def message(rng):
    def pick(usual, rare):
        return rng.choice(rare if rng.random() < 0.03 else usual)

    def field():
        value = pick([rng.uniform(0, 9), rng.randrange(9)], ODD)
        if rng.random() < 0.3:
            return value
        value = rng.choice([value, {"Type": pick([11], [19, 12]), "Body": value}])
        rare = {key: member for key, member in RARE_MEMBERS.items() if rng.random() < 0.02}
        return {"Value": value, "SourceTimestamp": pick(TIMES, RARE_TIMES)} | rare

    def data_set():
        header = {"DataSetWriterName": rng.choice(["GB1", "GB4", "pump"])}
        header |= {"Timestamp": pick(TIMES, RARE_TIMES)} | pick([{}], [{"Status": 0x8000_0000}])
        keys = [*rng.sample(KEYS, rng.randrange(5)), *pick([[]], [RARE_KEYS[:3], RARE_KEYS])]
        return header | {"Payload": {key: field() for key in keys}}

    sets = [data_set() for _ in range(rng.randrange(3))]
    network = {"MessageType": "ua-data", "PublisherId": pick(["GB5", 7], ODD), "Messages": sets}
    return json.dumps(rng.choice([network, [network]])).encode()


@pytest.mark.parametrize("name", PLANTS)
def test_it_agrees_with_the_general_decoder(name, monkeypatch):
    rng, read, quick = random.Random(0), OpcUaReader.read, []
    messages = [message(rng) for _ in range(600)]

    def counted(*arguments):
        quick.append(read(*arguments))
        return quick[-1]

    results = []
    for reader in (counted, lambda *_: None):
        monkeypatch.setattr(OpcUaReader, "read", reader)
        decoder = Decoder(PLANTS[name])
        results.append([decoder.decode("t", each, 1772352000.0) for each in messages])
    for each, fast, general in zip(messages, *results, strict=True):
        assert repr(fast) == repr(general), each
    readings = sum(len(found[0]) for found in quick if found)
    assert readings >= {"asset in a tag": 0, "waveform": 10}.get(name, 100)
