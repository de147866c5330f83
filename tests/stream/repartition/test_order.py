"""From input partitions to an asset's sequence of inputs, with no Kafka."""

import dataclasses
import json
import random
from collections import defaultdict
from datetime import UTC, datetime, timedelta

import pytest

from tests.support.routing import DECODER, PARTITIONS, SOURCES, KafkaRecord, reading, run_of
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.stream.errors import StreamError
from wearwatch.stream.processing.partition_state import PartitionState
from wearwatch.stream.repartition import batches, timestamp_merge
from wearwatch.stream.repartition.batches import decode_batch, partition_of
from wearwatch.stream.repartition.router import route
from wearwatch.stream.repartition.rows import Bundle, Row, unbundled
from wearwatch.stream.repartition.timestamp_merge import Merger, Run


def owner_takes(*rounds):
    """The inputs that one partition's owner takes, if each list of runs is routed in turn."""
    state = PartitionState(1, "log")
    batches = [b for runs in rounds for b in route(runs, SOURCES, DECODER, 1).batches.get(0, [])]
    items = [item for b in batches for item in state.admit(state.offset, decode_batch(b))]
    return [row.to_input() for row in unbundled(items)]


def merged(logs, rng, publish=lambda: False):
    """Drive a merger, fetching at random. `publish` adds to the logs, and says if it did."""
    merger, released = Merger(dict.fromkeys(logs, 0)), []
    for _ in range(100_000):
        publishing = publish()
        for partition, room in merger.room().items():
            at = merger.fetched_to(partition)
            records = logs[partition][at : at + min(room, rng.choice([0, 0, 1, 5, 1000]))]
            merger.add(partition, records, at + len(records))
        if merger.needs_ends:
            merger.learn_ends({partition: len(log) for partition, log in logs.items()})
        released.append(merger.release())
        merger.set_watermark()
        if not publishing and all(merger.released_to(p) == len(log) for p, log in logs.items()):
            return released
    raise AssertionError("the merger is stuck")


@pytest.fixture
def small_queues(monkeypatch):
    monkeypatch.setattr(timestamp_merge, "_MAX_BUFFERED", 0)
    monkeypatch.setattr(timestamp_merge, "_MIN_QUEUE_LENGTH", 8)


@pytest.mark.parametrize("seed", range(20))
@pytest.mark.usefixtures("small_queues")
def test_nothing_overtakes_what_was_published_first(seed):
    rng, logs = random.Random(seed), {partition: [] for partition in PARTITIONS}
    ages = iter(range(1, 301))

    def publish():
        for _ in range(rng.choice([0, 1, 3, 40])):
            if (age := next(ages, None)) is None:
                return False
            log = logs[rng.choices(PARTITIONS, [10, 10, 1])[0]]
            log.append(KafkaRecord(len(log), age, json.dumps(reading(age, f"a{age % 3}")).encode()))
        return True

    taken = defaultdict(list)
    for item in owner_takes(*merged(logs, rng, publish)):
        taken[item.asset_id].append(item.age)
    assert taken == {f"a{n % 3}": list(range(n, 301, 3)) for n in (1, 2, 3)}


@pytest.mark.parametrize("stamps", [[7], [None, -1, 0, 5, 10**13]], ids=["all equal", "wild"])
@pytest.mark.usefixtures("small_queues")
def test_no_timestamps_can_jam_the_merge_or_reorder_a_partition(stamps):
    rng = random.Random(1)
    logs = {p: [KafkaRecord(n, rng.choice(stamps), b"") for n in range(100)] for p in PARTITIONS}
    released = defaultdict(list)
    for runs in merged(logs, rng):
        for run in runs:
            assert list(run.stamps) == sorted(run.stamps)
            released[run.partition] += run.records
    assert released == logs


def test_large_records_fill_a_queue_by_their_size():
    merger = Merger({PARTITIONS[0]: 0})
    merger.add(PARTITIONS[0], [KafkaRecord(n, n, bytes(1_200_000)) for n in range(3)], 3)
    assert merger.room() == {}


def test_inputs_of_one_millisecond_are_ordered_by_their_own_age_across_a_renewal():
    replacement = {"asset_id": "a", "age": 9, "event": "replacement"}
    runs = [
        run_of(2, replacement),
        run_of(1, reading(8), reading(9), reading(1), reading(2)),
        run_of(0, reading(7)),
    ]
    taken = [(type(item), item.age) for item in owner_takes(runs)]
    ages = [(Reading, 7), (Reading, 8), (Reading, 9), (MaintenanceRecord, 9)]
    assert taken == [*ages, (Reading, 1), (Reading, 2)]


