"""A plant file that changes while the group runs."""

import copy
import json
import signal
import sys
import time
import urllib.request

import pytest

from tests.faults.load import PLANT, message_of
from tests.faults.sabotage import AROUND_A_CHANGE
from tests.support.command import wearwatch
from tests.support.kafka import PATIENCE, Site, running, shared_kafka, wait_for
from tools.kafka import free_port
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.live_plant.plant_topic import PlantTopic

pytestmark = pytest.mark.kafka

FAN = {"assets": ["fan-*"], "time_unit": "hours", "limits": {"rms": {"alarm": 5.0, "readings": 1}}}


def with_failure_cost(cost):
    plant = copy.deepcopy(PLANT)
    plant["types"]["liner"]["costs"] = PLANT["types"]["liner"]["costs"] | {"failure": cost}
    plant["types"]["pump"]["limits"] = {"rms": {"alarm": cost / 1000}}
    return plant


def history_of(site):
    kafka = site.plant.kafka.model_copy(update={"brokers": site.bootstrap})
    return PlantTopic(site.plant.model_copy(update={"kafka": kafka}), Cluster(kafka)).refresh()


def apply(site, *flags, **options):
    return wearwatch("apply", site.plant_file, "--broker", site.bootstrap, *flags, **options)


def replay_across(trial, cuts, plants):
    """Replay the readings topic, with each plant from its cut on."""
    usable = {json.dumps(message_of(item)).encode(): item for item in trial.load.published}
    messages = [message for message in trial.read("readings") if message.value() in usable]
    taken, published = dict.fromkeys(range(trial.partitions("readings")), 0), []
    for cut, plant in zip([*cuts, None], [*plants, None], strict=True):
        ends = {e.number: e.offset for e in cut.ends if e.topic.endswith("readings")} if cut else {}
        published += [
            usable[m.value()]
            for m in messages
            if taken[m.partition()] <= m.offset() < ends.get(m.partition(), sys.maxsize)
        ]
        trial.replay.take(published)
        if plant:
            trial.replay.change(plant)
        taken = ends
    assert len(published) == len(trial.load.published)


def test_changes_under_load_with_kills_around_them_fall_at_their_recorded_offsets(make_trial, seed):
    trial, plants = make_trial(seed), []
    first_file = trial.plant_file
    # The group's first file gets a verdict too, and opening a partition counts as converting it.
    harmless = {"before the verdict": 1, "after the verdict": 0, "a partition converted": 4}
    trial.load.start()
    for number, step in enumerate(AROUND_A_CHANGE, start=2):
        # Every worker is started with the first file, which must undo nothing.
        trial.plant_file = first_file
        is_last = step == "a partition converted"
        victim = trial.sabotaged("victim", step=step, after=harmless[step])
        trial.work(victim)
        trial.plant_file = trial.directory / f"plant-{number}.toml"
        trial.write_plant(with_failure_cost(1500 * number))
        plants.append(trial.plant)
        apply(trial)
        assert victim.process.wait(PATIENCE) == -signal.SIGKILL, step
        trial.plant_file = first_file
        agents = [trial.start("one"), *([trial.start("two")] if is_last else [])]
        wait_for(lambda n=number: history_of(trial).current.number == n, "the change")
        trial.work(*agents)
        if step == "after the verdict":
            # If this change were unsaved, the next victim would repeat it, and be killed too soon.
            trial.settle()
            trial.load.start()
        if not is_last:
            agents[0].kill()

    # With two routers, each of which must wait for the other.
    trial.plant_file = trial.directory / "last.toml"
    trial.write_plant(PLANT)
    plants.append(trial.plant)
    assert "Version 5 is in force" in apply(trial).stdout
    agents[1].kill()
    trial.work(agents[0])
    trial.settle()
    wait_for(lambda: agents[0].metric("wearwatch_assets") == len(trial.latest("schedules")), "all")
    _, *changes = history_of(trial).versions
    replay_across(trial, [version.cut for version in changes], plants)
    trial.verify()


