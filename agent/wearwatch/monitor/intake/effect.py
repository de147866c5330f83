"""What taking an input has done."""

from typing import NamedTuple

REBUILT = "that was before the journal begins, so the time since was rebuilt from the trend"


class Effect(NamedTuple):
    is_news: bool
    """Whether the input may need an event. If not, working out the new condition can wait."""
    remark: str = ""
    """What was corrected, for the event."""


NEWS, NO_NEWS, RESENT = Effect(True), Effect(False), Effect(False)
