"""The ledger, which records what a forwarder has sent and has yet to send.

It is kept in partition 0 of a compacted topic that all the plant's forwarders share. A record's key
is the JSON array [consumer group, table, name].
"""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any, Literal, get_args, get_type_hints

from confluent_kafka import KafkaError, Message, Producer
from msgspec import Struct, json

from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.client_config import producer_config

Request = Literal["resend", "discard"]


class Delivery(Struct, frozen=True):
    """An event that a webhook has not yet accepted."""

    event: str
    asset_id: str
    number: int
    """The event's place in the queue. Offsets cannot give it, as this record may be rewritten."""
    refusal: str | None = None


class Told(Struct, frozen=True):
    """The severity and time of the last message that a recipient was sent about an alarm."""

    rank: int
    at: float
    shelved: bool = False


class Notice(Struct, frozen=True):
    """One item of a message to people."""

    label: str
    """What has happened, such as "Alarm" or "Ended"."""
    rank: int
    part: str
    """The part's key. It is empty for a notice about the whole plant."""
    headline: str
    details: tuple[str, ...] = ()


@dataclass
class Ledger:
    """What one forwarder has sent and has yet to send.

    The fields are saved in order, with unsent messages first. So a crash during a save may repeat a
    message but cannot lose one.
    """

    waiting: dict[str, Delivery] = field(default_factory=dict)
    set_aside: dict[str, Delivery] = field(default_factory=dict)
    notices: dict[str, Notice] = field(default_factory=dict)
    told: dict[str, Told] = field(default_factory=dict)
    posted: dict[str, dict[str, str]] = field(default_factory=dict)
    """For each part with an alarm: the id of the event that was posted, by event type."""
    requests: dict[str, Request] = field(default_factory=dict)
    """By event id: whether an operator has asked to resend or discard a refused event."""


_ENTRY_TYPES = {table: get_args(hint)[1] for table, hint in get_type_hints(Ledger).items()}


class LedgerStore:
    """Keeps a forwarder's record of sent and unsent messages in a compacted Kafka topic."""

    def __init__(self, kafka: KafkaSettings, group: str) -> None:
        self._topic, self._group = kafka.forward_topic, group
        self._producer = Producer(producer_config(kafka) | {"message.timeout.ms": 0})
        self._failure: str | None = None
        self.clear()

    def clear(self) -> None:
        self.ledger, self._stored = Ledger(), Ledger()
        self._set_aside: set[tuple[str, str]] = set()

    def set_aside_by_group(self) -> Counter[str]:
        return Counter(group for group, _ in self._set_aside)

    def apply(self, message: Message, loading: bool) -> None:
        """Apply one record of the ledger's Kafka topic to the ledger in memory.

        After loading, only operators' requests are applied. The other records are our own writes.
        """
        group, table, name = json.decode(message.key() or b"", type=tuple[str, str, str])
        value = message.value()
        if table == "set_aside":
            (self._set_aside.add if value else self._set_aside.discard)((group, name))
        is_news = loading or (table == "requests" and value)
        if group == self._group and table in _ENTRY_TYPES and is_news:
            for ledger in (self.ledger, self._stored):
                if value:
                    getattr(ledger, table)[name] = json.decode(value, type=_ENTRY_TYPES[table])
                else:
                    getattr(ledger, table).pop(name, None)

    def save(self, seconds: float) -> bool:
        """Write the ledger's changes. Returns whether Kafka stored them all within `seconds`."""
        for table in _ENTRY_TYPES:
            entries, stored = getattr(self.ledger, table), getattr(self._stored, table)
            if entries != stored:
                for name in entries | stored:
                    if entries.get(name) != stored.get(name):
                        self._write(table, name, entries.get(name))
                setattr(self._stored, table, dict(entries))
        unsaved = self._producer.flush(seconds)
        if self._failure:
            raise StreamError(self._failure)
        return not unsaved

    def _write(self, table: str, name: str, entry: Any) -> None:
        key = json.encode([self._group, table, name])
        value = None if entry is None else json.encode(entry)
        while True:
            try:
                return self._producer.produce(self._topic, value, key, 0, on_delivery=self._report)
            except BufferError:
                self._producer.flush(1)

    def _report(self, error: KafkaError | None, _: Message) -> None:
        if error is not None:
            self._failure = f"Kafka refused a write to {self._topic}: {error.str()}"
