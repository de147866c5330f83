"""Combines a part's advice with its planned visit, for the pages and the metrics."""

from collections.abc import Iterable
from typing import Literal, Protocol, get_args

from wearwatch.messages import Advice, part_key, part_name
from wearwatch.messages.story import Overview, Story
from wearwatch.messages.timing import Work
from wearwatch.messages.visits import Visit, VisitJob
from wearwatch.plant import AssetType, Plant
from wearwatch.time_units import seconds_per

Alarm = Literal[
    "replace", "repair", "overdue", "silent", "suspect", "quarantined", "mismatch", "defect"
]
ALARMS: tuple[Alarm, ...] = get_args(Alarm)

Group = Literal["act", "overdue", "sensor", "planned", "routine"]
GROUPS: tuple[Group, ...] = get_args(Group)
"""The kinds of attention that an asset can need, most urgent first. The first that applies wins."""

Section = Literal["now", "week", "later", "shelved"]
SECTIONS: tuple[Section, ...] = get_args(Section)
"""The sections of the fleet's page, from top to bottom."""

WEEK = 7 * 86_400

_GROUP_OF: dict[Alarm, Group] = {
    "replace": "act",
    "repair": "act",
    "overdue": "overdue",
    "mismatch": "planned",
    "defect": "planned",
}


class Asset:
    """An asset, or one of its components, at the time `now`. Times are in epoch seconds."""

    __slots__ = ("advice", "alarms", "kind", "now", "overview", "visit")

    def __init__(
        self,
        advice: Advice,
        kind: AssetType,
        now: float,
        overview: Overview,
        visit: Visit | None = None,
    ) -> None:
        self.advice, self.kind, self.now = advice, kind, now
        self.overview, self.visit = overview, visit
        self.alarms = self._alarms()
        """What needs attention now, most urgent first."""

    @property
    def key(self) -> str:
        return part_key(self.advice.asset_id, self.advice.component)

    @property
    def name(self) -> str:
        return part_name(self.key)

    @property
    def last_input_at(self) -> float | None:
        times = filter(None, [self.overview.heard_at, self.advice.time])
        return max((time.timestamp() for time in times), default=None)

    @property
    def rate(self) -> float | None:
        """The age that the part gains in one second of calendar time.

        Until a rate has been observed, the machine is assumed to run without stopping.
        """
        timing = self.advice.timing
        seconds = (timing and timing.seconds_per_unit) or seconds_per(self.advice.time_unit)
        return self.overview.rate or (1 / seconds if seconds else None)

    @property
    def waits_for_sensor(self) -> bool:
        """Whether the advised "inspection" is just the next reading from a permanent sensor."""
        advice, costs = self.advice, self.kind.costs
        by_hand = advice.timing is not None and advice.timing.work == "inspect"
        return advice.action == "inspect" and not (by_hand or costs is None or costs.inspection)

    @property
    def work(self) -> Work | None:
        """The next job for a person. If a sensor does the inspecting, this is the replacement."""
        advice = self.advice
        if advice.action == "none" or advice.status == "suspended":
            return None
        if self.waits_for_sensor:
            return None if advice.replace_in is None else "replace"
        return advice.action

    def job(self, work: Work | None) -> VisitJob | None:
        """The part's job of this kind in its planned visit, if there is one."""
        for job in self.visit.jobs if self.visit else ():
            if job.work == work and job.component == self.advice.component:
                return job
        return None

    def advised_at(self, work: Work | None) -> float | None:
        advice = self.advice
        if work == "inspect":
            date = advice.next_inspection_at
        elif work == "replace":
            date = advice.replace_at
        else:
            date = advice.time if work == advice.action else None
        return None if date is None else date.timestamp()

    def date_of(self, work: Work | None) -> float | None:
        """The date to show for this work: that of its planned visit, or else the advised date."""
        job = self.job(work)
        return job.time.timestamp() if job and job.time else self.advised_at(work)

    @property
    def due_at(self) -> float | None:
        return self.date_of(self.work)

    @property
    def is_missed(self) -> bool:
        """Whether the next job is past both its scheduled date and its advised date."""
        dates = [self.due_at, self.advised_at(self.work)]
        return all(date is not None and date < self.now for date in dates)

    @property
    def order_by(self) -> float | None:
        """The last moment to order the advised replacement, which is one lead time before it."""
        if self.advice.action != "replace" or not self.kind.lead_time:
            return None
        if (job := self.job("replace")) and job.order_by:
            return job.order_by.timestamp()
        due, rate = self.advised_at("replace"), self.rate
        return due - self.kind.lead_time / rate if due and rate else None

    @property
    def alarm_state(self) -> str | None:
        """The alarm's current state. Once its `until` time passes, it is unacknowledged again."""
        if (alarm := self.advice.alarm) is None:
            return None
        expired = alarm.until is not None and alarm.until.timestamp() <= self.now
        return "unacknowledged" if expired else alarm.state

    @property
    def group(self) -> Group:
        if self.alarms:
            return _GROUP_OF.get(self.alarms[0], "sensor")
        advice = self.advice
        planned = advice.action == "replace" or advice.status == "defective"
        return "planned" if planned and advice.status != "suspended" else "routine"

    @property
    def section(self) -> Section:
        state = self.alarm_state
        if self.advice.status == "suspended":
            return "later"
        if state == "shelved":
            return "shelved"
        # A replacement that is due to age alone needs no attention until it must be ordered.
        unseen = state == "unacknowledged" and self.advice.status == "defective"
        if unseen or self.group not in ("planned", "routine"):
            return "now"
        next_step = self.order_by or self.due_at
        return "week" if next_step and next_step <= self.now + WEEK else "later"

    def _alarms(self) -> tuple[Alarm, ...]:
        advice, alarms = self.advice, list[Alarm]()
        if advice.status == "suspended":
            return ()
        if advice.action == "repair" or (advice.action == "replace" and self._must_order()):
            alarms.append(advice.action)
        if self.overview.overdue:
            alarms.append("overdue")
        if self.overview.silent:
            alarms.append("silent")
        if advice.status in ("suspect", "quarantined"):
            alarms.append(advice.status)
        if advice.model_mismatch:
            alarms.append("mismatch")
        if advice.alarm and advice.alarm.level == "warning":
            alarms.append("defect")
        return tuple(alarms)

    def _must_order(self) -> bool:
        """Whether the replacement is due within one lead time, by the part's age or by the date."""
        if (self.advice.replace_in or 0.0) <= self.kind.lead_time:
            return True
        begins = self.order_by or self.date_of("replace")
        return begins is not None and begins <= self.now


class Assets(Protocol):
    """The assets that the workers have published, by part key. Any thread may read them."""

    @property
    def plant(self) -> Plant: ...

    def all_keys(self) -> Iterable[str]: ...

    def get(self, key: str, now: float) -> Asset | None:
        """Return the asset, or None if it is retired, has no advice, or has no type any more."""

    def story(self, key: str) -> Story | None: ...
