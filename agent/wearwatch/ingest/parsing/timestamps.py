"""Parsing ISO 8601, local formats and Unix times into seconds since 1970."""

import re
import unicodedata
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from wearwatch.ingest.parsing.aliases import clean, fold, quoted, split_unit

DAY = 86_400
EARLIEST, LATEST = (datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (1900, 2200))
NUMERIC_DATE = re.compile(r"(?<![\d:])(\d{1,4})([./-]) ?(\d{1,2})\2 ?(\d{1,4})(?![\d:])")

_EPOCH = datetime(1970, 1, 1)
_QUARTER_HOUR = 900
_LONGEST = 100
_NUMBER = re.compile(r"[+-]?\d+([.,]\d*)?([eE][+-]?\d{1,2})?")
_DOT_NET = re.compile(r"/Date\((-?\d+)([+-]\d{4})?\)/")
_COMPACT = re.compile(r"((?:19|20|21)\d\d[01]\d[0-3]\d)(?:[T_ -]?([0-2]\d[0-5]\d(?:[0-5]\d)?))?")
_CLOCK = re.compile(
    r"""(?: (?<![\d:]) (\d{1,2}) : (\d{1,2}) (?: : (\d{1,2}) (?: [.,:] (\d+) )? )?
          | (?<=\d\d[ T]) (\d{1,2}) \. (\d\d) (?: \. (\d\d) (?: [.,] (\d+) )? )? )
        (?: \s* ([ap]) \.? \s? m \b \.? )?
        (?: \s* (?: (?:UTC|GMT)? ([+-]) (\d{1,2}) (?: :? (\d\d) )? \b
                  | (?-i:([A-Z]{1,5}|z|utc)) \b ) )?
        (?: \s* [(\[] [^)\]]* [)\]] )?""",
    re.VERBOSE | re.IGNORECASE,
)
# Chinese, Japanese and Korean usually write AM or PM before the time.
_HALVES = dict.fromkeys(("上午", "午前", "오전", "凌晨", "早上"), "AM")
_HALVES |= dict.fromkeys(("下午", "午後", "오후", "晚上"), "PM")
_HALF = re.compile(rf"({'|'.join(_HALVES)})\s*(\d[\d:.]*)?")
_NULL_DATE = re.compile(
    r"(00?[./-]00?[./-]0+|0000-00-00|0{8}|1899-12-3[01]|1900-01-01|0?1[./]0?1[./]1900"
    r"|9999-12-31|31[./]12[./]9999|12/31/9999|0001-01-01)(?!\d)"
)
_UTC_OFFSET = re.compile(
    r"(?=.)(?:UTC|GMT)?\s*(?:([+−-])\s*([01]?\d)(?::?([0-5]\d))?)?", re.IGNORECASE
)
_WORD = re.compile(r"[^\W\d_]+|\d+")
_MONTH_NAMES = (
    "january januar janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_FILLER = re.compile(r"t|at|de|of|um|st|nd|rd|th|uhr|(mon|tue|wed|thu|fri|sat|sun)[a-z]*")
# Unambiguous zone abbreviations. Others, such as CST, are accepted only for the configured zone.
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11, "EST": -5},
    **{"EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}


class AmbiguousDate(ValueError):
    """Day and month could be either way round."""


@dataclass(frozen=True, slots=True)
class Calendar:
    """The time zone and date order for times that do not state them."""

    zone: tzinfo = UTC
    order: str | None = None
    repeated: dict[float, float] | None = None
    """If set, collects the times that DST makes ambiguous, each with the clock shift in seconds."""

    def instant(self, value: object, near: float | None = None) -> float:
        """Parse a time into seconds since 1970.

        When the clocks go back, a local time occurs twice. The first occurrence is assumed, unless
        `near`, the time at which the message was sent, is late enough for the second.
        """
        if isinstance(value, bool) or not isinstance(value, str | int | float):
            raise ValueError(f"{quoted(value)} is not a time")
        if not isinstance(value, str):
            if not (isinstance(value, int) and 10**7 < value < 10**14 and is_compact(str(value))):
                return _in_range(from_epoch(value), value)
            value = str(value)
        seconds, is_local = self.parse(value)
        if not is_local:
            return seconds
        summer, winter = _offsets(self.zone, seconds // _QUARTER_HOUR)
        first, shift = round(seconds - summer, 6), summer - winter
        if shift <= 0:
            return first
        if self.repeated is not None:
            self.repeated[first] = shift
        # A message cannot be sent (`near`) before its measurement. So choose the second occurrence
        # only if `near` has reached it. The factor of 0.75 allows for clock skew.
        return first + shift if near is not None and near >= first + 0.75 * shift else first

    def from_local(self, seconds: NDArray[np.float64]) -> NDArray[np.float64]:
        """Convert local times to UTC. A time in the repeated DST hour is taken as the earlier."""
        quarters, of_rows = np.unique(seconds // _QUARTER_HOUR, return_inverse=True)
        offsets = np.array([_offsets(self.zone, quarter) for quarter in quarters.tolist()])
        summer, winter = offsets.reshape(-1, 2)[of_rows].T
        first, repeats = seconds - summer, summer > winter
        if self.repeated is not None:
            shifts = (summer - winter)[repeats]
            self.repeated.update(zip(first[repeats].tolist(), shifts.tolist(), strict=True))
        return np.asarray(first)

    def parse(self, text: str) -> tuple[float, bool]:
        """Seconds since 1970, and whether they are local time that still needs its UTC offset."""
        try:
            moment = datetime.fromisoformat(text) if text[4:5] == "-" else None
        except ValueError:
            moment = None
        if moment is None:
            seconds, is_local = self._parse_spelled(text)
        elif is_local := moment.tzinfo is None:
            seconds = (moment - _EPOCH).total_seconds()
        else:
            seconds = moment.timestamp()
        return _in_range(seconds, text), is_local

    def _parse_spelled(self, written: str) -> tuple[float, bool]:
        text = clean(unicodedata.normalize("NFKC", written[: _LONGEST + 1]))
        if len(text) > _LONGEST:
            raise ValueError(f"{quoted(written)} is not a time")
        text = with_am_or_pm(text)
        if (compact := _COMPACT.match(text)) and not text[compact.end() :][:1].isdigit():
            try:
                iso = f"{compact[1]}T{compact[2] or '00'}{text[compact.end() :]}"
                return self.parse(datetime.fromisoformat(iso).isoformat())
            except ValueError:
                pass
        if _NUMBER.fullmatch(text):
            return from_epoch(int(text) if text.isdigit() else float(text.replace(",", "."))), False
        if dot_net := _DOT_NET.fullmatch(text):
            return int(dot_net[1]) / 1000, False
        try:
            clock = _CLOCK.search(text)
            if clock is None:
                return _midnight(text, self.order), True
            rest = f"{text[: clock.start()]} {text[clock.end() :]}"
            seconds = _midnight(rest, self.order) + _since_midnight(clock)
        except AmbiguousDate:
            raise AmbiguousDate(
                f"in {quoted(written)} day and month could be either way round; "
                "set `date_order` in the plant file, or give --date-order"
            ) from None
        except ValueError:
            raise ValueError(f"{quoted(written)} is not a time") from None
        sign, hours, minutes, name = clock.groups()[9:]
        if sign:
            return seconds - int(f"{sign}1") * (3600 * int(hours) + 60 * int(minutes or 0)), False
        if name:
            return seconds - self._offset_named(name.upper(), _in_range(seconds, written)), False
        if zone := zone_in(split_unit(text)[1], self.zone):
            return seconds - _offsets(zone, _in_range(seconds, written) // _QUARTER_HOUR)[0], False
        return seconds, True

    def _offset_named(self, name: str, local: float) -> float:
        moment = _EPOCH + timedelta(seconds=local)
        for which, offset in enumerate(_offsets(self.zone, local // _QUARTER_HOUR)):
            if self.zone.tzname(moment.replace(fold=which)) == name:
                return offset
        if name not in _ZONE_HOURS:
            raise ValueError(f"{name} is not the configured time zone; set `time_zone`")
        return 3600 * _ZONE_HOURS[name]


def from_epoch(count: float) -> float:
    """Convert a Unix time in s, ms, µs or ns to seconds. The unit is inferred from the size of the
    number, which works for any date after 1973."""
    for per_second in (1, 10**3, 10**6):
        if abs(count) < 1e11 * per_second:
            return count / per_second
    return count // 1000 / 1e6 if abs(count) < 1e20 else float("inf")


def seconds_of(when: date, zone: tzinfo) -> float:
    """The Unix time of a datetime, or of a date's midnight. A naive one is taken as in `zone`."""
    moment = when if isinstance(when, datetime) else datetime.combine(when, time())
    return moment.replace(tzinfo=moment.tzinfo or zone).timestamp()


def is_null_date(text: str) -> bool:
    """Whether the text is what SAP or a database writes for "no date"."""
    return _NULL_DATE.match(text) is not None


def zone_in(text: str, configured: tzinfo) -> tzinfo | None:
    """The zone that `UTC`, `GMT-07:00`, `CET` or `Europe/Berlin` names. None for other text."""
    if offset := _UTC_OFFSET.fullmatch(text):
        sign, hours, minutes = offset.groups("0")
        seconds = 3600 * int(hours) + 60 * int(minutes)
        return timezone(timedelta(seconds=-seconds if sign in "-−" else seconds))
    # People write CET even in summer, so accept the configured zone's winter and summer names.
    own_names = {configured.tzname(datetime(2020, month, 1)) for month in (1, 7)}
    if text.split("/")[0] in own_names:
        return configured
    if text in _ZONE_HOURS:
        return timezone(timedelta(hours=_ZONE_HOURS[text]))
    try:
        return ZoneInfo(text) if re.fullmatch(r"[A-Za-z]+(/[\w+-]+){1,2}", text) else None
    except (KeyError, ValueError, OSError):
        return None


def is_compact(text: str) -> bool:
    """Whether digits spell a date, as 20260301 does."""
    return _COMPACT.fullmatch(text) is not None


def with_am_or_pm(text: str) -> str:
    """Rewrite a Chinese, Japanese or Korean time such as `下午8:00` as `8:00 PM`."""
    if text.isascii():
        return text
    return _HALF.sub(lambda found: f" {found[2] or ''} {_HALVES[found[1]]}", text).strip()


def seconds_into_day(text: str) -> float | None:
    clock = _CLOCK.search(with_am_or_pm(text[:_LONGEST]))
    try:
        return None if clock is None else _since_midnight(clock)
    except ValueError:
        return None


def day_of(first: str, second: str, third: str, order: str) -> date | None:
    """The date that three numbers spell in an `order` such as "dmy". None if it is invalid."""
    parts = dict(zip(order, (first, second, third), strict=True))
    if len(parts["y"]) not in (2, 4) or max(len(parts["m"]), len(parts["d"])) > 2:
        return None
    year = int(parts["y"])
    if len(parts["y"]) == 2:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, int(parts["m"]), int(parts["d"]))
    except ValueError:
        return None


@lru_cache(maxsize=4096)
def _offsets(zone: tzinfo, quarter_hour: float) -> tuple[float, float]:
    """The two possible UTC offsets of a local time. They differ only when the clocks change."""
    moment = _EPOCH + timedelta(seconds=quarter_hour * _QUARTER_HOUR)
    first, second = (zone.utcoffset(moment.replace(fold=n)) or timedelta() for n in (0, 1))
    return first.total_seconds(), second.total_seconds()


def _in_range(seconds: float, written: object) -> float:
    if not EARLIEST <= seconds < LATEST:
        raise ValueError(f"the time {quoted(written)} is not between the years 1900 and 2200")
    return seconds


def _since_midnight(clock: re.Match[str]) -> float:
    parts = clock.groups()
    hour, minute, second, fraction = parts[:4] if parts[0] else parts[4:8]
    hours, half = int(hour), parts[8]
    if half and hours <= 12:
        hours = hours % 12 + (12 if half in "pP" else 0)
    seconds = 3600 * hours + 60 * int(minute) + int(second or 0)
    if int(minute) > 59 or int(second or 0) > 60 or seconds > DAY:
        raise ValueError
    return seconds + float(f"0.{(fraction or '0')[:6]}")


@lru_cache(maxsize=4096)
def _midnight(text: str, order: str | None) -> float:
    words = [fold(word) for word in _WORD.findall(re.sub("[年月日년월일]", " ", text))]
    numbers = [word for word in words if word.isdecimal()]
    names = [word for word in words if not word.isdecimal() and not _FILLER.fullmatch(word)]
    days: set[date | None] = set()
    if len(numbers) == 1 and len(numbers[0]) == 4 and len(names) == 1:
        days = {day_of(numbers[0], str(_month(names[0])), "1", "ymd")}
    elif re.fullmatch(r"\d{4}-\d\d", text):
        days = {day_of(numbers[0], numbers[1], "1", "ymd")}
    elif len(numbers) == 2 and names:
        month = str(_month(names[-1]))
        year_first = len(numbers[0]) == 4 or (order == "ymd" and len(numbers[1]) < 4)
        days = {day_of(numbers[0], month, numbers[1], "ymd" if year_first else "dmy")}
    elif len(numbers) == 3 and not names:
        if len(numbers[0]) == 4:
            orders = ["ymd"]
        elif order and not (order == "ymd" and len(numbers[2]) == 4):
            orders = [order]
        else:
            # Dates written with dots are never month first.
            orders = ["dmy"] if "." in text else ["dmy", "mdy"]
        days = {day_of(numbers[0], numbers[1], numbers[2], each) for each in orders}
    found = [day for day in days if day]
    if len(found) != 1:
        raise AmbiguousDate if found else ValueError
    return float((found[0] - _EPOCH.date()).days * DAY)


def _month(word: str) -> int:
    months = {
        number
        for number, names in enumerate(_MONTH_NAMES, start=1)
        if len(word) >= 3 and any(name.startswith(word) for name in names.split())
    }
    if len(months) != 1:
        raise ValueError
    return months.pop()
