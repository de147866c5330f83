"""The real web server, over a real monitor that the test feeds by hand in place of Kafka."""

import asyncio
import threading
import urllib.error
import urllib.request
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from operator import itemgetter

import numpy as np
from msgspec import msgpack
from prometheus_client.parser import text_string_to_metric_families

from tests.support.plants import LINER, plant_of
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.monitor import Monitor
from wearwatch.web.access import Access
from wearwatch.web.server import listen
from wearwatch.web.worker import WorkerHandlers
from wearwatch.web.worker_protocol import Stats

NOW = datetime.now(UTC).replace(microsecond=0)
SCRIPT = "<script>document.title='broken'</script>"
AWKWARD_IDS = [
    SCRIPT,
    '"><img src=x onerror="document.title=1">',
    "</title></svg><b>bold</b>",
    "line 1/pump #2?a=b&c=%2F+d",
    "..",
    'o\'clock "quoted" back\\slash; a,b',
    "=SUM(A1:A9)",
    "{{ 7 * 7 }}",
    "Pumpe Süd 泵 " + "é" * 120,
    "two\r\nlines\0",
]
PUMP = {
    "time_unit": "hours",
    "signals": ["vibration"],
    "baseline": {"learn_for": 40, "preset": "vibration"},
    "limits": {"vibration": {"warning": 7.1, "alarm": 11.0}},
}
RING = {
    "time_unit": "hours",
    "signals": ["wear"],
    "costs": {"inspection": 0, "preventive": 100, "failure": 1000},
    "model": {
        "kind": "degradation",
        "failure_level": 4.0,
        "typical_life": 400,
        "rate_spread": 0.1,
        "scatter": 0.02,
        "noise": 0.02,
    },
    "policy": {"kind": "lookahead"},
}

_direct = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def vibration(count, level=2.0):
    return (level * np.random.default_rng(count).lognormal(0, 0.05, count)).tolist()


def ring_wear(count):
    return (
        0.01 * np.arange(1, count + 1) + np.random.default_rng(0).normal(0, 0.02, count)
    ).tolist()


def fetch(url, method="GET", headers=None):
    """The status, headers and text."""
    try:
        request = urllib.request.Request(url, headers=headers or {}, method=method)
        response = _direct.open(request, timeout=120)
    except urllib.error.HTTPError as error:
        response = error
    with response:
        return response.status, response.headers, response.read().decode()


class HandFedAgent:
    def __init__(self, table=LINER, plant=None, **keys):
        self.monitor = Monitor(plant or plant_of(table, **keys))
        self.stats, self.ready, self.troubles = Stats(), True, []
        self.held = {}
        self.url = None

    def states(self):
        return dict(self.held)

    @property
    def complete(self):
        return self.ready

    def problems(self):
        return self.troubles

    def take(self, *inputs):
        outcome = self.monitor.step(self.held, inputs)
        assert not outcome.rejections
        self.held = self.held | outcome.states

    def wear(self, asset_id, level, age=5.0, ago=0.0, steps=4):
        """A liner worn evenly to this level, last read `ago` hours before `NOW`, or undated."""
        for share in (step / steps for step in range(1, steps + 1)):
            time = None if ago is None else NOW - timedelta(hours=ago + age * (1 - share))
            values = {"wear": level * share}
            self.take(Reading(asset_id=asset_id, time=time, age=age * share, values=values))

    def record(self, asset_id, event):
        self.take(MaintenanceRecord(asset_id=asset_id, time=NOW, event=event))

    def tick(self):
        self.held = self.held | self.monitor.tick(self.held, NOW).states

    def clone(self, asset_id, new_ids):
        """Quicker than feeding each."""
        for new_id in new_ids:
            state = self.held[new_id] = self.held[asset_id].copy()
            state.encoded_advice = msgpack.encode(replace(state.advice, asset_id=new_id))

    def get(self, path):
        status, _, text = fetch(self.url + path)
        assert status == 200, text
        return text

    def samples(self, name, path="/metrics", by=("asset",)):
        """One metric's values, by these labels."""
        return {
            (itemgetter(*by)(sample.labels) if by else None): sample.value
            for family in text_string_to_metric_families(self.get(path))
            for sample in family.samples
            if sample.name == f"wearwatch_{name}"
        }


@contextmanager
def served(agent, app=None):
    loop = asyncio.new_event_loop()
    thread = threading.Thread(target=loop.run_forever, daemon=True)
    thread.start()
    app = app or WorkerHandlers(agent, Access(agent.monitor.plant.page, None)).application()
    server = listen(app, "127.0.0.1", 0)
    agent.url = asyncio.run_coroutine_threadsafe(server.__aenter__(), loop).result()
    try:
        yield agent
    finally:
        asyncio.run_coroutine_threadsafe(server.__aexit__(None, None, None), loop).result()
        loop.call_soon_threadsafe(loop.stop)
        thread.join()
        loop.close()
