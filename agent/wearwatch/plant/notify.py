"""The `[notify]` table."""

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import Field, JsonValue, WithJsonSchema, model_validator

from wearwatch.messages import EventType
from wearwatch.messages.inputs import Name
from wearwatch.plant.kafka import HttpUrl
from wearwatch.settings import NonNegative, Settings

Urgency = Literal["routine", "warning", "alarm"]
# The pattern is strict, so that a secret pasted in place of the variable's name is refused.
_Variable = Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
_Word = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")]
_Json = Annotated[dict[str, JsonValue], WithJsonSchema({"type": "object"})]


class Destination(Settings):
    """Where notifications go, and for which parts. The secret URL stays out of the plant file."""

    url_env: _Variable | None = None
    """The environment variable that holds the URL."""
    url_file: Path | None = None
    """A file that holds the URL, in place of `url_env`."""
    assets: Annotated[tuple[Name, ...], Field(min_length=1)] = ("*",)
    """The assets to cover, with `*` and `?` as in a type's `assets`."""
    types: Annotated[tuple[Name, ...], Field(min_length=1)] | None = None
    """The asset types to cover. Default: all."""

    @model_validator(mode="after")
    def _has_one_url(self) -> Self:
        if (self.url_env is None) == (self.url_file is None):
            raise ValueError("give one of `url_env` and `url_file`")
        return self


class Route(Destination):
    """One `[notify.routes.NAME]` table: people to tell, through one or more Apprise URLs."""

    urgency: Urgency = "warning"
    """The lowest urgency that is sent. With `alarm`, only repairs and replacements are sent. With
    `routine`, every event is."""
    repeat_hours: NonNegative | None = None
    """Overrides `notify.repeat_hours` for this route."""


class WebhookSettings(Destination):
    """One `[notify.webhooks.NAME]` table, for `forward --webhook NAME`."""

    events: Annotated[tuple[EventType, ...], Field(min_length=1)] | None = None
    """The event types to post. Default: all."""
    once_per_alarm: bool = True
    """While an alarm is active, post only the first event of each type."""
    body: _Json | None = None
    """The JSON to post, in which each string is a Jinja template. Default: the event, unchanged."""
    headers: dict[_Word, str] = Field(default_factory=dict)
    """Further headers, as Jinja templates."""
    token_env: _Variable = "WEARWATCH_FORWARD_TOKEN"
    """The environment variable that holds the token, if one is needed."""
    token_header: _Word | None = None
    """The header that takes the token. Default: `Authorization`, as a bearer token."""
    duplicate_status: Annotated[int, Field(ge=400, le=499)] | None = None
    """The HTTP status, such as 409, that the receiver returns for a duplicate request."""


class NotifySettings(Settings):
    """The `[notify]` table."""

    page_url: HttpUrl | None = None
    """The address of the fleet's page, for links. Default: the first of `page.origins`, or else
    port 8080 on this machine."""
    repeat_hours: NonNegative = 8.0
    """How often to repeat an alarm that nobody has acknowledged. With 0, it is never repeated."""
    routes: dict[_Word, Route] = Field(default_factory=dict)
    """People to tell. Every route that covers a message gets it."""
    webhooks: dict[_Word, WebhookSettings] = Field(default_factory=dict)
    """Webhooks with a filter or a template."""
