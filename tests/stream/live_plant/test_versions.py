"""The versions of a plant file: what is shared, which is in force, and what a restart means."""

import asyncio
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
import tomlkit
from msgspec import Raw
from msgspec import json as fast_json
from msgspec.structs import replace

from tests.stream.processing.support import FullProducer, plants_with
from tests.support.routing import KafkaRecord
from tests.support.shared import ROOT
from wearwatch.errors import InputError
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import parse_plant
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.kafka.admin import Topic
from wearwatch.stream.kafka.faust_adapter import CommittedOffset, FetchedRecords
from wearwatch.stream.live_plant.history import Cut, InputEnd, Verdict, decode_entry
from wearwatch.stream.live_plant.joining import join, other_assets
from wearwatch.stream.live_plant.mistakes import doubts
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of
from wearwatch.stream.live_plant.preview import effects
from wearwatch.stream.live_plant.rollout import Rollout
from wearwatch.stream.live_plant.shared_tables import changed_keys, plant_from, shared_tables
from wearwatch.stream.repartition.batches import decode_batch
from wearwatch.stream.repartition.stage import Repartitioner
from wearwatch.web.worker_protocol import Stats

READINGS = "wearwatch.readings"


def file(alarm=5.0, name="fan", assets=("fan-*",), signal="rms", **more):
    limits = {signal: {"alarm": alarm, "readings": 1}}
    return more | {"types": {name: {"assets": [*assets], "time_unit": "hours", "limits": limits}}}


def plant(**keys):
    return parse_plant(tomlkit.dumps(file(**keys)))


class Group:
    """A cluster with one input partition, and a plant topic in memory."""

    def __init__(self):
        self.records, self.is_running, self.input_end = [], False, 0

    def has_members(self, _):
        return self.is_running

    def describe(self, names):
        return {READINGS: Topic("id", 1)}

    def ends(self, partitions):
        return dict.fromkeys(partitions, self.input_end)

    def beginnings(self, partitions):
        return dict.fromkeys(partitions, 0)

    def open(self, table, how):
        group, text = self, tomlkit.dumps(table)

        class InMemory(PlantTopic):
            def refresh(self):
                new = map(decode_entry, group.records[self.history.end :])
                self.history = self.history.extended(new, len(group.records))
                return self.history

            def _append(self, entry):
                group.records.append(fast_json.encode(entry))
                return self.refresh()

        return InMemory(parse_plant(text), self), proposal_of(parse_plant(text), text, how)

    def start(self, table):
        plants, own = self.open(table, "start")
        join(plants, self, own)
        return plants

    def apply(self, table):
        plants, own = self.open(table, "apply")
        plants.cut(version := plants.propose(own))
        return version


def alarm_of(plants):
    return plants.monitor(plants.refresh().newest).plant.types["fan"].limits["rms"].alarm


@pytest.mark.parametrize("name", ["examples/plant.toml", "agent/wearwatch/demo/plant.toml"])
def test_a_file_means_the_same_after_passing_through_the_topic(name):
    text = (ROOT / name).read_text()
    assert plant_from(shared_tables(text), parse_plant(text)) == parse_plant(text)


def test_dates_keep_their_kind_and_nothing_local_is_shared():
    text = tomlkit.dumps(file()).replace("time_unit", "installed = 2020-01-02T03:04:05\ntime_unit")
    text += """
        # the password is hunter2
        [schedule]
        shutdown_file = "hunter2.ics"
        shutdowns = [{ start = 2030-01-01, end = 2030-01-02T00:00:00+01:00 }]
        [kafka]
        sasl = { mechanism = "PLAIN", username = "hunter2" }
        [page]
        token_env = "hunter2"
        [notify.webhooks.cmms]
        url_env = "URL"
        headers = { key = "hunter2" }
    """
    local, shared = parse_plant(text), shared_tables(text)
    assert b"hunter2" not in shared
    followed = plant_from(shared, local)
    assert (followed.types, followed.kafka) == (local.types, local.kafka)
    assert followed.schedule.shutdowns == local.schedule.shutdowns
    assert changed_keys(shared_tables(tomlkit.dumps(file(6.0))), shared) == [
        "types.fan.limits",
        "types.fan.installed (new)",
        "schedule (new)",
    ]


