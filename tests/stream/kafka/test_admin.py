import gc
import sys

import pytest

from tests.support.kafka import shared_kafka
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
