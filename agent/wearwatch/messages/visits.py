"""Visits: the jobs to be done on one machine on one day."""

from datetime import date, datetime
from typing import Literal

from pydantic import ConfigDict, TypeAdapter
from pydantic.dataclasses import dataclass

from wearwatch.messages.timing import Work

VisitStatus = Literal["planned", "unplaced", "later"]

_CONFIG = ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True)


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class VisitJob:
    """One part's job within a visit. The times are null if the advice has no dates."""

    component: str | None
    asset_type: str
    work: Work
    forecast: bool
    """Whether the replacement is only forecast, so that later readings may move it."""
    time: datetime | None
    advised_at: datetime | None
    """The best time for this job if it were not combined with others."""
    latest_at: datetime | None
    """The latest time that keeps the job within its risk limit."""
    order_by: datetime | None
    """When to order the work, one lead time ahead. Null if there is no lead time."""
    moved_days: int
    """Days by which the job was moved from its advised day. Negative if brought forward."""
    extra_cost: float
    """The expected cost of moving the job from its advised day."""
    hours: float
    """The crew hours that the job takes."""


@dataclass(frozen=True, slots=True, kw_only=True, config=_CONFIG)
class Visit:
    """The jobs to be done on one machine on one day."""

    id: str
    """Derived from the machine and its main job, so it stays the same when the visit moves."""
    asset_id: str
    status: VisitStatus
    """`unplaced` means that no day is possible, and `later` that it is due after the horizon."""
    day: date | None
    """The date in the plant's time zone. If the visit is not `planned`, the advised day."""
    start: datetime | None
    shutdown: str | None
    """The name of the planned shutdown in which the visit takes place."""
    jobs: tuple[VisitJob, ...]
    saving: float
    """The set-up costs saved, minus the cost of moving jobs. A forced move can make it negative."""
    reason: str
    late: bool = False
    """Whether a job is past its latest safe time. The visit is then on the first possible day."""

    @property
    def summary(self) -> str:
        """The visit's jobs in words, such as "replace seal, inspect bearing"."""
        words = ((job.work, job.component, job.forecast and "(forecast)") for job in self.jobs)
        return ", ".join(" ".join(word for word in job if word) for job in words)

    def to_json(self) -> bytes:
        return VISIT.dump_json(self)


VISIT = TypeAdapter(Visit)
