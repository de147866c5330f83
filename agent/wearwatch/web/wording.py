"""Turns advice into the text of the pages: badges, a short instruction, and the reasons."""

import re
from datetime import datetime, tzinfo
from typing import NamedTuple

from wearwatch.formatting import date, money, readable, sentence, span
from wearwatch.messages.reason import grounds_of
from wearwatch.plant import AssetType
from wearwatch.web.asset import Alarm, Asset, Group, Section

GROUP_NAMES: dict[Group, str] = {
    "act": "Act now",
    "overdue": "Overdue",
    "sensor": "Check the sensor",
    "planned": "Plan ahead",
    "routine": "Routine",
}
SECTION_NAMES: dict[Section, str] = {
    "now": "Needs you now",
    "week": "Due this week",
    "later": "Later",
    "shelved": "Shelved",
}
_UNITS = {
    **{unit: unit for unit in ("mm", "bar", "psi", "rpm", "ppm")},
    **{unit.lower(): unit for unit in ("kPa", "MPa", "kW", "Hz", "dB")},
    **dict.fromkeys(("mm_s", "mm_per_s"), "mm/s"),
    **dict.fromkeys(("in_s", "ips"), "in/s"),
    **dict.fromkeys(("degc", "deg_c", "celsius"), "°C"),
    **dict.fromkeys(("degf", "deg_f", "fahrenheit"), "°F"),
    **dict.fromkeys(("pct", "percent"), "%"),
    "um": "µm",
    "amps": "A",
}
_ABBREVIATIONS = {"rms", "de", "nde"}
_NAME_AND_UNIT = re.compile(rf"([a-z0-9_]+?)(?:_({'|'.join(_UNITS)}))?")
_DAY = 86_400


class Badge(NamedTuple):
    text: str
    tone: str


_ALARM_BADGES: dict[Alarm, Badge] = {
    "repair": Badge("Repair now", "act"),
    "overdue": Badge("Inspection overdue", "overdue"),
    "silent": Badge("No recent reading", "sensor"),
    "suspect": Badge("Sensor suspect", "sensor"),
    "quarantined": Badge("Not monitored", "sensor"),
    "mismatch": Badge("Model mismatch", "warning"),
}


def badges(asset: Asset) -> list[Badge]:
    advice, alarms, found = asset.advice, asset.alarms, list[Badge]()
    if "replace" in alarms:
        text = "Replacement overdue" if asset.is_missed else "Order now"
        found.append(Badge(text if advice.replace_in else "Replace now", "act"))
    # An overdue manual reading already explains the lack of data, so omit the "silent" badge.
    shown = [alarm for alarm in alarms if alarm != "silent" or "overdue" not in alarms]
    found += [_ALARM_BADGES[alarm] for alarm in shown if alarm in _ALARM_BADGES]
    if asset.overview.limit_level > 1:
        found.append(Badge("Alarm limit", "bad"))
    elif asset.overview.limit_level:
        found.append(Badge("Warning limit", "warning"))
    elif advice.status == "defective" or "defect" in alarms:
        found.append(Badge("Defect", "warning"))
    if advice.action == "replace" and "replace" not in alarms and advice.status != "suspended":
        found.append(Badge("Plan replacement", "planned"))
    if asset.visit and asset.visit.late:
        found.append(Badge("Late", "overdue"))
    if (state := asset.alarm_state) and state != "unacknowledged":
        found.append(Badge(state.capitalize(), "quiet"))
    if advice.status in ("stopped", "suspended"):
        found.append(Badge(advice.status.capitalize(), "quiet"))
    elif advice.status == "unobserved" and asset.kind.watched_signals:
        found.append(Badge("No readings yet", "quiet"))
    elif asset.overview.learned is not None and asset.overview.learned < 1:
        found.append(Badge("Learning", "quiet"))
    return found or [Badge("Normal", "good")]


