"""The `[schedule]`, `[types.NAME.work]` and `[page]` tables."""

from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Literal, Self, get_args

from pydantic import Field, IPvAnyNetwork, model_validator

from wearwatch.messages.inputs import Name
from wearwatch.settings import NonNegative, Positive, Settings

Weekday = Literal["mon", "tue", "wed", "thu", "fri", "sat", "sun"]
WEEKDAYS: tuple[Weekday, ...] = get_args(Weekday)


class Shutdown(Settings):
    """One `[[schedule.shutdowns]]` table: a planned stop, in which work has no set-up cost."""

    name: str = "shutdown"
    """The shutdown's name, as shown in the schedule."""
    start: date | datetime
    """The first day, or the exact start. In the plant's time zone unless it has an offset."""
    end: date | datetime | None = None
    """The last day, or the exact end. Default: the end of the first day."""
    assets: Annotated[tuple[Name, ...], Field(min_length=1)] = ("*",)
    """The machines that stop, with `*` and `?` as in a type's `assets`."""
    crew_hours: Positive | None = None
    """Crew hours a day during the shutdown, if more than the usual `crew_hours`."""


class ScheduleSettings(Settings):
    """The `[schedule]` table: how `schedule` and `serve` turn advice into visits."""

    setup_cost: NonNegative = 0.0
    """The part of a replacement's or repair's cost that is for stopping the machine. Jobs that
    share a stop pay it only once."""
    working_days: tuple[Weekday, ...] = WEEKDAYS
    """Days of the week with a crew. A shutdown's days always have one."""
    holidays: tuple[date, ...] = ()
    """Dates with no crew."""
    crew_hours: Positive | None = None
    """Hours of work that the crew can do in a day. Default: no limit."""
    shutdowns: tuple[Shutdown, ...] = ()
    """Planned stops."""
    shutdown_file: Path | None = None
    """Further shutdowns, as iCalendar or CSV. The path is relative to the plant file."""
    horizon_days: Annotated[int, Field(ge=1, le=3660)] = 365
    """The days ahead to plan. Work due later is only listed, at its advised date."""
    reschedule_share: NonNegative = 0.1
    """A published job is moved only if that saves more than this share of its set-up cost."""


class WorkSettings(Settings):
    """The `[types.NAME.work]` table: what scheduling needs to know of a type's jobs."""

    setup_cost: NonNegative | None = None
    """Overrides `schedule.setup_cost` for this type."""
    inspection_setup_cost: NonNegative | None = None
    """The cost saved when an inspection shares a visit. Default: half the inspection's cost, but at
    most `setup_cost`."""
    inspection_hours: NonNegative = 1.0
    """Crew hours for one inspection."""
    replacement_hours: NonNegative = 4.0
    """Crew hours for one replacement or repair."""
    max_added_risk: Annotated[float, Field(ge=0, lt=1)] = 0.01
    """The most that a delay may add to the chance of failure. With 0, no job is delayed."""
    shutdown_only: bool = False
    """Whether a replacement or repair can be done only in a planned shutdown."""


class PageSettings(Settings):
    """The `[page]` table: who may read the pages, and enter readings and records."""

    public: bool = False
    """Lets anyone read the pages and the API. By default, only localhost needs no sign-in."""
    token_env: str = "WEARWATCH_PAGE_TOKEN"
    """The environment variable that holds the access token. If unset, no token is accepted."""
    token_file: Path | None = None
    """A file that holds the access token, in place of `token_env`."""
    user_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9-]+$")] | None = None
    """The header in which a proxy names the signed-in user, such as `X-Forwarded-User`."""
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    """The addresses or networks of the proxies that are trusted to set `user_header`."""
    origins: tuple[Annotated[str, Field(pattern=r"^https?://[^/\s]+$")], ...] = ()
    """The page's public addresses, such as `https://maintenance.example`. Entries sent from any
    other origin are refused. Default: the request's `Host` header."""

    @model_validator(mode="after")
    def _header_has_a_proxy(self) -> Self:
        if (self.user_header is None) != (not self.trusted_proxies):
            raise ValueError("`user_header` and `trusted_proxies` go together")
        return self
