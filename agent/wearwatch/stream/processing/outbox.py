"""A partition's output messages, queued until the producer accepts them."""

import asyncio
from collections import deque
from collections.abc import Iterable, Mapping

from wearwatch.messages import Advice, Event, part_key
from wearwatch.messages.rejected import Rejected
from wearwatch.messages.story import Story
from wearwatch.stream.context import WorkerContext
from wearwatch.stream.processing.story_size import encode_story

_CLOUD_EVENT = {"content-type": "application/cloudevents+json; charset=UTF-8"}
_MESSAGES_PER_YIELD = 1000

Schedule = tuple[str, Advice | None]


class Outbox:
    def __init__(self, context: WorkerContext) -> None:
        self._context = context
        self._waiting: deque[Event | Schedule | Story | Rejected] = deque()

    def publish(self, events: Iterable[Event], schedules: Mapping[str, Advice | None]) -> None:
        self._waiting += events
        self._waiting += schedules.items()

    def tell(self, story: Story) -> None:
        self._waiting.append(story)

    def reject(self, messages: Iterable[Rejected]) -> None:
        self._waiting += messages

    async def send(self) -> None:
        """Pass the messages to the producer in order. If cancelled, unsent ones stay queued."""
        while self._waiting:
            await self._send(self._waiting[0])
            self._waiting.popleft()
            if len(self._waiting) % _MESSAGES_PER_YIELD == 1:
                await asyncio.sleep(0)
        await asyncio.sleep(0)

    async def _send(self, message: Event | Schedule | Story | Rejected) -> None:
        context, topics = self._context, self._context.kafka.topics
        if isinstance(message, Event):
            key, value = message.data.asset_id.encode(), message.to_json()
            await context.producer.send(topics.events, key, value, headers=_CLOUD_EVENT)
            context.stats.events[message.type] += 1
        elif isinstance(message, Rejected):
            await context.reject([message])
        elif isinstance(message, Story):
            key = part_key(message.asset_id, message.component).encode()
            await context.producer.send(topics.trends, key, encode_story(message))
        else:
            name, advice = message
            await context.producer.send(
                topics.schedules, name.encode(), advice.to_json() if advice else None
            )
