"""Life distributions and the numerics that they share."""

from wearwatch.life.base import Floats, Life
from wearwatch.life.tabulated import TabulatedLife
from wearwatch.life.weibull import Weibull

__all__ = ["Floats", "Life", "TabulatedLife", "Weibull"]