@pytest.mark.parametrize("is_running", [False, True])
def test_a_restart_never_undoes_an_apply_and_a_new_file_counts(is_running):
    group = Group()
    plants = group.start(file(1.0))
    group.is_running = is_running
    for alarm in (2.0, 3.0):
        group.apply(file(alarm))
    for alarm in (3.0, 1.0, 2.0):
        assert alarm_of(group.start(file(alarm))) == 3.0
    assert alarm_of(group.start(file(4.0))) == 4.0
    assert alarm_of(group.start(file(1.0))) == 1.0
    # Where no worker runs, the file is for the backlog too, and so takes effect at once.
    assert bool(plants.refresh().waiting) == is_running


def test_the_first_verdict_counts_and_workers_that_start_together_make_one_version():
    group = Group()
    plants, now = group.start(file(1.0)), datetime.now(UTC)
    own = group.open(file(2.0), "start")[1]
    history = plants.history.extended([own, own, Verdict(2, now, "no"), Verdict(2, now)], 9)
    assert [version.refusal for version in history.versions] == [None, "no"]
    assert (history.current.number, history.waiting) == (1, [])


def test_a_file_that_the_workers_cannot_read_is_refused_and_changes_nothing():
    group = Group()
    plants = group.start(file(1.0))
    own = group.open(file(), "apply")[1]
    with_plugin = bytes(own.plant).replace(b'"limits"', b'"model":{"kind":"theirs"},"limits"')
    plants.decide(plants.propose(replace(own, plant=Raw(with_plugin))))
    assert "unknown kind 'theirs'" in plants.history.versions[1].refusal
    assert alarm_of(plants) == 1.0


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        (file(assets=["pump-*"]), "have none in common"),
        (file(kafka={"topics": {"readings": "south"}}), "its readings topic is"),
    ],
)
def test_another_plant_is_refused_while_the_group_runs(other, cause):
    group = Group()
    group.start(file())
    group.is_running, before = True, [*group.records]
    with pytest.raises(InputError, match=cause):
        group.start(other)
    assert group.records == before
    group.is_running = False
    assert group.start(other).history.current.number == 2


@pytest.mark.parametrize(
    ("assets", "is_another"),
    [
        (["fan-1", "pump-1"], False),
        (["*"], False),
        (["*-north"], False),
        (["f?n-1?"], False),
        (["fan"], True),
        (["fans*", "?"], True),
    ],
)
def test_only_a_file_that_shares_no_asset_is_another_plant(assets, is_another):
    renamed = plant(name="blower", assets=assets, signal="velocity")
    assert bool(other_assets(plant(), renamed)) == is_another


def test_a_router_changes_at_the_cut_and_only_once_the_group_has_committed_it():
    group, producer, committed = Group(), FullProducer(), {}
    plants, partition = group.start(file()), (READINGS, 0)
    group.input_end = 2
    assert group.apply(file(signal="peak")).number == 2
    group.input_end = 4
    assert plants.refresh().waiting[0].cut == Cut(2, (InputEnd(READINGS, "id", 0, 2),))

    async def answer(*_):
        return committed

    faust = SimpleNamespace(committed=answer, seek=answer)
    schemas = SimpleNamespace(schemas={}, pending=False, request=lambda _: None)
    clients = (group, faust, producer, schemas, plants)
    context = WorkerContext(
        plants.local.kafka, SimpleNamespace(partitions=1), *clients, Stats(), None
    )
    line = b"vibration,asset=fan-1 rms=1,peak=2 170000000%d000000000"
    records = [KafkaRecord(n, 0, line % n) for n in range(4)]

    async def route_for_a_while(router, chunks):
        for _ in range(3):
            await router.route(chunks)
            chunks = {}
            await asyncio.wait([router._answer]) if router._answer else None
            await router.confirm()
        return router.routed_to[partition].offset

    async def scenario():
        router, rollout = Repartitioner(context, [partition]), Rollout(context)
        await router.open()
        assert await route_for_a_while(router, {partition: FetchedRecords(records, 4)}) == 2
        for offset, reached in ((1, 2), (2, 4)):
            committed[partition] = CommittedOffset(offset, "")
            await rollout.advance(is_member=True)
            assert await route_for_a_while(router, {}) == reached

    asyncio.run(scenario())
    batches = [decode_batch(value) for _, _, value in producer.stored]
    assert [batch.plant for batch in batches] == [v.stamp for v in plants.history.used]
    assert [[*row.values] for b in batches for row in b.rows] == [["rms"]] * 2 + [["peak"]] * 2


