"""Simulated pumps that report twelve tags every second, in two of Telegraf's forms."""

import random
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from itertools import chain, count
from typing import Any

from benchmarks.stream.plants import PUMP_SIGNALS, TOMORROW, Workload, pump_table

INTERVAL = 1800
LIMITED, ALARM, READINGS_TO_CONFIRM = "velocity_h", 7.1, 3
CONFIRMING = "9.75319"
"""Only a reading that confirms an alarm has this value of the limited signal."""
LEVELS = {signal: level for signal, (level, _) in PUMP_SIGNALS.items()}
LEVELS |= {"clearance_mm": 0.5, "rpm": 1480.0, "load": 80.0, "ambient_temp": 18.0, "running": 1.0}

# The timed readings begin five minutes before an interval ends, so each pump's filters run.
_START = (TOMORROW // INTERVAL + 3) * INTERVAL - 300
_WARM_UP = range(_START - INTERVAL - 1200, _START, 150)
_GOOD = "The operation succeeded. StatusGood (0x0)"

Form = Callable[[str, int, Mapping[str, str]], list[str]]
"""An asset, a second and each tag's value → the messages."""


def _message_for_the_machine(asset: str, second: int, values: Mapping[str, str]) -> list[str]:
    fields = ",".join([f'"{name}":{value}' for name, value in values.items()])
    tags = f'{{"asset":"{asset}","host":"gateway-1","site":"north"}}'
    return [f'{{"fields":{{{fields}}},"name":"pump","tags":{tags},"timestamp":{second}}}']


def _message_for_each_tag(asset: str, second: int, values: Mapping[str, str]) -> list[str]:
    return [
        f'{{"fields":{{"Quality":"{_GOOD}","{name}":{value}}},"name":"opcua","tags":{{"asset":'
        f'"{asset}","host":"gateway-1","id":"ns=2;s={asset}.{name}"}},"timestamp":{second}}}'
        for name, value in values.items()
    ]


def _table() -> dict[str, Any]:
    table = pump_table()
    limit = {"warning": 4.5, "alarm": ALARM, "readings": READINGS_TO_CONFIRM}
    return table | {"limits": table.get("limits", {}) | {LIMITED: limit}}


def _healthy(rng: random.Random) -> dict[str, str]:
    values = {name: f"{level * rng.gauss(1, 0.02):.4f}" for name, level in sorted(LEVELS.items())}
    return values | {"running": "1"}


def _records(
    form: Form, assets: int, faults: Mapping[str, int] | None = None
) -> Iterator[tuple[str, str]]:
    """`faults` has the names of some assets, and after how many seconds each confirms an alarm."""
    rng, faults = random.Random(0), faults or {}
    names = [*faults, *map("pump-{:07d}".format, range(assets - len(faults)))]
    rng.shuffle(names)
    # Drawing each value anew would take longer than the contenders do.
    drawn = [_healthy(rng) for _ in range(5000)]
    for second in chain(_WARM_UP, count(_START)):
        for asset in names:
            values, left = rng.choice(drawn), faults.get(asset, -_START) + _START - second
            if 0 <= left < READINGS_TO_CONFIRM:
                values = values | {LIMITED: "9.5" if left else CONFIRMING}
            for message in form(asset, second, values):
                yield asset, message


def _past() -> Iterator[str]:
    """Ten days, which fill a journal. An interval's summary is no larger for more readings."""
    rng = random.Random(1)
    for second in range(_WARM_UP.start - 10 * 86_400, _WARM_UP.start, _WARM_UP.step):
        yield from _message_for_the_machine("pump", second, _healthy(rng))


def _worn(asset: str) -> str:
    (message,) = _message_for_each_tag(asset, _START, {"clearance_mm": "1.59"})
    return message


BY_MACHINE = Workload(
    "dense, by machine",
    250,
    _table,
    partial(_records, _message_for_the_machine),
    _worn,
    len(_WARM_UP),
    past=_past,
)
BY_TAG = BY_MACHINE._replace(
    name="dense, by tag", records=partial(_records, _message_for_each_tag), messages=len(LEVELS)
)
