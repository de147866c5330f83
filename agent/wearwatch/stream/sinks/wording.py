"""Turns advice into plain text for notifications and work orders."""

from datetime import datetime
from zoneinfo import ZoneInfo

from wearwatch.formatting import date, span, visible
from wearwatch.messages import Advice, part_key, part_name, split_key
from wearwatch.plant import Plant
from wearwatch.stream.sinks.plant_status import alarm_of
from wearwatch.web.pages import link_to

LOCAL_PAGE = "http://127.0.0.1:8080"


class Wording:
    def __init__(self, plant: Plant) -> None:
        self._zone = ZoneInfo(plant.time_zone)
        page = plant.notify.page_url or next(iter(plant.page.origins), LOCAL_PAGE)
        self.page = page.rstrip("/")

    def link(self, part: str) -> str:
        """The URL of the part's page, or of the fleet's page if `part` is empty."""
        return f"{self.page}/{link_to(*split_key(part)) if part else ''}"

    def headline(self, advice: Advice) -> str:
        """What to do, such as "Replace P-101 by 28 Jan 2027, 09:00 UTC"."""
        name = name_of(key_of(advice))
        if advice.action == "replace":
            return f"Replace {name} {self._due(advice, advice.replace_in, advice.replace_at)}"
        if advice.action == "repair":
            return f"Repair {name}"
        if advice.action == "inspect" and advice.next_inspection_in is not None:
            due = self._due(advice, advice.next_inspection_in, advice.next_inspection_at)
            return f"Inspect {name} {due}"
        return f"Check {name}" if alarm_of(advice) else f"{name} needs no work"

    def details(self, advice: Advice) -> tuple[str, ...]:
        lines, alarm = [advice.reason], advice.alarm
        if alarm and alarm.since:
            lines.append(f"First seen {self._date(alarm.since)}.")
        if alarm and alarm.state != "unacknowledged":
            who = f" by {alarm.by}" if alarm.by else ""
            until = f" until {self._date(alarm.until)}" if alarm.until else ""
            lines.append(f"{alarm.state.capitalize()}{who}{until}.")
        if alarm and alarm.work_order:
            lines.append(f"Work order: {alarm.work_order}")
        if alarm and alarm.note:
            lines.append(f"Note: {alarm.note}")
        return tuple(map(visible, lines))

    def _due(self, advice: Advice, ahead: float | None, moment: datetime | None) -> str:
        if not ahead:
            return "now"
        if moment is not None:
            return f"by {self._date(moment)}"
        return f"by age {span(advice.age + ahead, advice.time_unit)}"

    def _date(self, moment: datetime) -> str:
        return f"{date(moment, self._zone)} {self._zone.key}"


def key_of(advice: Advice) -> str:
    return part_key(advice.asset_id, advice.component)


def name_of(part: str) -> str:
    return visible(part_name(part))