def test_a_preview_names_the_parts_whose_advice_would_change():
    plants = plants_with(file(5.0), file(3.0, assets=["fan-1", "fan-4"]))
    old, new = map(plants.monitor, plants.history.used)
    inputs = [Reading(asset_id=f"fan-{n}", age=1.0, values={"rms": float(n)}) for n in (1, 2, 4)]
    states = Monitor(old.plant).step({}, inputs).states
    found = [(e.key, e.asset_type, e.changes_advice) for e in effects(old, new, states)]
    assert found == [("fan-1", "fan", False), ("fan-2", None, True), ("fan-4", "fan", True)]


def test_a_preview_starts_from_the_version_in_force_when_the_checkpoint_is_older():
    plants = plants_with(file(5.0), file(3.0))
    first, second = map(plants.monitor, plants.history.used)
    states = first.step({}, [Reading(asset_id="fan-1", age=1.0, values={"rms": 4.0})]).states
    going_back = effects(second, first, states)
    assert [(e.key, e.changes_advice) for e in going_back] == [("fan-1", True)]


def test_a_preview_tells_an_alarm_that_ends_unwatched_from_one_whose_limit_is_raised():
    plants = plants_with(file(5.0), file(signal="rsm"), file(20.0))
    old, mistyped, raised = map(plants.monitor, plants.history.used)
    states = old.step({}, [Reading(asset_id="fan-1", age=1.0, values={"rms": 9.0})]).states
    found = [next(effects(old, new, states)) for new in (mistyped, raised)]
    assert [(e.ends_alarm, e.unwatched) for e in found] == [(True, ("rms",)), (True, ())]


@pytest.mark.parametrize(
    ("keys", "words", "needs_force"),
    [
        ({"running": {"signal": "rpm", "above": 1000}}, None, None),
        ({"running": {"signal": "rpm", "above": 15_000}}, "count as stopped", True),
        ({"running": {"signal": "rpm", "below": -1}}, "count as stopped", True),
        ({"running": {"signal": "rmp", "above": 100}}, "'rmp'; the nearest is 'rpm'", True),
        ({"limits": {"rms": {"alarm": 5}, "heat": {"alarm": 90}}}, None, None),
        ({"limits": {"rms": {"alarm": 5}, "haet": {"alarm": 90}}}, "the nearest is 'heat'", False),
        ({"units": {"rms": "in/s"}}, "would count as in/s, not mm/s", True),
        ({"units": {"rms": "mm/sec"}}, None, None),
    ],
)
def test_a_slip_in_a_file_is_found_in_the_recent_readings(keys, words, needs_force):
    fan = file()["types"]["fan"] | {"running": {"signal": "rpm", "above": 100}}
    fan["units"] = {"rms": "mm/s"}
    old, new = (parse_plant(tomlkit.dumps({"types": {"fan": t}})) for t in (fan, fan | keys))
    recent = [
        Reading(asset_id="fan-1", age=1.0, values={"rms": 2.0, "heat": 50.0, "rpm": rpm})
        for rpm in (0.0, 1480.0)
    ]
    found = list(doubts(old, new, recent))
    assert [(words in each.text, each.needs_force) for each in found] == (
        [(True, needs_force)] if words else []
    )
