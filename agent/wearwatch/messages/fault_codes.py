"""The numbers that loggers, controllers and gauges write in place of a measurement."""

from array import array

_PLACEHOLDERS = (
    *(-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -6999, -7999, -888.88),
    *(6999, 7999, 9999, 9999.9, 9999.99, 99999, 2**31 - 1, -(2**31), 2**32 - 1),
    *(32760, -32760),
)
# The ends of a 16-bit register, and IO-Link's "no data". Gateways scale them like any value.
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
