"""Advice and events made by hand, a mail server, and a sink that is fed without Kafka."""

import email
import email.policy
import itertools
import time
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta

from aiosmtpd.controller import Controller

from tests.support.plants import GEARBOX
from tools.kafka import free_port
from wearwatch.messages import Advice, Alarm, Event, RemainingLife, part_key
from wearwatch.plant import Plant
from wearwatch.stream.sinks import alertmanager, notifier, plant_status, sink, webhook

WHEN = datetime(2026, 3, 1, 10, tzinfo=UTC)
PAGE = "https://maintenance.example"
_TYPE = {"assets": ["*"], "time_unit": "hours"} | GEARBOX
_EVENT_OF = {
    "normal": "inspection.scheduled",
    "warning": "defect.detected",
    "repair": "repair.recommended",
    "replace": "replacement.recommended",
}
_numbers = itertools.count()


def plant_table(**notify):
    return {"types": {"pump": _TYPE, "fan": _TYPE}, "notify": {"page_url": PAGE} | notify}


def plant(**notify):
    return Plant.model_validate(plant_table(**notify))


def advice(asset_id="P-101", condition="normal", state="unacknowledged", **fields):
    is_job = condition in ("repair", "replace")
    alarm = Alarm(level="alarm" if is_job else "warning", since=WHEN, state=state)
    usual = {
        "asset_type": "pump",
        "time": WHEN,
        "age": 100.0,
        "time_unit": "hours",
        "status": "normal" if condition == "normal" else "defective",
        "action": condition if is_job else "inspect",
        "next_inspection_in": 24.0,
        "next_inspection_at": WHEN + timedelta(hours=24),
        "replace_in": 48.0,
        "replace_at": WHEN + timedelta(hours=48),
        "remaining_life": RemainingLife(mean=None, p05=None, p50=None, p95=None),
        "reason": "Vibration is 3 times its baseline.",
        "alarm": None if condition == "normal" else alarm,
    }
    return Advice(asset_id=asset_id, **usual | fields)


def event(asset_id="P-101", condition="normal", kind=None, **fields):
    kind = f"wearwatch.{kind or _EVENT_OF[condition]}"
    return Event.of(kind, advice(asset_id, condition, **fields), next(_numbers))


def by_age(kind=None, **fields):
    """A new part, which is to be replaced at an age of 1,000 hours from now."""
    now, alarm = datetime.now(UTC), Alarm(level="alarm", since=None)
    dates = {"time": now, "replace_in": 1000.0, "replace_at": now + timedelta(hours=1000)}
    usual = {"age": 0.0, "status": "normal", "alarm": alarm} | dates
    return event(condition="replace", kind=kind, **usual | fields)


class Clock:
    """Stands in for the `time` module in the sinks, so that hours pass at once."""

    time_ns = staticmethod(time.time_ns)

    def __init__(self, monkeypatch):
        self.ahead = 0.0
        for module in (alertmanager, notifier, plant_status, sink, webhook):
            monkeypatch.setattr(module, "time", self)

    def monotonic(self):
        return time.monotonic() + self.ahead

    def time(self):
        return time.time() + self.ahead


class Fed:
    """A sink that gets events and schedules as a worker would publish them."""

    def __init__(self, target, clock):
        self.sink, self.clock = target, clock

    def publish(self, *events):
        for each in events:
            self.sink.receive(each.id, each.to_json())
            self.schedule(each.data)
        return self

    def schedule(self, current):
        self.sink.status.update_advice(
            part_key(current.asset_id, current.component), current.to_json()
        )

    def wait(self, seconds=10, steps=10):
        for _ in range(steps):
            self.clock.ahead += seconds / steps
            self.sink.send_due(caught_up=True)


class Mailbox:
    def __init__(self):
        self.port, self.mails, self.is_down = free_port(), [], False

    def url(self, to="crew@plant.example"):
        return f"mailto://127.0.0.1:{self.port}?from=wearwatch@plant.example&to={to}"

    def subjects(self, to="crew@plant.example"):
        return [mail["Subject"] for mail in self.mails if mail["To"] == to]

    async def handle_DATA(self, _server, _session, envelope):
        if self.is_down:
            return "451 try later"
        if b"SPAM" in envelope.content or "typo@plant.example" in envelope.rcpt_tos:
            return "554 refused"
        self.mails.append(email.message_from_bytes(envelope.content, policy=email.policy.default))
        return "250 OK"


@contextmanager
def mail_server():
    mailbox = Mailbox()
    controller = Controller(mailbox, "127.0.0.1", mailbox.port, server_hostname="localhost")
    controller.start()
    try:
        yield mailbox
    finally:
        controller.stop()
