"""Units of age."""

_DAY = 86_400.0
_SPELLINGS = {
    1e-3: ("ms", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    _DAY: ("d", "day", "days"),
    7 * _DAY: ("wk", "week", "weeks"),
    365.25 * _DAY / 12: ("mo", "month", "months"),
    365.25 * _DAY: ("y", "yr", "yrs", "year", "years"),
}
_SECONDS = {name: seconds for seconds, names in _SPELLINGS.items() for name in names}


def seconds_per(unit: str) -> float | None:
    """The length of a unit of time; None for a unit of usage, such as cycles."""
    return _SECONDS.get(unit.strip().lower())
