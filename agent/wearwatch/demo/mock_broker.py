"""Runs librdkafka's mock Kafka broker in this process.

It stores nothing, so it suits only a demo.
"""

import logging

from confluent_kafka import Producer


class EmbeddedBroker:
    """A broker that listens on loopback until this object is garbage-collected."""

    def __init__(self) -> None:
        self._host = Producer(
            {"test.mock.num.brokers": 1, "log_level": 3, "logger": logging.getLogger("librdkafka")}
        )
        (broker,) = self._host.list_topics(timeout=30).brokers.values()
        self.address = f"{broker.host}:{broker.port}"
