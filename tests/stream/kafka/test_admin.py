import ast
import gc
import sys

import pytest
from confluent_kafka.admin import AdminClient

from tests.support.kafka import shared_kafka
from tests.support.shared import ROOT
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka.admin import Cluster


@pytest.mark.kafka
def test_describing_topics_leaks_nothing():
    cluster = Cluster(KafkaSettings(brokers=shared_kafka().bootstrap))
    topics = cluster.ensure({f"described-{number}": {} for number in range(4)}, partitions=1)

    def blocks_after(calls):
        for _ in range(calls):
            assert cluster.describe(topics) == topics
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(200)
    # A leak of each topic's id would be 4,000 blocks.
    assert blocks_after(1000) - before < 1000
    assert len({topic.id for topic in topics.values()}) == 4


def test_no_admin_request_goes_to_a_groups_coordinator():
    """librdkafka aborts the process if such a request loses its connection (its issue 4605)."""
    banned = {
        "describe_consumer_groups",
        "delete_consumer_groups",
        "list_consumer_group_offsets",
        "alter_consumer_group_offsets",
    }
    assert banned <= set(dir(AdminClient))
    uses = [
        f"{path.name}:{node.lineno}"
        for path in (ROOT / "agent").rglob("*.py")
        if "consumer_group" in (source := path.read_text())
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Attribute) and node.attr in banned
    ]
    assert uses == []
