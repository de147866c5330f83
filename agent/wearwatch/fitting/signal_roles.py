"""What a signal measures, as an engineer would tell from its name and its unit."""

import re
import unicodedata
from enum import StrEnum

from wearwatch.baseline.presets import PRESETS, guess_preset, is_velocity, words_of
from wearwatch.units import physical_unit


class Role(StrEnum):
    # Signals of the machine's condition. Each value is also the name of a baseline preset.
    VIBRATION = "vibration"
    IMPULSIVENESS = "impulsiveness"
    TEMPERATURE = "temperature"
    DIFFERENTIAL_PRESSURE = "differential-pressure"
    WEAR_DEBRIS = "wear-debris"
    # Operating conditions.
    SPEED = "speed"
    LOAD = "load"
    CURRENT = "current"
    POWER = "power"
    FLOW = "flow"
    AMBIENT = "ambient"
    OIL_AGE = "oil age"
    PROCESS = "process"
    DELIVERY = "delivery pressure"
    # Flags for whether the machine runs. `STATUS` and `TRIP` are less certain: a status may mean
    # something else, and a machine can stop without tripping.
    RUN_STATE = "run state"
    STOP_STATE = "stop flag"
    TRIP = "trip flag"
    STATUS = "status"
    # Signals that say nothing about the machine's condition.
    SENSOR = "about the sensor"
    COUNTER = "counter"
    SETTING = "flag or setting"
    UNKNOWN = "unknown"


CONDITION = tuple(map(Role, PRESETS))
CONTEXT = (Role.SPEED, Role.LOAD, Role.CURRENT, Role.POWER, Role.FLOW, Role.AMBIENT, Role.OIL_AGE)

_HEAT = r"\w*temp|te?mp[cf]?|\w*temperat\w*|thermo\w*|rtd|deg ?[cf]"
_AROUND = (
    r"amb|ambi[ae]n\w*|outdoor|outside|room|hall|weather|environment\w*|oat"
    r"|umgebung\w*|aussen\w*|exterieure?|exterior"
)
_INCOMING = r"inlet|intake|suction|suct|supply|incoming|nacelle|nac|process|fluid|product|medium"
_OUTGOING = r"discharge|disch|dis|outlet|out|delivery|line|system|network|air|pump"
_PARTS = r"bearings?|bear|brg|winding|wdg|stator|gearbox|casing|housing|seal|oil|lube"
_PRESSURE = r"press\w*|pres|prs|psig?|barg?|druck"
_SHAKING = r"vib\w*|\w*vib(ration)?|schwing\w*|acc|accel\w*|envelope|hfd|gse"
_SPEED = r"\w*rpm|\w*speed|spd|tacho?\w*|\w*drehzahl|vitesse|velocidade?|rotation"
_CURRENT = r"\w*current|curr?|\w*amps|amp|amper\w*|irms|\w*strom|corriente|courant"
_FLOW = r"\w*flow(rate)?|flw|gpm|lpm|s?cfm|durchfluss|volumenstrom|caudal|debit"
_STATE = r"state|status|stat|sts"
_STOPPED = r"stopped|stop|standstill|stillstand|(?<!on )off|not ?running|arret|parad[ao]"
_NO_STOP_FLAG = r"cmd|command|button|pb|request|req|e|emergency|valve|vlv|time|reason|code"
_HAS_TRIPS = rf"{_HEAT}|{_SHAKING}|{_PRESSURE}"
_METALS = (
    r"copper|cu|lead|pb|tin|sn|chrom\w*|cr|alumin\w*|al|nickel|ni|silicon|si|titanium|ti|silver|ag"
)


def _words(*alternatives: str, unless: str = "") -> str:
    """A pattern for names that hold a whole word from each of these lists, in any order."""
    wanted = "".join(rf"(?=.*\b(?:{words})\b)" for words in alternatives)
    return rf"(?!.*\b(?:{unless})\b){wanted}" if unless else wanted


