"""The command, on real Kafka."""

import json
import os
import signal
import sys
import urllib.error
import urllib.request

import pytest
import tomlkit

from tests.stream.sinks.support import event, plant_table
from tests.support.command import wearwatch
from tests.support.kafka import PATIENCE, Site, running, shared_kafka, wait_for
from tests.support.prometheus import promtool
from tools.kafka import free_port
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.topics import prepare_topics
from wearwatch.stream.live_plant.plant_topic import PlantTopic, proposal_of

CMMS = {"url_env": "CMMS", "events": ["wearwatch.repair.recommended"], "body": {"a": "{{ key }}"}}
PLANT = plant_table(webhooks={"cmms": CMMS})


@pytest.fixture
def site(tmp_path):
    bootstrap = shared_kafka().bootstrap
    with Site(bootstrap, tmp_path, PLANT, brokers=bootstrap, session_timeout_seconds=6) as site:
        site.create("events", 2)
        site.create("schedules", 2)
        yield site


def publish(site, *events):
    producer = site.producer()
    for each in events:
        if isinstance(each, bytes):
            producer.produce(site.topic("events"), each, "P-101")
        else:
            producer.produce(site.topic("events"), each.to_json(), each.subject)
            producer.produce(site.topic("schedules"), each.data.to_json(), each.subject)
    producer.flush()


def forwarding(site, *flags, **env):
    command = [sys.executable, "-m", "wearwatch", "forward", site.plant_file, *flags]
    return running(*command, env=os.environ | {"WEARWATCH_FORWARD_TOKEN": "sesame"} | env)


def stop(process):
    process.terminate()
    log = process.communicate(timeout=PATIENCE)[1]
    assert process.returncode == 0, log
    return log


def read_until(process, text):
    assert any(text in line for line in process.stderr)


@pytest.mark.kafka
def test_each_event_arrives_once_through_outages_duplicates_and_a_restart(site, hook):
    events = [event().to_json() for _ in range(3)] + [b'{"id": "1", "type": "wearwatch.later"}']
    hook.script += [503, 204, 500]
    publish(site, events[0], b"garbage", b"\xff", events[1], events[0], events[1])
    with forwarding(site, "--webhook", hook.url) as process:
        wait_for(lambda: len(hook.taken) >= 2, "the first events")
        log = stop(process)
    assert "HTTP 503" in log
    assert "secret-path" not in log
    assert "sesame" not in log

    publish(site, *events[1:])
    with forwarding(site, "--webhook", hook.url):
        wait_for(lambda: events[-1] in hook.taken, "the later events")
    assert hook.taken == events
    assert hook.requests[-1].headers["Authorization"] == "Bearer sesame"


@pytest.mark.kafka
def test_a_refused_event_is_set_aside_counted_and_sent_again(site, hook):
    def set_aside(action):
        lines = wearwatch("forward", site.plant_file, "--set-aside", action).stdout.splitlines()
        return [json.loads(line)["event"]["id"] for line in lines]

    def scrape():
        with urllib.request.urlopen(f"http://127.0.0.1:{port}/metrics") as response:
            return response.read().decode()

    (first, second, third, fourth), port = [event() for _ in range(4)], free_port()
    hook.script += [400, 204, 404]
    publish(site, first, second, third)
    with forwarding(site, "--webhook", hook.url, f"--port={port}") as process:
        wait_for(lambda: len(hook.requests) == 3, "the events")
        wait_for(lambda: f'set_aside{{target="{site.group}.webhook"}} 2' in scrape(), "the count")
        assert f'wearwatch_forward_healthy{{target="{site.group}.webhook"}} 1' in scrape()
        promtool("check", "metrics", text=scrape())
        assert f"Set aside the event {first.id} of 'P-101'" in stop(process)
    assert set_aside("list") == [first.id, third.id]

    hook.script += [204, 204, 400]
    publish(site, fourth)
    with forwarding(site, "--webhook", hook.url):
        wait_for(lambda: len(hook.requests) == 4, "the next event")
        set_aside("resend")
        wait_for(lambda: set_aside("list") == [third.id], "the events to be sent again")
        set_aside("discard")
        wait_for(lambda: not set_aside("list"), "the event to be discarded")
    assert hook.taken == [each.to_json() for each in (second, fourth, first)]


