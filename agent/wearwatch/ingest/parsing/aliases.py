"""The usual names of columns, fields and events."""

import re
import unicodedata
from collections.abc import Mapping
from functools import lru_cache
from typing import get_args

from wearwatch.messages.inputs import MAX_NAME_LENGTH, MaintenanceEvent, RemarkEvent

_UNIT = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]\s*$")
_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_PADDING = " \t\r\n\0\ufeff\u200b\xa0\u202f\u3000"

# Column names that always mean a given role, such as the asset. They are in lower case with no
# punctuation, as `fold` returns them. If a file has two for one role, the one listed first wins.
_SURE = {
    "asset": """assetid asset assetname assettag assetno assetnumber equipment equipmentid
        equipmentname equipmentno equipmentnumber equipmenttag equnr machine machineid machinename
        machineno device deviceid devicename unitid unitnumber unitno unitnr functionallocation
        anlage maschine equipement equipo""",
    "time": """time timestamp datetime sourcetimestamp sourcetime dateandtime datetimeutc timeutc
        timestamputc utctime utc localtime eventtime measuredat recordedat readingtime sampletime
        ts date readingdate inspectiondate eventdate completed completedat completiondate
        actualfinish epoch unixtime zeitstempel datumzeit zeit uhrzeit datum horodatage heure
        fechahora fecha hora timeofday servertimestamp""",
    "age": """age operatinghours runninghours runhours hourmeter enginehours operatingtime odometer
        mileage timeincycles betriebsstunden""",
    "signal": "signal signalname tagname tagpath variable parameter metric measurand pointname",
    "value": "value val tagvalue wert messwert valeur valor",
    "quality": "quality opcquality dataquality qualitycode qualityflag statuscode qualitat",
    "event": "event eventtype maintenanceevent ereignis",
    "efficiency": "efficiency repairefficiency",
}
# Column names that may mean a role. They count only if none in `_SURE` does, and the cells fit.
_LIKELY = {
    "asset": "unit id serial serialnumber serialno engine engineid specimen tag tagname name",
    "age": """usage runtime elapsed elapsedtime hours hrs cycles cycle km miles days weeks months
        years minutes seconds meter""",
    "signal": "tag sensor sensorid sensorname channel point item nodeid measurement name tagid",
    "value": "reading result measurement v",
    "quality": "status q flag",
    "event": "action worktype ordertype maintenancetype activity type status",
}
SURE_NAMES = {role: tuple(names.split()) for role, names in _SURE.items()}
LIKELY_NAMES = {role: tuple(names.split()) for role, names in _LIKELY.items()}
ROLE_OF = {name: role for role, names in SURE_NAMES.items() for name in names}

_EVENTS: dict[MaintenanceEvent, str] = {
    "replacement": """replacement replace replaced renewal renewed preventivereplacement
        exchanged austausch""",
    "failure": "failure fail failed breakdown ausfall",
    "repair": "repair repaired reparatur",
    "suspension": "suspension suspend suspended censored",
    "retire": "retire retired retirement decommissioned scrapped",
    "no_fault_found": "nofaultfound nff nodefectfound notroublefound ntf cannotduplicate",
}
_EVENT_OF = {word: event for event, words in _EVENTS.items() for word in words.split()}
# An operator's commands must use these exact words. "Acknowledged", "shelved" and "retracted" do
# not count, because plants use them for the states of work orders, alarms and cylinders.
_COMMANDS: dict[str, MaintenanceEvent] = {event: event for event in get_args(RemarkEvent)}
_COMMANDS["retract"] = "retract"
RECORD_DETAILS = {
    "retracts": ("retracts",),
    "until": ("until", "shelveduntil", "shelveuntil"),
    "note": ("note", "notes", "comment", "comments", "remark", "remarks", "bemerkung"),
    "work_order": (
        *("workorder", "workorderid", "workorderno", "workordernumber"),
        *("wonum", "aufnr"),
    ),
}
"""Column names for the fields that only a maintenance record has, in order of preference."""


class Events:
    """The words for maintenance events: the usual ones, and a plant's own."""

    def __init__(self, own: Mapping[str, str]) -> None:
        usual = _EVENT_OF | _COMMANDS
        meanings = {fold(word): usual.get(fold(event)) for word, event in own.items()}
        self._signs = {*_EVENT_OF, *meanings}
        self._meaning = usual | meanings

    def __contains__(self, word: str) -> bool:
        """Whether this word shows that a column holds events. "Note" and "shelve", say, do not."""
        return fold(word) in self._signs

    def knows(self, word: str) -> bool:
        """Whether the word is an event or a command, or is listed in `event_names`."""
        return fold(word) in self._meaning

    def meaning(self, word: str) -> MaintenanceEvent | None:
        """The event that a word stands for; None for a word that the plant file says to ignore."""
        if not self.knows(word):
            raise ValueError(
                f"the event {quoted(word)} is none of {', '.join([*_EVENTS, *_COMMANDS])}; "
                "`event_names` in the plant file can translate it"
            )
        return self._meaning[fold(word)]


def fold(name: str) -> str:
    """A name without its letter case, accents, spaces and punctuation."""
    return _fold(name[:MAX_NAME_LENGTH])


@lru_cache(maxsize=16_384)
def _fold(name: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name).casefold()))


def split_unit(name: str) -> tuple[str, str]:
    """Split a name from its bracketed unit, so that `Wear (mm)` gives `Wear` and `mm`."""
    found = _UNIT.search(name) if len(name) <= MAX_NAME_LENGTH else None
    return (name[: found.start()], found[1].strip()) if found and found.start() else (name, "")


def clean(name: str) -> str:
    """A name without padding, invisible characters and terminal colour codes."""
    if not name.isascii():
        name = unicodedata.normalize("NFC", name).replace("\xa0", " ")
    if "\x1b" in name:
        name = _COLOUR_CODE.sub("", name)
    return name.strip(_PADDING)


def quoted(value: object) -> str:
    """A value formatted for an error message, shortened if it is long."""
    if isinstance(value, list | dict):
        return "an array" if isinstance(value, list) else "an object"
    if isinstance(value, int) and value.bit_length() > 200:
        return "a huge number"
    return repr(value[:60] + "…" if isinstance(value, str) and len(value) > 60 else value)
