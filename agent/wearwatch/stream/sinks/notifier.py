"""Decides which people are notified of which alarms, and when.

New alarms come from the events. Reminders come from the schedules topic, which shows the alarms
that are still active. That topic also reveals changes that no event reported, such as an alarm from
before `forward` first started, or one that ended because its part was retired.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, field

from msgspec.structs import replace

from wearwatch.messages import Advice, Event
from wearwatch.plant import Plant
from wearwatch.plant.notify import Route
from wearwatch.stream.sinks.channel import Channel, open_channels
from wearwatch.stream.sinks.http import Unavailable
from wearwatch.stream.sinks.ledger import Notice, Told
from wearwatch.stream.sinks.plant_status import (
    ALARM,
    CALM_SECONDS,
    ROUTINE,
    SETTLE_SECONDS,
    WARNING,
    is_planned,
    rank_of,
    state_of,
)
from wearwatch.stream.sinks.sink import Backoff, Scope, Sink, next_review, parse_event, secret_url
from wearwatch.stream.sinks.wording import LOCAL_PAGE, Wording, key_of, name_of

log = logging.getLogger(__name__)

# Notices are gathered into one message. It is sent once no notice has come for `_LULL_SECONDS`, or
# at the latest after `_GATHER_SECONDS`.
_LULL_SECONDS, _GATHER_SECONDS = 3.0, 30.0
# A channel gets at most `_BURST` messages in `_BURST_SECONDS`. Further notices wait, and are sent
# together in the next message.
_BURST, _BURST_SECONDS = 5, 300.0
_LEAST_RANK = {"routine": ROUTINE, "warning": WARNING, "alarm": ALARM}
_WARNINGS = {
    "wearwatch.inspection.overdue": "The inspection of {} is overdue",
    "wearwatch.sensor.suspect": "Check the sensors of {}",
    "wearwatch.model.mismatch": "{} has departed from its model",
}


@dataclass
class _Recipient:
    name: str
    """The notification rule's name and the channel's number, used as a prefix for stored keys."""
    channel: Channel
    scope: Scope
    least_rank: int
    repeat_seconds: float
    backoff: Backoff = field(default_factory=lambda: Backoff(5.0, 300.0))
    sent_at: deque[float] = field(default_factory=lambda: deque([-math.inf] * _BURST, _BURST))
    gathered_at: float = 0.0
    """When the message will be sent, unless more notices arrive."""
    deadline: float = math.inf
    failed: set[Notice] = field(default_factory=set)


class Notifier(Sink):
    follows = ("schedules",)
    reads_history = False

    def __init__(self, plant: Plant, urls: list[str]) -> None:
        super().__init__()
        self._plant, self._wording, self._review_at = plant, Wording(plant), 0.0
        self._recipients = [*self._open(plant, "--notify", Route(url_env="unused"), urls)]
        for name, route in plant.notify.routes.items():
            table = f"notify.routes.{name}"
            self._recipients += self._open(plant, table, route, secret_url(table, route).split())
        if self._wording.page == LOCAL_PAGE:
            log.warning("Links lead to %s; set `page_url` under [notify]", LOCAL_PAGE)

    def _open(self, plant: Plant, name: str, route: Route, urls: list[str]) -> Iterator[_Recipient]:
        hours = plant.notify.repeat_hours if route.repeat_hours is None else route.repeat_hours
        scope, least = Scope(name, route, plant), _LEAST_RANK[route.urgency]
        for number, channel in enumerate(open_channels(urls, name, self._wording), start=1):
            yield _Recipient(f"{name}/{number}", channel, scope, least, 3600 * hours or math.inf)

    def use_plant(self, plant: Plant) -> None:
        self._plant, self._wording = plant, Wording(plant)

    def problems(self) -> list[str]:
        return [problem for each in self._recipients if (problem := each.backoff.problem)]

    def receive(self, event_id: str, raw: bytes) -> None:
        if (event := parse_event(raw)) is None:
            return
        part = key_of(event.data)
        self.status.note_change(part)
        for recipient in self._recipients:
            if event.type == "wearwatch.asset.renewed" and self._rank(event.data) > ROUTINE:
                # Forget the old part's alarm, so that the new part's alarm is reported as new.
                self.ledger.told.pop(f"{recipient.name} alarm {part}", None)
            is_warning = event.type in _WARNINGS
            # Events such as an overdue inspection can arrive late, with advice that is out of date.
            # So do not use them to decide whether an alarm has begun or ended.
            is_told = not is_warning and self._follow(recipient, part, event.data)
            is_wanted = recipient.least_rank <= (WARNING if is_warning else ROUTINE)
            if is_wanted and not is_told and recipient.scope.covers(event.data):
                self._queue(recipient, event.type if is_warning else "routine", self._news(event))

    def send_due(self, caught_up: bool) -> None:
        if caught_up and (now := time.monotonic()) >= self._review_at:
            unsettled = self.status.changed_within(SETTLE_SECONDS)
            wavering = self.status.changed_within(CALM_SECONDS) & self.status.parts
            for recipient in self._recipients:
                self._review(recipient, unsettled, wavering)
            self._review_at = next_review(now)
        # Send only one message per call, so that progress is saved after each. Channels that have
        # not failed go first.
        due = [(each, batch) for each in self._recipients if (batch := self._due(each))]
        if due:
            self._send(*min(due, key=lambda pair: pair[0].backoff.failed_at))

    def _rank(self, advice: Advice | None) -> int:
        return ROUTINE if advice and is_planned(advice, self._plant) else rank_of(advice)

    def _follow(self, recipient: _Recipient, part: str, advice: Advice | None) -> bool:
        """Queue a notice if the part's alarm has begun, escalated or ended.

        Return whether it has.
        """
        name = f"{recipient.name} alarm {part}"
        told, rank, state = self.ledger.told.get(name), self._rank(advice), state_of(advice)
        if advice is None or rank == ROUTINE:
            if told is not None:
                del self.ledger.told[name]
                self._queue(recipient, "alarm", self._ending(name, part, advice))
            return told is not None
        is_wanted = rank >= recipient.least_rank and recipient.scope.covers(advice)
        is_news = told is None or rank > told.rank or told.shelved
        if is_wanted and is_news and state == "unacknowledged":
            label = "Warning" if rank == WARNING else "Alarm"
            self._tell(recipient, "Escalated" if told and rank > told.rank else label, advice)
            return True
        if told is not None:
            # Keep the highest severity that was reported, so that an alarm whose due date moves
            # back and forth escalates only once.
            kept = told.rank if rank >= ALARM else rank
            self.ledger.told[name] = Told(kept, told.at, state == "shelved")
        return False

    def _review(self, recipient: _Recipient, unsettled: set[str], wavering: set[str]) -> None:
        """Report changes that no event announced, and remind people of unacknowledged alarms.

        Parts in `unsettled` changed too recently to be trusted, and are skipped. For parts in
        `wavering`, an alarm is not yet reported as over, since it may soon come back.
        """
        told, troubled = self.ledger.told, self.status.troubled
        prefix, waited = f"{recipient.name} alarm ", {}
        known = {name.removeprefix(prefix) for name in told if name.startswith(prefix)}
        for part in (known | troubled.keys()) - unsettled:
            advice = troubled.get(part)
            has_eased = part in known and self._rank(advice) < min(told[prefix + part].rank, ALARM)
            if has_eased and part in wavering:
                continue
            self._follow(recipient, part, advice)
            is_open = state_of(advice) == "unacknowledged" and prefix + part in told
            is_wanted = self._rank(advice) >= recipient.least_rank
            if advice and is_open and is_wanted and recipient.scope.covers(advice):
                waited[part] = time.time() - told[prefix + part].at
        if max(waited.values(), default=0.0) >= recipient.repeat_seconds:
            # One reminder is due. Also send those that are at least half-way to being due, so that
            # reminders arrive in one message.
            for part, seconds in waited.items():
                is_unsent = prefix + part in self.ledger.notices
                if seconds >= recipient.repeat_seconds / 2 and not is_unsent:
                    self._tell(recipient, "Not acknowledged", troubled[part])
        if recipient.scope.is_whole_plant:
            self._report_set_aside(recipient)

    def _report_set_aside(self, recipient: _Recipient) -> None:
        name, count = f"{recipient.name} refused ", self.status.set_aside.total()
        told = self.ledger.told.get(name, Told(0, 0.0))
        if count > told.rank or (count and time.time() - told.at >= recipient.repeat_seconds):
            groups = ", ".join(sorted(self.status.set_aside))
            advice = f"List them with `wearwatch forward --set-aside list`. Targets: {groups}."
            headline = f"A webhook has refused {count:,} event(s)"
            self._queue(
                recipient, "refused", Notice("Not delivered", ALARM, "", headline, (advice,))
            )
            self.ledger.told[name] = Told(count, time.time())
        elif count < told.rank:
            self.ledger.told[name] = replace(told, rank=count)

    def _tell(self, recipient: _Recipient, label: str, advice: Advice) -> None:
        part, rank, wording = key_of(advice), self._rank(advice), self._wording
        details = wording.details(advice)
        if label == "Not acknowledged":
            details += ("Acknowledge it on the page to stop these reminders.",)
        self._queue(
            recipient, "alarm", Notice(label, rank, part, wording.headline(advice), details)
        )
        self.ledger.told[f"{recipient.name} alarm {part}"] = Told(rank, time.time())

    def _ending(self, name: str, part: str, advice: Advice | None) -> Notice:
        is_retired = advice is None and part not in self.status.parts
        details: tuple[str, ...] = ("It is no longer monitored.",) if is_retired else ()
        if (unsent := self.ledger.notices.get(name)) is not None:
            details += (f"It ended before this could be sent: {unsent.headline}.",)
        details += self._wording.details(advice) if advice else ()
        return Notice("Ended", ROUTINE, part, f"{name_of(part)} is no longer in alarm", details)

    def _news(self, event: Event) -> Notice:
        part, details = key_of(event.data), self._wording.details(event.data)
        if headline := _WARNINGS.get(event.type):
            return Notice("Warning", WARNING, part, headline.format(name_of(part)), details)
        label = event.type.removeprefix("wearwatch.").replace(".", " ").capitalize()
        return Notice(label, ROUTINE, part, self._wording.headline(event.data), details)

    def _queue(self, recipient: _Recipient, subject: str, notice: Notice) -> None:
        """Queue a notice.

        It replaces any unsent one on the same subject, which bounds the queue.
        """
        self.ledger.notices[f"{recipient.name} {subject} {notice.part}"] = notice
        recipient.deadline = min(recipient.deadline, time.monotonic() + _GATHER_SECONDS)
        recipient.gathered_at = min(recipient.deadline, time.monotonic() + _LULL_SECONDS)

    def _due(self, recipient: _Recipient) -> dict[str, Notice]:
        """The notices for a recipient's next message, if it is time for one."""
        if time.monotonic() < max(recipient.gathered_at, recipient.sent_at[0] + _BURST_SECONDS):
            return {}
        prefix = f"{recipient.name} "
        unsent = {key: each for key, each in self.ledger.notices.items() if key.startswith(prefix)}
        recipient.failed &= set(unsent.values())
        # Send new notices separately from those that have failed, in case the service is refusing
        # something in the text of a failed one.
        new = {key: notice for key, notice in unsent.items() if notice not in recipient.failed}
        return new or (unsent if recipient.backoff.is_over else {})

    def _send(self, recipient: _Recipient, batch: dict[str, Notice]) -> None:
        recipient.deadline = math.inf
        try:
            recipient.channel.send(list(batch.values()))
        except Unavailable as failure:
            self.failures += 1
            recipient.failed.update(batch.values())
            recipient.backoff.fail(f"{recipient.name}: {failure}")
        else:
            self.delivered += 1
            recipient.sent_at.append(time.monotonic())
            recipient.backoff.succeed()
            for key in batch:
                del self.ledger.notices[key]
