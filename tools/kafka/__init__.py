"""Real Apache Kafka on loopback, from its Maven artifact: for tests, benchmarks and trials."""

from tools.kafka.cluster import Kafka, free_port
from tools.kafka.java import missing_tools

__all__ = ["Kafka", "free_port", "missing_tools"]