def test_a_rolling_restart_loses_no_alarm_and_another_plant_is_refused(tmp_path):
    with Site(shared_kafka().bootstrap, tmp_path, PLANT, checkpoint_seconds=0.2) as site:
        old, port = site.start("old").ready(), free_port()
        serve = [sys.executable, "-m", "wearwatch", "serve", site.plant_file, f"--port={port}"]
        with running(*serve, "--broker", site.bootstrap):
            site.plant_file = tmp_path / "with-fans.toml"
            sources = {site.topic("fans"): {}}
            site.write_plant({"sources": sources, "types": PLANT["types"] | {"fan": FAN}})
            new = site.start("new").ready()
            producer = site.producer()
            for n in range(20):
                loud = {"asset_id": f"fan-{n}", "age": 1, "values": {"rms": 9.0}}
                producer.produce(
                    site.topic("fans" if n % 2 else "readings"), json.dumps(loud), str(n)
                )
            producer.flush(PATIENCE)
            wait_for(lambda: len(site.latest("schedules")) == 20, "every fan's advice")
            assert all(json.loads(advice)["alarm"] for advice in site.latest("schedules").values())
            assert site.read("rejected") == []
            assert "Version 2 of the plant file is in force" in old.log
            wait_for(lambda: "fan-19" in page_of(port), "serve to follow")

        site.plant_file = tmp_path / "other.toml"
        site.write_plant({"types": {"liner": FAN | {"assets": ["blower-*"]}}})
        stranger = site.start("stranger")
        assert stranger.process.wait(PATIENCE) == 2
        assert "is running another plant" in stranger.log and "blower-*" in stranger.log
        wait_for(lambda: len({m.partition() for m in site.read("state")}) == 3, "the checkpoints")
        assert "is running another plant" in apply(site, expect=2).stderr

        site.write_plant({"sources": sources, "types": {"blower": FAN | {"lead_time": 8}}})
        *parts, ending = map(json.loads, apply(site, "--dry-run", "--json").stdout.splitlines())
        assert ending == {"version": 2, "result": "dry run"}
        assert {(part["asset_type"], part["keeps"]) for part in parts} == {("blower", "everything")}
        mistyped = FAN | {"limits": {"rsm": FAN["limits"]["rms"]}}
        site.write_plant({"sources": sources, "types": {"fan": mistyped}})
        said = apply(site, expect=2).stderr
        assert "by no longer watching 'rms'" in said and "'rsm'; the nearest is 'rms'" in said
        site.plant_file.write_text("[types.fan]\nassets = 3")
        apply(site, expect=2)
        assert len(history_of(site).versions) == 2 and old.alive and new.alive


def test_a_rolling_restart_mends_assets_that_matched_nothing(tmp_path):
    def plant(assets):
        return {"types": {"fan": FAN | {"assets": [assets]}}}

    def send_and_wait(age):
        producer = site.producer()
        loud = {"asset_id": "fan-1", "age": age, "values": {"rms": 9.0}}
        producer.produce(site.topic("readings"), json.dumps(loud), "fan-1")
        producer.flush(PATIENCE)
        time.sleep(3.2)

    quick = {"checkpoint_seconds": 0.2, "stall_timeout_seconds": 3}
    with Site(shared_kafka().bootstrap, tmp_path, plant("fna-*"), **quick) as site:
        site.start("mistyped").ready()
        send_and_wait(1)
        site.write_plant(plant("fan-*"))
        site.start("mended").ready()
        send_and_wait(2)
        wait_for(lambda: any(b"fan-1" in page.value() for page in site.read("state")), "the fan")

        # Now the group has a part to lose.
        site.write_plant(plant("blower-*"))
        assert site.start("stranger").process.wait(PATIENCE) == 2


def page_of(port):
    opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
    try:
        with opener.open(f"http://127.0.0.1:{port}/", timeout=30) as response:
            return response.read().decode()
    except OSError:
        return ""
