"""The advice, trends and schedule that `serve` holds in memory.

Only the event loop changes them, but other threads may read them.
"""

import time
import zlib
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable
from datetime import date, datetime
from typing import NamedTuple, Protocol

import numpy as np
from msgspec import Struct, json
from numpy.typing import NDArray
from pydantic import ConfigDict
from pydantic.dataclasses import dataclass

from wearwatch.messages import Advice, Input, part_key, split_key
from wearwatch.messages.story import LogEntry, Overview, Story
from wearwatch.messages.visits import Visit
from wearwatch.plant import Plant
from wearwatch.scheduling.schedule import Schedule
from wearwatch.web.asset import Asset
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.serve.track_record import Case, TrackRecord, cases_of
from wearwatch.web.worker_protocol import Freshness, HasHealth

REJECTED = "wearwatch.input.rejected"

_NO_OVERVIEW = Overview()
_DAY = 86_400
_MAX_ACTIVITY, _MAX_ROUTINE = 30, 6
_COLUMNS = np.dtype(
    {
        "names": ["asset", "status", "day", "jobs", "hours", "saving", "late"],
        "formats": [int, "U8", int, int, float, float, bool],
    }
)


@dataclass(frozen=True, slots=True, config=ConfigDict(use_attribute_docstrings=True))
class Activity:
    """An event of an asset, an entry made for it, or an input that was rejected."""

    id: str
    type: str
    """An event's type, or `wearwatch.entry.made` or `wearwatch.input.rejected`."""
    time: datetime
    asset_id: str
    component: str | None
    text: str


class NotConfirmed(Exception):
    """Kafka did not confirm an entry."""


class Backend(HasHealth, Protocol):
    async def write(self, key: str, item: Input, activity: Activity) -> bool:
        """Send the input, or raise `NotConfirmed`. Returns False if `key` was already sent."""

    def was_written(self, key: str) -> bool: ...

    def freshness(self) -> Freshness: ...

    def warnings(self) -> list[str]:
        """Problems with the settings that do not stop the pages from working."""


class _StoryHead(Struct):
    """The small fields of a trends message. The rest is decoded only when a page needs it."""

    log: list[LogEntry]
    overview: Overview = _NO_OVERVIEW


class Waiting(NamedTuple):
    """An entry that has been sent to Kafka, and that no worker has processed yet."""

    activity: Activity
    since: float
    """When it was sent, by the monotonic clock."""


class IndexedSchedule:
    """The visits, with NumPy columns so that pages can filter and sum them without a loop."""

    def __init__(self, schedule: Schedule, asset_ids: Collection[str] = ()) -> None:
        self.unmatched = schedule.calendar.unmatched(asset_ids) if asset_ids else []
        """The names of the shutdowns whose `assets` match no known machine."""
        self.visits, self.calendar = schedule.visits, schedule.calendar
        self.by_asset = defaultdict[str, list[Visit]](list)
        self.by_part: dict[str, Visit] = {}
        """The planned visit of each part."""
        for visit in self.visits:
            self.by_asset[visit.asset_id].append(visit)
            for job in visit.jobs if visit.status == "planned" else ():
                self.by_part[part_key(visit.asset_id, job.component)] = visit
        self.asset_ids = list(self.by_asset)
        self._names = [asset_id.casefold() for asset_id in self.asset_ids]
        number_of = {asset_id: number for number, asset_id in enumerate(self.asset_ids)}
        today = self.calendar.dates[0]
        self.columns = np.array(
            [
                (
                    number_of[visit.asset_id],
                    visit.status,
                    ((visit.day or date.max) - today).days,
                    len(visit.jobs),
                    sum(job.hours for job in visit.jobs),
                    visit.saving,
                    visit.late,
                )
                for visit in self.visits
            ],
            _COLUMNS,
        )

    def rows(self, status: str | None = None, search: str = "") -> NDArray[np.intp]:
        """The indices of the visits with this status whose asset id contains every search word."""
        wanted = np.ones(len(self._names), bool)
        for word in set(search.casefold().split()):
            wanted &= np.array([word in name for name in self._names], bool)
        found = wanted[self.columns["asset"]]
        return np.flatnonzero(
            found if status is None else found & (self.columns["status"] == status)
        )

    def select(self, status: str | None = None, search: str = "") -> list[Visit]:
        return [self.visits[row] for row in self.rows(status, search).tolist()]