def test_a_router_that_repeats_itself_adds_nothing(monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH_BYTES", 200)
    array = [reading(age) for age in range(2, 12)]
    whole = [run_of(0, reading(1), array, reading(12))]
    first, second, *rest = route(whole, SOURCES, DECODER, 1).batches[0]
    state = PartitionState(1, "log")
    taken = []
    # The first attempt ends within the array, and a late copy follows the second.
    for offset, batch in enumerate([first, second, first, second, *rest, first]):
        taken += state.admit(offset, decode_batch(batch))
    assert rest
    assert [item.age for item in taken] == list(range(1, 13))


def test_every_field_of_an_input_survives_routing():
    when = datetime(2026, 3, 1, 8, 0, 0, 123456, tzinfo=UTC)
    common = {"asset_id": "Pumpe-Ü", "time": when, "age": 0.1}
    common |= {"component": "drive end", "entered_by": "night shift"}
    inputs = [
        Reading(
            **common,
            values={"heat": 1 / 3, "iron": 2},
            bad=("wear",),
            above=("heat",),
            below=("iron",),
        ),
        MaintenanceRecord(**common, event="repair", efficiency=-0.5),
        MaintenanceRecord(**common, event="no_fault_found", efficiency=0),
        MaintenanceRecord(**common, event="retract", retracts="reading", work_order="WO-7"),
        MaintenanceRecord(**common, event="shelve", until=when + timedelta(7), note="Öl fehlt"),
    ]
    messages = [json.loads(json.dumps(dataclasses.asdict(item), default=str)) for item in inputs]
    stated = {key for message in messages for key, value in message.items() if value is not None}
    assert stated == {field.name for item in inputs for field in dataclasses.fields(item)}
    assert owner_takes([run_of(0, *messages)]) == inputs
    # A quality flag takes a reading off the fast path.
    assert owner_takes([run_of(0, messages[0] | {"quality": "Good"})]) == inputs[:1]


@pytest.mark.parametrize("time", ["0001-01-01T00:00:00+14:00", "9999-12-31T23:59:59-14:00"])
def test_a_time_that_a_batch_cannot_hold_never_reaches_one(time):
    taken = owner_takes([run_of(0, reading(1, time=time), reading(2))])
    assert [item.age for item in taken] == [2]


def test_a_reading_too_large_for_a_batch_is_rejected_alone(monkeypatch):
    monkeypatch.setattr(batches, "MAX_BATCH_BYTES", 200)
    runs = [run_of(0, reading(1), reading(2, "x" * 250), reading(3))]
    assert [rejected.offset for rejected in route(runs, SOURCES, DECODER, 1).rejected] == [1]
    assert [item.age for item in owner_takes(runs)] == [1, 3]


def test_assets_keep_their_partitions_for_ever():
    assert partition_of("123456789", 2**32) == 0xCBF43926  # the check value of CRC-32


def test_a_foreign_record_is_no_batch_and_a_newer_one_stops_the_worker():
    assert [decode_batch(value) for value in (None, b"", b"{}", b"\x01junk")] == [None] * 4
    with pytest.raises(StreamError, match="upgrade"):
        decode_batch(b"\x05")


def test_a_damaged_batch_is_never_skipped():
    (batch,) = route([run_of(0, reading(1))], SOURCES, DECODER, 1).batches[0]
    with pytest.raises(StreamError, match="cannot be read"):
        decode_batch(batch[:-3])


def metric(second, **fields):
    return {
        "fields": fields,
        "name": "m",
        "tags": {"asset": "a"},
        "timestamp": 1_800_000_000 + second,
    }


def test_bundles_keep_each_reading_and_the_order_around_records_and_between_partitions():
    even = [metric(n, wear=n / 100, age=float(n)) for n in range(0, 20, 2)]
    odd = [metric(n, wear=n / 100) for n in range(1, 20, 2)]
    note = {"asset_id": "a", "time": 1_800_000_010.5, "event": "note", "note": "greased"}
    runs = [run_of(0, *even), run_of(1, *odd), run_of(2, note)]
    (batch,) = route(runs, SOURCES, DECODER, 1).batches[0]
    assert [type(item) for item in decode_batch(batch).rows] == [Bundle, Row, Bundle]
    messages = [*even, *odd, note]
    expected = [DECODER.decode("t", json.dumps(each).encode()).inputs[0] for each in messages]
    assert owner_takes(runs) == sorted(expected, key=lambda item: item.time)


def test_a_bundle_that_is_partly_a_repeat_adds_only_what_is_new():
    messages = [metric(n, wear=n / 100) for n in range(10)]
    taken = owner_takes([run_of(0, *messages[:6])], [run_of(0, *messages)])
    assert [item.values["wear"] for item in taken] == [n / 100 for n in range(10)]


@pytest.mark.parametrize("seed", range(6))
def test_packed_readings_are_ordered_as_other_inputs_are_however_batches_split(seed, monkeypatch):
    """A metric with a key that Telegraf does not write is never packed, so it goes by rows."""
    rng, logs = random.Random(seed), {partition: [] for partition in PARTITIONS[:2]}
    for n in range(120):
        second = n - (rng.random() * 9 if seed % 2 else 0) // 1 + n / 1000
        logs[rng.choice(PARTITIONS[:2])].append((n // 7, metric(int(second * 1000), wear=n / 200)))

    def runs(extra):
        return [
            Run(
                partition,
                [
                    KafkaRecord(n, stamp, json.dumps(each | extra).encode())
                    for n, (stamp, each) in enumerate(log)
                ],
                [stamp for stamp, _ in log],
            )
            for partition, log in logs.items()
        ]

    expected = owner_takes(runs({"gateway": "north"}))
    monkeypatch.setattr(batches, "MAX_BATCH_BYTES", rng.choice([2000, 800_000]))
    assert len(expected) == 120
    assert owner_takes(runs({})) == expected
