"""Quality flags: OPC DA codes, OPC UA status codes, and their names."""

import re
from collections.abc import Iterable
from functools import lru_cache

from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.numbers import BAD, Above, Below, parse_number, parse_value

_LONGEST = 200
_HEXADECIMAL = re.compile(r"0x([0-9a-f]{1,8})\b", re.IGNORECASE)
_GOOD_WORDS = ("good", "statusgood", "ok", "valid", "true", "gut")
_BAD_WORDS = ("statusbad", "statusuncertain", "false", "notok", "nok", "suspect", "schlecht")
_DA_MASK = _DA_GOOD = 0xC0
_DA_UNDEFINED = 0x80
_PERCENT_GOOD = 100
_LARGEST_DA = 0xFFFF
_UA_SEVERITY = 0xC000_0000
_UA_INFO_TYPE, _UA_DATA_VALUE = 0x0C00, 0x0400
_UA_LIMIT_BITS = 0x0300
_UA_LIMITS: dict[int, type[Above | Below]] = {0x0100: Below, 0x0200: Above}
# Uncertain_SensorNotAccurate and Uncertain_EngineeringUnitsExceeded: the sensor is at a limit.
_UA_AT_LIMIT = (0x4093, 0x4094)


class Quality:
    """Interprets quality flags by OPC's rules, or by the plant file's list of `good` flags."""

    def __init__(self, good: Iterable[int | str] | None) -> None:
        self._good = None if good is None else set(map(_key, good))
        self._is_simply_good = lru_cache(1024, typed=True)(self._is_good_and_no_bound)

    def is_simply_good(self, flag: object, is_opc_ua: bool) -> bool:
        """A fast, cached test that a flag is good. If it is False, ask `is_good` and `limit_of`."""
        is_short = isinstance(flag, int) or (isinstance(flag, str) and len(flag) < _LONGEST)
        return is_short and self._is_simply_good(flag, is_opc_ua)

    def _is_good_and_no_bound(self, flag: object, is_opc_ua: bool) -> bool:
        is_bound = is_opc_ua and self.limit_of(flag)
        return not is_bound and self.is_good(flag, False, is_opc_ua) is not False

    def is_good(self, flag: object, zero_is_good: bool, is_opc_ua: bool = False) -> bool | None:
        """Whether a flag means good; None if it is unknown. 0 is bad in OPC DA and good in OPC UA.

        Unless `is_opc_ua` is set, a 16-bit code may come from either standard.
        """
        if isinstance(flag, dict):
            flag, is_opc_ua = flag.get("Code", flag.get("Symbol", 0)), True
        if flag is None or flag == "":
            return True
        key = _key(flag)
        if self._good is not None:
            return key in self._good
        if isinstance(key, str):
            if key.startswith(_GOOD_WORDS):
                return True
            return False if key.startswith(_BAD_WORDS) or parse_value(key) == BAD else None
        if is_opc_ua or not 0 <= key <= _LARGEST_DA:
            return not key & _UA_SEVERITY
        zero_is_good = zero_is_good or "0x" in str(flag)
        if key == 0 or (zero_is_good and key & _UA_INFO_TYPE == _UA_DATA_VALUE):
            return zero_is_good
        # The code 1 means good in some historians and bad in others, so it is unknown.
        if key == 1 or key & _DA_MASK == _DA_UNDEFINED:
            return None
        return key & _DA_MASK == _DA_GOOD or key == _PERCENT_GOOD

    def limit_of(self, status: object) -> type[Above | Below] | None:
        """Return `Above` or `Below` if an OPC UA status says that the sensor is at its limit."""
        code = status.get("Code") if isinstance(status, dict) else status
        if self._good is not None or not isinstance(code, int):
            return None
        is_usable = not code & _UA_SEVERITY or code >> 16 in _UA_AT_LIMIT
        has_limit_bits = code & _UA_INFO_TYPE == _UA_DATA_VALUE
        return _UA_LIMITS.get(code & _UA_LIMIT_BITS) if is_usable and has_limit_bits else None


def code_of(flag: str) -> int | None:
    key = _key(flag)
    return key if isinstance(key, int) else None


def _key(flag: object) -> int | str:
    if isinstance(flag, int) and not isinstance(flag, bool):
        return flag
    text = "" if isinstance(flag, list | dict) else str(flag)[:_LONGEST]
    if code := _HEXADECIMAL.search(text):
        return int(code[1], 16)
    number = parse_number(text)
    return int(number) if number is not None and number.is_integer() else fold(text)
