"""Series follow their assets through a rebalance, on real Kafka."""

import json
import re

import pytest

from tests.support.kafka import Site, shared_kafka, wait_for
from tests.support.plants import LINER


def listed(agent):
    return set(re.findall(r'asset="([\w-]+)"', agent.get("/metrics")[1]))


@pytest.mark.kafka
def test_an_asset_that_moves_leaves_no_series_behind(tmp_path):
    plant = {"types": {"liner": LINER | {"assets": ["*"], "time_unit": "hours"}}}
    ids = {f"liner-{number}" for number in range(30)}
    with Site(shared_kafka().bootstrap, tmp_path, plant) as site:
        first = site.start("first").ready()
        readings = [{"asset_id": name, "age": 5.0, "values": {"wear": 3.0}} for name in ids]
        producer = site.producer()
        producer.produce(site.topic("readings"), json.dumps(readings))
        assert producer.flush(60) == 0
        wait_for(lambda: listed(first) == ids, "every asset on the first worker")

        second = site.start("second").ready()
        wait_for(lambda: listed(second), "some assets on the second worker")
        wait_for(lambda: listed(first) == ids - listed(second), "the first to drop them")
        assert first.metric("wearwatch_assets") + second.metric("wearwatch_assets") == len(ids)