# The first match wins, so "speed limit" is a setting and "high speed bearing temp" a temperature.
# The order is: these rules, the baseline presets' keywords, and then `_AFTER_CONDITION`. A word
# that may also be part of a machine's name belongs in `_AFTER_CONDITION`.
_BEFORE_CONDITION: list[tuple[Role, str]] = [
    (Role.SENSOR, _words(r"v?batt?v?|batter\w*|rssi|rsrp|rsrq|snr|sinr|lqi|linkquality|dbm")),
    (Role.SENSOR, _words(r"cpu|mcu|pcb|chip|(?<!in )(?<!out )board", _HEAT, unless=_PARTS)),
    (Role.SENSOR, _words(r"signal|link|tx|rx", r"strength|quality|level|power|pwr|info")),
    (Role.SENSOR, _words(r"(sensor|node|bias|loop) (volt\w*|supply|status|health|type|id)")),
    (Role.SENSOR, _words(r"(sampl\w*|data|report\w*) (rate|interval|period|freq\w*|count)")),
    (Role.TRIP, _words(r"tripped|(motor|mtr|pump|fan|drive|unit|^) ?trip$", unless=_HAS_TRIPS)),
    (Role.SETTING, _words(r"alarm|alm|alert|trip|tripped|warn|warning|limit|threshold|hihi")),
    (Role.SETTING, _words(r"rated|nominal|nameplate|(peak|dominant|fft) freq\w*")),
    (Role.SETTING, _words(rf"{_HEAT}|{_SHAKING}", rf"({_STATE}|quality|ok|valid|unit)$")),
    (Role.COUNTER, _words(r"totali[sz]er|flow total|total flow")),
    (Role.PROCESS, _words(r"set ?point|setting|setpt|soll\w*|(sp|ref|reference|target|demand)$")),
    (Role.AMBIENT, _words(rf"{_AROUND}|env|ext", _HEAT, unless=_PARTS)),
    (Role.AMBIENT, rf"(t )?({_AROUND})( t| [cf])?$|t?amb$|air ({_HEAT})\b|({_HEAT}) air$"),
    (Role.AMBIENT, _words(r"(umgebungs|aussen|raum|amb|ambient|room|outdoor|outside)temp\w*")),
    (Role.PROCESS, _words(_INCOMING, _HEAT, unless=f"{_PARTS}|motor|mtr")),
    (Role.TEMPERATURE, _words(_HEAT) + "|" + _words("^t|t$", _PARTS)),
    (Role.VIBRATION, _words(_SHAKING) + "|" + _words("env|hf", f"{_PARTS}|de|nde") + "|g e$"),
    (Role.WEAR_DEBRIS, _words(_METALS, r"ppm|mg kg") + f"|(oil |wear )?({_METALS})$"),
    (Role.OIL_AGE, _words(r"oil|lube|lubricant|fluid", r"hours?|hrs?|age|time|km|miles|days")),
    (Role.OIL_AGE, _words(r"oil(hours|hrs|age)")),
    (Role.FLOW, _words(_FLOW)),
]
_AFTER_CONDITION: list[tuple[Role, str]] = [
    (Role.COUNTER, _words(r"counter|f?cnt|ctr|seq|sequence|uptime|starts|odometer|heartbeat")),
    (Role.COUNTER, _words(r"message|msg|packet|frame|start|boot|cycle|row", r"count|no|number")),
    (Role.COUNTER, _words(r"hours|hrs|hour ?meter|run ?(time|hours)|(running|operating|on) time")),
    (Role.COUNTER, _words(r"energy|[km] ?wh|cycles|betriebsstunden|^(count|index)$")),
    (Role.PROCESS, _words(r"wind(speed)?|humid\w*|hum|rh$|baro\w*|dew ?point")),
    (Role.PROCESS, _words(r"valve|vlv|damper|vane|igv|pitch", r"position|pos|open\w*|angle|pct")),
    (Role.PROCESS, _words(r"volt\w*|spannung|pf|cos ?phi|power factor|reactive|k?var")),
    (Role.PROCESS, _words(r"line|grid|mains|supply|net", r"freq\w*|hz")),
    (Role.PROCESS, _words(rf"{_INCOMING}|{_AROUND}|header", _PRESSURE, unless=_PARTS)),
    (Role.DELIVERY, _words(_OUTGOING, _PRESSURE, unless=_PARTS)),
    (Role.DELIVERY, rf"({_PRESSURE})( (bar|psi|kpa)g?| avg)?$"),
    (Role.PROCESS, _words(r"tank|well|reservoir", r"level|lvl", unless=_PARTS)),
    (Role.PROCESS, _words(r"cmd|command|sp|ref|target|demand", rf"{_SPEED}|freq\w*|hz")),
    (Role.STOP_STATE, _words(rf"({_STOPPED})( ({_STATE}|fbk?|flag|ind))?$", unless=_NO_STOP_FLAG)),
    (Role.RUN_STATE, _words(r"(\w*running|run|on|on ?off|laeuft|lauft|marcha?e?)$", unless="not")),
    (Role.RUN_STATE, _words(r"run|running|on off", rf"{_STATE}|fbk?|feedback|flag|ind|signal")),
    (Role.RUN_STATE, _words(r"run(state|status|fb)|in (operation|service|betrieb)|is operating")),
    # "Current imbalance" is a symptom, but the rules below would take it for an operating
    # condition. Mark such names as unknown, since unknown signals are monitored for faults.
    (Role.UNKNOWN, _words(r"(im|un)balance|ripple|thd|leak\w*|increase|deviation|sideband\w*")),
    (Role.CURRENT, _words(r"(current|amps)$")),
    (Role.SPEED, _words(_SPEED) + "|n (motor|shaft|ist)$"),
    (Role.SPEED, _words(r"vfd|vsd|drive|inverter|inv|output|out|motor|mtr", r"freq\w*|hz")),
    (Role.CURRENT, _words(_CURRENT, unless=_STATE)),
    (Role.CURRENT, r"(motor|mtr|drive|phase|l) a$|(motor |mtr )?i( ?[abcl]| rms| avg| motor)?$"),
    (Role.POWER, _words(r"\w*power|pwr|k ?w|watts?|\w*leistung|potencia|puissance")),
    (Role.LOAD, _words(r"\w*load|loaded|loading|torque|trq|throttle|duty|throughput|tph")),
    (Role.LOAD, _words(r"feed( rate)?$|drehmoment|auslastung|carga|tonnage|production")),
    (Role.STATUS, _words(rf"{_STATE}|mode|active|enabled?|operating$|betrieb|estado")),
    (Role.SENSOR, _words(r"(lora\w*|radio|wifi|sf|dr|lat|lon|lng|fw|serial|mac|mem|hops?)$")),
    (Role.SENSOR, _words(r"spreading|f ?port|bandwidth|firmware|version|vcc|vdd|odr|qos|packets?")),
    (Role.SENSOR, _words(r"cpu|heap|memory|latency|retries|latitude|longitude|gps|timestamp")),
    (Role.SETTING, _words(r"(fault|error|err|code|flag|quality|id|cmd|command|channel)$")),
    (Role.PROCESS, _words(r"freq|frequency|hz")),
]
# Matches an ISA-5.1 instrument tag such as TT-101. Its first letters say what it measures.
_INSTRUMENT = re.compile(r"(?<![A-Za-z])(T|V|PD|S|I|J|F)(?:I?T|IC?|(?<!F)E)[-_ ]?\d{2}")
_BY_LETTER = {
    "T": Role.TEMPERATURE,
    "V": Role.VIBRATION,
    "PD": Role.DIFFERENTIAL_PRESSURE,
    "S": Role.SPEED,
    "I": Role.CURRENT,
    "J": Role.POWER,
    "F": Role.FLOW,
}
_BY_DIMENSION = {
    "temperature": Role.TEMPERATURE,
    "acceleration": Role.VIBRATION,
    "current": Role.CURRENT,
    "power": Role.POWER,
    "flow": Role.FLOW,
    "torque": Role.LOAD,
    "voltage": Role.PROCESS,
}


