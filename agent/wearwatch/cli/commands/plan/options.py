"""The options, checks and wording that the calculators share."""

import math
from enum import StrEnum
from pathlib import Path
from typing import Annotated, Any

import typer

from wearwatch.errors import InputError
from wearwatch.formatting import cell_text, visible

# The range of a numeric option. It is wide enough for any unit, and narrow enough that products
# cannot overflow.
SIZES = (1e-20, 1e20)
_SHAPES = (0.01, 1000.0)


class Distribution(StrEnum):
    WEIBULL = "weibull"
    GAMMA = "gamma"
    LOGNORMAL = "lognormal"
    TRUNCATED_NORMAL = "truncated-normal"


def number(help: str, *names: str, zero: bool = False, limits: tuple[float, float] = SIZES) -> Any:
    """A Typer option that takes a positive number. With `zero`, it also accepts 0."""

    def check(option: typer.CallbackParam, value: float | None) -> float | None:
        if value is None or (zero and value == 0) or limits[0] <= value <= limits[1]:
            return value
        flag = " or ".join(option.opts)
        if 0 < value < math.inf:
            raise InputError(
                f"{flag} must lie between {limits[0]:g} and {limits[1]:g}, but is {value:g}"
            )
        wanted = "zero or a positive number" if zero else "a positive number"
        raise InputError(f"{flag} must be {wanted}, but is {value:g}")

    return typer.Option(*names, help=help, callback=check, metavar="X", show_default=False)


def weibull_shape(help: str) -> Any:
    return number(help, limits=_SHAPES)


TimeUnitOption = Annotated[
    str | None, typer.Option(metavar="U", help="The unit of the times given, such as days or km.")
]
PlotOption = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Save the cost curve (.png, .svg or .pdf)."),
]


def weibull_or_moments(
    shape: float | None,
    scale: float | None,
    moments: dict[str, float | None],
    distribution: Distribution,
) -> tuple[float, float]:
    """The mean and standard deviation, from whichever pair of flags was given."""
    from wearwatch.distributions import Weibull
    from wearwatch.distributions.moments import check_spread, weibull_sd

    mean, sd = moments.values()
    pair = " and ".join(moments)
    if shape is not None and scale is not None and mean is None and sd is None:
        if distribution is not Distribution.WEIBULL:
            raise InputError(f"--shape and --scale describe a Weibull; {distribution} needs {pair}")
        life = Weibull(scale, shape)
        return life.mean(), weibull_sd(life)
    if mean is not None and sd is not None and shape is None and scale is None:
        check_spread(mean, sd)
        return mean, sd
    raise InputError(f"give either --shape and --scale, or {pair}")


def span(duration: float, unit: str | None) -> str:
    return f"{cell_text(duration)} {visible(unit)}" if unit else cell_text(duration)


def per(unit: str | None) -> str:
    if not unit:
        return "per unit of time"
    return f"per {visible(unit.removesuffix('s') if len(unit) > 3 else unit)}"


def with_unit(label: str, unit: str | None) -> str:
    return f"{label} ({visible(unit)})" if unit else label


def or_never(interval: float) -> float | str:
    return "never" if math.isinf(interval) else interval


def percent(share: float) -> float:
    return round(100 * share, 1)
