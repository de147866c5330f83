"""No input may crash a parser. Set WEARWATCH_FUZZ to a number of rounds for a longer run."""

import json
import os
import random
from contextlib import suppress

import pytest

from tests.support.intake import load, plant_with
from wearwatch.errors import InputError
from wearwatch.ingest import Decoder
from wearwatch.monitor import Monitor

ROUNDS = int(os.environ.get("WEARWATCH_FUZZ", "300"))
RECIPE = {"waveform": "accel", "feature": "residual-kurtosis", "teeth": 2, "tachometer": "tacho"}
PLANT = plant_with(
    {"derived": {"wear": RECIPE | {"shaft_rpm": "rpm", "sample_rate": 10}}},
    time_zone="Europe/Berlin",
    tags=[{"pattern": "*.{asset}.{signal}", "scale": 1e10}],
    sources={"mapped": {"records": "rows", "tag": "id", "value": "v.0", "time": "t", "event": "e"}},
)
WAVE = {"accel": [0, 3, 1, -2, 5, 1, 0, 2] * 4, "tacho": [0, 0, 0, 0, 1, 1, 1, 1] * 4, "rpm": 75}
VALUE = {"Value": 1, "StatusCode": {"Code": 0}, "SourceTimestamp": "2026-10-25T02:30:00"}
MESSAGES = [
    {"asset_id": "GB1", "time": "14 Mar 2026 1:05 PM", "age": 1, "values": {"wear": 1}, "bad": []},
    {"asset_id": "GB1", "age": 1, "values": WAVE, "quality": 192},
    {"asset_id": "GB1", "age": 1, "values": {"accel": WAVE["accel"], "rpm": 75}},
    [{"asset_id": "GB1", "time": 1773493500, "event": "repair", "efficiency": 0.5}],
    {"metrics": [{"name": "m", "tags": {"host": "GB1"}, "fields": {"wear": 1}, "timestamp": 2e9}]},
    {"body": {"Messages": [{"MessageType": "ua-x", "Payload": {"a.GB1.wear": VALUE}}]}},
    {"NodeId": "ns=2;s=a.GB1.age", "Value": VALUE},
    {"t": "20260314", "rows": [{"id": "a.GB1.wear", "v": [1]}]},
]
TEXTS = [
    'm\\ x,asset=GB1,id=a\\=b wear=1.5,n=2i,Quality="OK (0x0)" 1773493500000000000\n' * 2,
    "Title\n\nasset,time,age,wear\n,,h,mm\nGB1,2026-10-25 02:30,1,2.5\nGB2,2026-10-25 02:10,2,3\n",
    "Date;Time;TagName;Value;Quality\n14/03/26;13:05;a.GB1.wear;1,5;192\n15/03/26;13:05;b;Bad;0\n",
    "Time\twear\tTime\tb\n1773493500\t1\t14.03.2026\t2\n1773493600\t2\t15.03.2026\t3\n",
    "asset,age,wear,event,efficiency\nGB1,5,1,,\nGB1,9,2,failure,\nGB1,2,1,,\nGB1,3,,repair,50%\n",
    "asset,date,age,wear,event\nGB1,46095,5,1,\nGB1,,9,2,failure\nGB1,46097,,1,\nGB1,46099,3,1,\n",
    *map(json.dumps, MESSAGES),
    json.dumps(MESSAGES, indent=1),
]
ODD = [
    None,
    True,
    0,
    -1,
    1e308,
    1e-320,
    10**400,
    float("nan"),
    "",
    " ",
    "Bad",
    "x" * 300,
    "٣",
    "\0",
]
ODD += [
    [],
    {},
    [[]],
    [None],
    [1, "a"],
    [1e308, -1e308] * 4,
    {"Value": {}},
    "9999-12-31T23:59-23:00",
]
PIECES = [*'",;\t\n\r\\= .:-/{}[]0\0é²٣', "1e999", "99999999999999999999", "time", "event", "\n\n"]


def mutated(value, rng):
    if rng.random() < 0.06:
        return rng.choice([*ODD, *MESSAGES])
    if isinstance(value, dict):
        return {key: mutated(item, rng) for key, item in value.items() if rng.random() > 0.04}
    if isinstance(value, list) and len(value) < 9:
        return [mutated(item, rng) for item in value]
    return value


def mangled(text, rng):
    data = bytearray(text.encode())
    for _ in range(rng.randint(1, 4)):
        at = rng.randrange(len(data) + 1)
        piece = rng.choice([rng.choice(PIECES).encode(), b"", rng.randbytes(1), data[at : at + 30]])
        data[at : at + rng.choice([0, 0, 1, 3, 12])] = piece
    return bytes(data)


@pytest.mark.filterwarnings("error")
def test_messages():
    rng, decoder, monitor = random.Random(0), Decoder(PLANT), Monitor(PLANT)
    used = refused = 0
    for _ in range(10 * ROUNDS):
        structured = json.dumps(mutated(rng.choice(MESSAGES), rng)).encode()
        for value in (structured, mangled(rng.choice(TEXTS), rng)):
            inputs, problems, _ = decoder.decode(rng.choice(["own", "mapped"]), value, 1.8e9)
            # "unreadable" is the net under the parsers, and "validation" pydantic's.
            assert not any("unreadable" in p or "validation" in p for p in problems), value
            assert all(len(problem) < 400 for problem in problems), value
            monitor.step({}, inputs, plan=False)
            used, refused = used + bool(inputs), refused + bool(problems)
    assert min(used, refused) > ROUNDS


@pytest.mark.filterwarnings("error")
def test_files(tmp_path):
    rng = random.Random(0)
    used = 0
    for _ in range(2 * ROUNDS):
        contents = [mangled(rng.choice(TEXTS[:7] + TEXTS), rng) for _ in range(rng.randint(1, 2))]
        with suppress(InputError):
            used += bool(list(load(tmp_path, *contents, plant=rng.choice([PLANT, None]))))
    assert used > ROUNDS / 2


@pytest.mark.parametrize("piece", [*'\\,= "a1.', "a=", "1 ", ",a=b", "\\,", "a.", "0x", "( "])
def test_long_repeats_do_not_make_a_pattern_backtrack(tmp_path, piece):
    """A quadratic match on these would take hours, and so hang the test."""
    run = piece * 300_000
    decoder = Decoder(PLANT)
    fields = {"asset_id": "GB1", "time": run, "values": {"wear": run}, "quality": run}
    for text in (run, f"m {run}", f"m,{run} a=1", f"m a={run}x", json.dumps(fields)):
        assert not decoder.decode("own", text.encode()).inputs
    run = run[:100_000]
    with suppress(InputError):
        load(tmp_path, f'"{run}",time,wear\n"{run}","{run}","{run}"\nx,2026-01-01,1\n', plant=PLANT)