def role_of(signal: str, unit: str = "") -> Role:
    known = physical_unit(unit)
    dimension = known.dimension.removesuffix("pk").removesuffix("pp") if known else ""
    words = _plain_words(signal, unit)
    if dimension == "temperature":
        words = f"{words} temp"
    role, preset = _first_match(_BEFORE_CONDITION, words), guess_preset(signal)
    if role is Role.VIBRATION and preset == "impulsiveness":
        return Role.IMPULSIVENESS
    if role:
        return role
    if is_velocity(signal, unit):
        return Role.VIBRATION
    by_name = _first_match(_AFTER_CONDITION, words)
    by_unit = Role.SPEED if unit.lower() in ("rpm", "1/min") else _BY_DIMENSION.get(dimension)
    # "RMS" and "peak" suggest vibration, unless the name or unit shows another quantity, such as a
    # current.
    if preset and not (preset == "vibration" and (by_name in CONTEXT or by_unit in CONTEXT)):
        return Role(preset)
    instrument = _INSTRUMENT.search(signal)
    return by_name or by_unit or (_BY_LETTER[instrument[1]] if instrument else Role.UNKNOWN)


def _plain_words(signal: str, unit: str) -> str:
    if unit:
        signal = re.sub(rf"[(\[]\s*{re.escape(unit)}\s*[)\]]", " ", signal)
    letters = unicodedata.normalize("NFKD", signal.replace("ß", "ss"))
    return words_of("".join(c for c in letters if not unicodedata.combining(c)))


def _first_match(rules: list[tuple[Role, str]], words: str) -> Role | None:
    return next((role for role, pattern in rules if re.match(pattern, words)), None)
