"""What it costs to do the advised work earlier or later."""

from typing import Literal

from pydantic import ConfigDict
from pydantic.dataclasses import dataclass

Work = Literal["inspect", "repair", "replace"]


@dataclass(
    frozen=True,
    slots=True,
    kw_only=True,
    config=ConfigDict(allow_inf_nan=False, use_attribute_docstrings=True),
)
class Timing:
    """The next maintenance job and the cost of moving it, as a piecewise linear curve."""

    work: Work
    """The kind of job. With a permanent sensor it is always the forecast replacement."""
    advised_in: float
    """The time until the job is advised, in the advice's `time_unit`. It appears in `ahead`."""
    ahead: tuple[float, ...]
    """The times at which the job could be done, from the earliest useful to the latest safe."""
    extra_cost: tuple[float, ...]
    """The expected extra cost of doing the job at each time in `ahead`. It is 0 at `advised_in`."""
    seconds_per_unit: float | None
    """Calendar seconds for one `time_unit` of use. Null if unknown, or the machine is stopped."""