class Store:
    def __init__(self, plant: Plant, schedule: Schedule) -> None:
        self.plant, self.advice = plant, dict[str, Advice]()
        self.schedule = IndexedSchedule(schedule)
        self.unplanned = Counter[str]()
        """The number of advice changes per asset that the schedule does not reflect yet."""
        self.waiting: dict[str, tuple[Waiting, ...]] = {}
        """The entries that no worker has processed yet, by asset id."""
        self._stories: dict[str, bytes] = {}
        self._overviews: dict[str, Overview] = {}
        self._cases: dict[str, tuple[Case, ...]] = {}
        self._activity: dict[str, tuple[Activity, ...]] = {}
        self.rank(schedule.calendar.now)

    def rank(self, now: float) -> None:
        self.ranked, self.track_record = RankedAssets(self, now), TrackRecord(self._cases.copy())

    def all_keys(self) -> Iterable[str]:
        return list(self.advice)

    def get(self, key: str, now: float) -> Asset | None:
        advice = self.advice.get(key)
        if advice is None or (kind := self.plant.types.get(advice.asset_type)) is None:
            return None
        overview = self._overviews.get(key, _NO_OVERVIEW)
        asset = Asset(advice, kind, now, overview, self.schedule.by_part.get(key))
        if advice.asset_id in self.unplanned and _is_outdated(asset):
            return Asset(advice, kind, now, overview)
        return asset

    def story(self, key: str) -> Story | None:
        packed = self._stories.get(key)
        return None if packed is None else json.decode(zlib.decompress(packed), type=Story)

    def keep_story(self, key: str, encoded: bytes | None) -> None:
        self.waiting.pop(split_key(key)[0], None)
        if not encoded:
            for each in (self._stories, self._overviews, self._cases):
                each.pop(key, None)
            return
        head = json.decode(encoded, type=_StoryHead)
        self._stories[key], self._overviews[key] = zlib.compress(encoded, 1), head.overview
        if cases := tuple(cases_of(head.log)):
            self._cases[key] = cases
        else:
            self._cases.pop(key, None)

    def unlogged(self, asset_id: str, behind: float | None) -> list[Activity]:
        """The asset's manual entries that still await a worker, and its last rejected input."""
        done_until = -np.inf if behind is None else time.monotonic() - behind
        waiting = self.waiting.get(asset_id, ())
        entries = [each.activity for each in reversed(waiting) if each.since > done_until]
        return entries + [each for each in self.activity(asset_id) if each.type == REJECTED]

    def activity(self, asset_id: str) -> tuple[Activity, ...]:
        """The asset's recent activity, newest first."""
        return self._activity.get(asset_id, ())

    def note(self, new: Activity) -> None:
        """Record an activity. Delivery is at least once, so a repeat replaces the earlier copy."""
        # Keep only the latest rejection. A broken sensor causes so many that they would push out
        # all the events.
        repeats = new.type == REJECTED
        kept = [
            old
            for old in self.activity(new.asset_id)
            if old.id != new.id and not (repeats and old.type == new.type)
        ]
        newest = sorted([new, *kept], key=lambda each: each.time, reverse=True)
        # Keep only a few "inspection scheduled" events, or they would push out a defect or renewal.
        routine = [each for each in newest if each.type == "wearwatch.inspection.scheduled"]
        newest = [each for each in newest if each not in routine[_MAX_ROUTINE:]]
        self._activity[new.asset_id] = tuple(newest[:_MAX_ACTIVITY])


def _is_outdated(asset: Asset) -> bool:
    """Whether the advice now asks for other work, or another day, than the schedule assumed."""
    job, advised = asset.job(asset.work), asset.advised_at(asset.work)
    if job is None or job.advised_at is None or advised is None:
        return True
    return abs(job.advised_at.timestamp() - advised) > _DAY
