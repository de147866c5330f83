"""The result of entering one input in the journal."""

from typing import NamedTuple

REBUILT = "that was before the journal begins, so the time since was rebuilt from the trend"


class Effect(NamedTuple):
    is_news: bool
    """Whether the input may need an event. If not, updating the condition can wait."""
    remark: str = ""
    """A description of any correction that the input caused, to be included in the event."""


NEWS, NO_NEWS, RESENT = Effect(True), Effect(False), Effect(False)