def instruction(asset: Asset, zone: tzinfo) -> str:
    """What to do, such as "Replace by Thu 28 Jan. Order by Mon 25 Jan."."""
    advice, work, due = asset.advice, asset.work, asset.due_at
    if work is None:
        return "Keep running." if asset.waits_for_sensor else "No work is planned."
    ahead = {"replace": advice.replace_in, "inspect": advice.next_inspection_in}.get(work)
    if due is None:
        when = f"age {span(advice.age + (ahead or 0.0), advice.time_unit)}"
    else:
        when = deadline(due, asset.now, zone)
    if asset.waits_for_sensor:
        return f"Keep running. Replacement is forecast for {when}."
    verb, job = work.capitalize(), asset.job(work)
    if not ahead:
        waits = job is not None and due is not None and due > asset.now
        return f"{verb} now. The first possible time is {when}." if waits else f"{verb} now."
    if due is not None and due < asset.now:
        return f"{verb} now. It was due {when}." if asset.is_missed else f"{verb} now, as planned."
    text = f"{verb} by {when}."
    if job and asset.visit and asset.visit.shutdown:
        text = f"{verb} in the shutdown, {when}."
    if "replace" in asset.alarms:
        return f"{text} Order now."
    if asset.order_by is not None:
        return f"{text} Order by {deadline(asset.order_by, asset.now, zone)}."
    return text


def grounds(reason: str, kind: AssetType) -> list[str]:
    """Split an advice's `reason` into sentences, leaving out the instruction at its start.

    Sentences that name a signal come first, because they are the evidence.
    """
    clauses = grounds_of(reason)
    clauses.sort(key=lambda clause: not any(name in clause for name in kind.watched_signals))
    return [sentence(labelled(clause, kind)) for clause in clauses]


def priced(text: str, currency: str | None) -> str:
    """Add the currency to an expected saving that the text mentions."""
    saving = re.compile(r"(?<=expected to save about )\d+(,\d{3})*(\.\d+)?")
    return saving.sub(lambda found: money(float(found[0].replace(",", "")), currency), text)


def labelled(text: str, kind: AssetType) -> str:
    """Replace each signal name in the text, such as `clearance_mm`, with its `label`."""
    signals = kind.wanted_signals
    return re.sub(r"\w+_\w+", lambda x: label(x[0], kind) if x[0] in signals else x[0], text)


def label(signal: str, kind: AssetType) -> str:
    """Turn `clearance_mm` into "Clearance (mm)". A name that is not in snake case is kept."""
    name, unit = signal, kind.units.get(signal)
    if found := _NAME_AND_UNIT.fullmatch(signal):
        name, unit = found[1], unit or _UNITS.get(found[2])
        # A final letter such as `c` may name an electrical phase. Drop it only if it is the unit.
        if unit:
            name = name.removesuffix(f"_{unit.removeprefix('°').lower()}")
        words = (w.upper() if w in _ABBREVIATIONS or len(w) == 1 else w for w in name.split("_"))
        name = " ".join(words)
        name = name[:1].upper() + name[1:]
    return (
        f"{name} ({unit})"
        if unit and unit not in name.replace("(", " ").replace(")", " ").split()
        else name
    )


def deadline(seconds: float, now: float, zone: tzinfo) -> str:
    """Format a due date. The time of day is shown only for yesterday, today and tomorrow."""
    try:
        moment, today = datetime.fromtimestamp(seconds, zone), datetime.fromtimestamp(now, zone)
    except (OverflowError, ValueError):
        return date(seconds, zone)
    days = (moment.date() - today.date()).days
    if name := {-1: "yesterday", 0: "today", 1: "tomorrow"}.get(days):
        return f"{name} at {moment:%H:%M}"
    day = f"{moment.day} {moment:%b}"
    return f"{moment:%a} {day}" if abs(days) < 90 else f"{day} {moment.year}"


def distance(seconds: float) -> str:
    """Format a length of time in a single unit, such as "3 days" or "5 months"."""
    seconds = abs(seconds)
    for unit, length in [("years", 365.25 * _DAY), ("months", 30.44 * _DAY), ("days", _DAY)]:
        if seconds >= 2 * length:
            return span(round(seconds / length), unit)
    if seconds >= 5400:
        return span(round(seconds / 3600), "hours")
    return span(round(seconds / 60), "minutes") if seconds >= 60 else "under a minute"


def relative(seconds: float, now: float) -> str:
    if abs(seconds - now) < 60:
        return "just now"
    return f"in {distance(seconds - now)}" if seconds > now else f"{distance(now - seconds)} ago"


def rough(number: float) -> str:
    """Format a forecast to two significant digits, since it is no more precise than that."""
    return readable(float(f"{number:.2g}"))


def exact(number: float) -> str:
    """Format a measured value with enough digits to match what was entered."""
    return f"{round(number, 2):,.10g}" if abs(number) >= 1000 else f"{number:.5g}"
