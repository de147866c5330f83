"""Against two real Alertmanager peers."""

import itertools
import json
import shutil
import time
import urllib.request
from contextlib import ExitStack

import pytest

from tests.stream.servers import http_server
from tests.stream.sinks.support import PAGE, Fed, advice, event, plant
from tests.support.kafka import running, wait_for
from tools.kafka import free_port
from wearwatch.stream.sinks.alertmanager import Alertmanager

REPAIR = [("WearwatchDefectDetected", "P-101"), ("WearwatchRepairRecommended", "P-101")]


def get(url):
    try:
        with urllib.request.urlopen(url) as response:
            return response.read().decode()
    except OSError:
        return None


class Peer:
    def __init__(self, folder, stack, resolve_timeout):
        self._folder, self._stack = folder, stack
        self.url, self.gossip = f"http://127.0.0.1:{free_port()}", f"127.0.0.1:{free_port()}"
        folder.mkdir()
        (folder / "config.yml").write_text(
            f"global: {{resolve_timeout: {resolve_timeout}}}\n"
            "route: {receiver: none}\nreceivers: [{name: none}]\n"
        )

    def start(self, other):
        program = shutil.which("prometheus-alertmanager") or shutil.which("alertmanager")
        if program is None:
            pytest.skip("needs Alertmanager")
        flags = [f"--config.file={self._folder}/config.yml", f"--storage.path={self._folder}"]
        flags += [f"--cluster.{kind}-address={self.gossip}" for kind in ("listen", "advertise")]
        flags += [f"--cluster.peer={other.gossip}", f"--web.listen-address={self.url[7:]}"]
        self._process = self._stack.enter_context(running(program, *flags))
        wait_for(lambda: get(f"{self.url}/-/ready"), "Alertmanager")

    def stop(self):
        self._process.kill()
        self._process.wait()

    def alerts(self):
        return json.loads(get(f"{self.url}/api/v2/alerts"))

    def firing(self):
        return sorted((a["labels"]["alertname"], a["labels"].get("asset")) for a in self.alerts())


@pytest.fixture
def peers(tmp_path, request):
    with ExitStack() as stack:
        one, other = (Peer(tmp_path / n, stack, getattr(request, "param", "5m")) for n in "ab")
        one.start(other)
        other.start(one)
        yield one, other


@pytest.fixture
def fed(peers, clock):
    return Fed(Alertmanager(plant(), [peer.url for peer in peers]), clock)


def test_every_peer_has_every_alert_even_after_a_restart(peers, fed):
    one, other = peers
    one.stop()
    fed.publish(event(condition="repair")).wait()
    assert other.firing() == REPAIR
    assert len(fed.sink.problems()) == 1
    one.start(other)
    other.stop()
    other.start(one)
    assert other.firing() == []
    fed.wait(40)
    assert one.firing() == other.firing() == REPAIR
    assert one.alerts()[0]["generatorURL"] == f"{PAGE}/asset?id=P-101"


@pytest.mark.parametrize("ahead", [3600, -3600])
def test_an_alert_ends_at_once_whatever_our_clock_says(peers, fed, clock, ahead):
    clock.time = lambda: time.time() + ahead
    fed.publish(*(event(name, "repair", status="normal") for name in ['"Ü"\\', "b", "c", "d", "e"]))
    fed.wait()
    assert len(peers[0].firing()) == 5
    fed.publish(event('"Ü"\\', kind="asset.renewed"))
    fed.schedule(advice("b", "repair", "acknowledged"))
    fed.schedule(advice("c", "repair", "shelved"))
    fed.schedule(advice("d", "repair", status="normal", asset_type="renamed"))
    fed.sink.status.update_advice("e", None)
    fed.wait(2, 1)
    for peer in peers:
        assert [(a["labels"]["asset"], a["labels"]["type"]) for a in peer.alerts()] == [
            ("d", "renamed")
        ]


@pytest.mark.parametrize("peers", ["2s"], indirect=True)
def test_an_alert_that_is_no_longer_sent_runs_out(peers, fed):
    fed.publish(event(condition="repair")).wait(2, 1)
    assert fed.sink.delivered == 2
    wait_for(lambda: not peers[0].firing(), "the alerts to run out", 20)


def test_peers_behind_one_address_catch_up(peers, clock):
    turns = itertools.cycle([peers[0], peers[1], peers[1]])

    def balancer(request):
        as_json = {"Content-Type": "application/json"}
        get(urllib.request.Request(next(turns).url + request.path, request.body, as_json))
        return 200, None

    with http_server(balancer) as url:
        fed = Fed(Alertmanager(plant(), [url]), clock)
        fed.publish(event(condition="repair")).wait(120)
        assert [peer.firing() for peer in peers] == [REPAIR, REPAIR]
        fed.publish(event(kind="asset.renewed")).wait(120)
        assert [peer.firing() for peer in peers] == [[], []]


def test_overdue_and_silence_last_while_the_story_says_so(peers, fed):
    def story(part, **overview):
        fields = {"asset_type": "pump", "overview": overview}
        fed.sink.status.update_story(part, json.dumps(fields).encode())

    fed.publish(event("a"), event("b"), event("c", model_mismatch=True))
    story("a", overdue=True)
    story("b", silent=True)
    story("retired", silent=True)
    fed.sink.status.set_aside["wearwatch.webhook"] = 1
    fed.wait()
    others = [("WearwatchEventsSetAside", None), ("WearwatchModelMismatch", "c")]
    lapses = [("WearwatchInspectionMissed", "a"), ("WearwatchSensorInDoubt", "b")]
    assert peers[0].firing() == sorted(others + lapses)
    story("a")
    story("b")
    fed.wait()
    assert peers[0].firing() == others
