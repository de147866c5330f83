"""The `[kafka]` table."""

from wearwatch.settings import Settings


class KafkaSettings(Settings):
    brokers: str | tuple[str, ...] = "127.0.0.1:9092"
    group: str = "wearwatch"
