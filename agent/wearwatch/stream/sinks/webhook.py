"""Posting events in each asset's order, and setting aside those that are refused."""

import json
import logging
import os
import time
from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace

from wearwatch.messages import Event
from wearwatch.plant import Plant
from wearwatch.stream.sinks.http import Endpoint, Refused, Unavailable
from wearwatch.stream.sinks.ledger import Delivery
from wearwatch.stream.sinks.plant_status import alarm_of, is_planned, shows_in_signals
from wearwatch.stream.sinks.sink import Backoff, Scope, Sink, parse_event, secret_url
from wearwatch.stream.sinks.template import compile_template, values_of
from wearwatch.stream.sinks.wording import Wording, key_of

log = logging.getLogger(__name__)

# The most events to hold in memory. Any more stay in their Kafka topic.
_MAX_WAITING = 10_000
_TURN_SECONDS = 0.2
# A target may always answer 500 to one particular event. After this many tries, that event is set
# aside, provided that the target is accepting other events.
_PATIENCE = 5
_CLOUD_EVENT = "application/cloudevents+json; charset=UTF-8"


class _Failed(NamedTuple):
    tries: int
    delivered: int
    """The count of delivered events when this one last failed. If it rises, the target is up."""


class Webhook(Sink):
    """Posts each event unchanged."""

    def __init__(self, endpoint: Endpoint) -> None:
        super().__init__()
        self._endpoint, self._backoff = endpoint, Backoff(0.25, 30.0)
        self._failed: dict[str, _Failed] = {}

    @property
    def is_full(self) -> bool:
        return len(self.ledger.waiting) >= _MAX_WAITING

    def problems(self) -> list[str]:
        return [problem] if (problem := self._backoff.problem) and self.ledger.waiting else []

    def receive(self, event_id: str, raw: bytes) -> None:
        asset_id = str(json.loads(raw).get("subject"))
        self.ledger.waiting.setdefault(event_id, Delivery(raw.decode(), asset_id, time.time_ns()))

    def send_due(self, caught_up: bool) -> None:
        ledger, deadline = self.ledger, time.monotonic() + _TURN_SECONDS
        while ledger.requests:
            event_id, request = ledger.requests.popitem()
            if (delivery := ledger.set_aside.pop(event_id, None)) and request == "resend":
                ledger.waiting[event_id] = replace(delivery, refusal=None)
        if not self._backoff.is_over:
            return
        for event_id in self._in_turn():
            if not self._attempt(event_id) or time.monotonic() > deadline:
                return

    def _in_turn(self) -> list[str]:
        """The ids of the events to try, in order. Assets that have a failed event go last."""
        waiting = self.ledger.waiting
        self._failed = {key: failed for key, failed in self._failed.items() if key in waiting}
        failures = Counter({waiting[key].asset_id: f.tries for key, f in self._failed.items()})
        return sorted(
            waiting, key=lambda key: (failures[waiting[key].asset_id], waiting[key].number)
        )

    def _attempt(self, event_id: str) -> bool:
        """Post one event. Returns False if the target is unavailable, so that we should wait."""
        try:
            self._post(event_id, self.ledger.waiting[event_id].event.encode())
        except Refused as refusal:
            self._set_aside(event_id, str(refusal))
        except Unavailable as failure:
            before = self._failed.get(event_id, _Failed(0, self.delivered))
            others_got_through = self.delivered > before.delivered and not failure.retry_after
            if before.tries < _PATIENCE or not others_got_through:
                self.failures += 1
                self._failed[event_id] = _Failed(before.tries + 1, self.delivered)
                self._backoff.fail(str(failure), failure.retry_after)
                return False
            self._set_aside(event_id, f"{failure}, while it accepted others")
        else:
            self.delivered += 1
            del self.ledger.waiting[event_id]
        self._backoff.succeed()
        return True

    def _set_aside(self, event_id: str, refusal: str) -> None:
        self.failures += 1
        delivery = self.ledger.waiting.pop(event_id)
        self.ledger.set_aside[event_id] = replace(delivery, refusal=refusal)
        log.error("Set aside the event %s of %r: %s", event_id, delivery.asset_id, refusal)

    def _post(self, event_id: str, raw: bytes) -> None:
        self._endpoint.post(raw, {"Content-Type": _CLOUD_EVENT, "Idempotency-Key": event_id})


class ConfiguredWebhook(Webhook):
    """Posts the events that a `[notify.webhooks.NAME]` table selects, using its templates."""

    def __init__(self, plant: Plant, name: str) -> None:
        settings, table = plant.notify.webhooks[name], f"notify.webhooks.{name}"
        url, token = secret_url(table, settings), os.environ.get(settings.token_env)
        super().__init__(Endpoint(url, token, settings.token_header))
        self._plant, self._settings = plant, settings
        self._scope, self._wording = Scope(table, settings, plant), Wording(plant)
        self._body = compile_template(settings.body, f"{table}.body")
        self._headers = compile_template(settings.headers, f"{table}.headers")

    def use_plant(self, plant: Plant) -> None:
        self._plant, self._wording = plant, Wording(plant)

    def receive(self, event_id: str, raw: bytes) -> None:
        if (event := parse_event(raw)) is None:
            return
        settings, part, alarm = self._settings, key_of(event.data), alarm_of(event.data)
        if alarm is None or event.type in ("wearwatch.asset.renewed", "wearwatch.alarm.ended"):
            self._withdraw(part)
        if not self._scope.covers(event.data) or event.type not in (
            settings.events or [event.type]
        ):
            return
        if alarm and settings.once_per_alarm:
            # Track a routine replacement under a separate name. A real fault raises the same type
            # of event, and must still be posted if it appears before the planned date.
            posted, planned = self.ledger.posted.get(part, {}), f"{event.type} planned"
            if event.type in posted or (planned in posted and not shows_in_signals(event.data)):
                return
            name = planned if is_planned(event.data, self._plant) else event.type
            self.ledger.posted[part] = posted | {name: event_id}
        super().receive(event_id, raw)

    def send_due(self, caught_up: bool) -> None:
        # With `once_per_alarm`, send nothing until all events have been read, because a later event
        # may show that the work is already done.
        if caught_up or self.is_full or not self._settings.once_per_alarm:
            super().send_due(caught_up)

    def _withdraw(self, part: str) -> None:
        """Drop the unposted events of an alarm that has ended, so that they order no work."""
        for event_id in self.ledger.posted.pop(part, {}).values():
            for unsent in (self.ledger.waiting, self.ledger.set_aside):
                if unsent.pop(event_id, None):
                    log.info("Dropped the event %s, as its alarm has ended", event_id)

    def _post(self, event_id: str, raw: bytes) -> None:
        if (event := parse_event(raw)) is None:
            raise Refused("this version cannot read it")
        body, headers = self._fill(event, raw)
        try:
            self._endpoint.post(body, {"Idempotency-Key": event_id} | headers)
        except Refused as refusal:
            if refusal.status is None or refusal.status != self._settings.duplicate_status:
                raise

    def _fill(self, event: Event, raw: bytes) -> tuple[bytes, dict[str, str]]:
        values = values_of(event, self._wording)
        try:
            headers = {name: str(text) for name, text in self._headers(values).items()}
            if self._settings.body is None:
                return raw, {"Content-Type": _CLOUD_EVENT} | headers
            body = json.dumps(self._body(values), allow_nan=False, default=str)
        except Exception as error:  # an expression can raise anything
            raise Refused(f"the template failed: {error}") from None
        return body.encode(), {"Content-Type": "application/json"} | headers