@pytest.mark.kafka
def test_a_standby_takes_over_and_opens_no_second_work_order(site, hook):
    first, other = event(condition="repair"), event("P-102", "repair")
    with (
        forwarding(site, "--webhook", "cmms", CMMS=hook.url) as one,
        forwarding(site, "--webhook", "cmms", CMMS=hook.url) as two,
    ):
        logs = {process: [] for process in (one, two)}
        for process in logs:
            os.set_blocking(process.stderr.fileno(), False)

        def standby():
            for process, lines in logs.items():
                lines += (process.stderr.buffer.read() or b"").splitlines()
            return [p for p, lines in logs.items() if lines and b"Standing by" in lines[-1]]

        (spare,) = wait_for(standby, "one to stand by")
        publish(site, first)
        wait_for(lambda: hook.taken and site.latest("forward"), "the work order")
        (one if spare is two else two).kill()
        publish(site, event(condition="repair"), other)
        wait_for(lambda: len(hook.taken) >= 2, "the next work order")
        wait_for(lambda: len(site.latest("forward")) == 2, "both to be on record")
    assert [json.loads(body)["a"] for body in hook.taken] == [first.id, other.id]


@pytest.mark.kafka
def test_people_hear_what_stands_at_the_first_start_and_nothing_twice(site, mailbox):
    publish(site, event("old", "repair"), event("old", kind="asset.renewed"))
    publish(site, event(condition="repair"))
    with forwarding(site, WEARWATCH_NOTIFY=mailbox.url()) as process:
        wait_for(lambda: mailbox.mails, "the standing alarm")
        mailbox.is_down = True
        publish(site, event("P-102", "repair"))
        read_until(process, "trying again")
        stop(process)
    mailbox.is_down = False
    publish(site, event(kind="asset.renewed"))
    with forwarding(site, "--notify", mailbox.url()):
        wait_for(lambda: "Ended" in "".join(map(text_of, mailbox.mails)), "the end")
    told = "".join(map(text_of, mailbox.mails))
    assert [told.count(each) for each in ("Repair P-101", "Repair P-102", "old")] == [1, 1, 0]


@pytest.mark.kafka
def test_it_follows_apply_and_a_route_outlives_the_name_of_its_type(site, hook):
    own = plant_table(webhooks={"cmms": CMMS | {"types": ["pump"], "body": {"a": "{{ title }}"}}})
    own["notify"]["webhooks"]["cmms"]["events"] = ["wearwatch.defect.detected"]
    site.write_plant(own)
    cluster = Cluster(site.plant.kafka)
    prepare_topics(cluster, site.plant.kafka, ())
    plants = PlantTopic(site.plant, cluster)
    renamed = {"time_zone": "Asia/Tokyo", "types": {"centrifugal": own["types"]["pump"]}}
    with forwarding(site, "--webhook", "cmms", CMMS=hook.url) as process:
        for table in (own, renamed):
            plants.decide(plants.propose(proposal_of(site.plant, tomlkit.dumps(table), "apply")))
        read_until(process, "Following version 2")
        publish(site, event("P-101", "warning", asset_type="centrifugal"))
        wait_for(lambda: hook.taken, "the event")
    assert json.loads(hook.taken[0]) == {"a": "Inspect P-101 by 2 Mar 2026, 19:00 Asia/Tokyo"}


@pytest.mark.kafka
def test_a_frozen_kafka_shows_in_its_health_and_does_not_keep_it_from_stopping(site, hook):
    port, (broker,) = free_port(), shared_kafka()._processes.values()
    publish(site, event(condition="repair"))
    with forwarding(site, "--alertmanager", hook.url, f"--port={port}") as process:
        wait_for(lambda: b"WearwatchRepairRecommended" in b"".join(hook.taken), "the alert")
        broker.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(urllib.error.HTTPError, match="503"):
                urllib.request.urlopen(f"http://127.0.0.1:{port}/healthz")
            urllib.request.urlopen(f"http://127.0.0.1:{port}/livez").close()
            process.terminate()
            assert process.wait(30) == 0
        finally:
            broker.send_signal(signal.SIGCONT)


def text_of(mail):
    return mail["Subject"] + mail.get_content()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ([], "give one of"),
        (["--webhook", "cmms", "--notify", "json://127.0.0.1"], "give one of"),
        (["--webhook", "hook"], "or a name under [notify.webhooks]: cmms"),
        (["--alertmanager", "127.0.0.1:9093"], "must be a URL"),
        (["--notify", "crew@plant.example"], "not a URL"),
    ],
)
def test_a_missing_or_malformed_target_is_named(flags, message, tmp_path):
    (tmp_path / "plant.toml").write_text(tomlkit.dumps(PLANT))
    assert message in wearwatch("forward", tmp_path / "plant.toml", *flags, expect=2).stderr
