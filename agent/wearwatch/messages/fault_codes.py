"""The numbers that loggers, controllers and gauges write in place of a measurement."""

from array import array
from bisect import bisect_left

import numpy as np
from numpy.typing import NDArray

_PLACEHOLDERS = (
    *(-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -6999, -7999, -888.88),
    *(6999, 7999, 9999, 9999.9, 9999.99, 99999, 2**31 - 1, -(2**31), 2**32 - 1),
    *(32760, -32760),
)
# The limits of a 16-bit register, and IO-Link's code for "no data". A gateway may divide them by 10
# or 100, as it does any other value.
_REGISTER_CODES = (32767, -32767, -32768, 65534, 65535, 32764)
_SCALED = [
    value
    for code in _REGISTER_CODES
    for divisor in (1, 10, 100)
    for value in (code / divisor, code * (1 / divisor))
]

FAULT_CODES = frozenset([*_PLACEHOLDERS, *_SCALED, *array("f", [*_PLACEHOLDERS, *_SCALED])])
"""Every fault code, including the value that it takes when rounded to single precision."""
HUGE = 1e30
"""No measurement is this large. Instruments write such numbers for an overflow."""

# Infinity comes last, so that a search for any finite value ends within the list.
_IN_ORDER = [*sorted(FAULT_CODES), np.inf]
_AS_ARRAY = np.array(_IN_ORDER)
_SMALLEST = min(map(abs, FAULT_CODES))


def spans_a_code(least: float, most: float) -> bool:
    """Whether a fault code lies in this range. If not, no value in the range needs checking."""
    return _IN_ORDER[bisect_left(_IN_ORDER, least)] <= min(most, HUGE)


def are_fault_codes(values: NDArray[np.floating]) -> NDArray[np.bool_]:
    """Whether each value is a fault code."""
    # Most measurements are smaller than any code, and ruling those out is quicker than a search.
    found = (values >= _SMALLEST) | (values <= -_SMALLEST)
    large = values[found]
    found[found] = (_AS_ARRAY[_AS_ARRAY.searchsorted(large)] == large) & np.isfinite(large)
    return found
