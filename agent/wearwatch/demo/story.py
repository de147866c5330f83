"""Chooses which events the demo prints, and words them."""

from typing import NamedTuple

from wearwatch.demo.plant import SimulatedPlant
from wearwatch.demo.pump import PEAK_LOAD, PEAK_LOAD_FROM
from wearwatch.formatting import readable, span
from wearwatch.messages import Event

INTRODUCTION = (
    "Two mills have a failure history, so each of their components has a model. The pump has "
    "none, and learns its own baseline."
)


class Line(NamedTuple):
    subject: str
    kind: str
    text: str


class Story:
    """Picks the events to print: the first of each kind per asset type, and every failure."""

    def __init__(self, plant: SimulatedPlant) -> None:
        self._plant = plant
        self._told: set[tuple[str, str]] = set()
        self._last = ("", "")
        self.events = 0

    def lines(self, event: Event) -> list[Line]:
        advice, kind = event.data, event.type.removeprefix("wearwatch.")
        work = self._plant.last_work.get((advice.asset_id, advice.component))
        if kind == "asset.renewed" and work is None:
            return []
        self.events += 1
        lines = []
        if self._plant.hours >= PEAK_LOAD_FROM and self._is_first("pump", "load"):
            text = f"The load is up to {PEAK_LOAD:g}% for the first time, and vibration follows."
            lines.append(Line("pump-1", "(in the plant)", text))
        subject, text = f"{advice.asset_id} {advice.component or ''}", advice.reason
        failed = kind == "asset.renewed" and work is not None and work[0] == "failure"
        if failed:
            text = "The part failed, and a new one is in."
        elif kind == "asset.renewed" and work is not None:
            text = f"Replaced {span(max(work[1], 0), 'hours')} before it would have failed."
        # One reading can raise two events with the same reason.
        is_repeat, self._last = (subject, text) == self._last, (subject, text)
        if failed or (self._is_first(advice.asset_type, kind) and not is_repeat):
            lines.append(Line(subject, kind, text))
        return lines

    def ending(self) -> str:
        done, ledger = self._plant.done, self._plant.ledger
        counts = (
            f"In {self._plant.hours // 24} simulated days: {done['reading']} readings, "
            f"{self.events} events, {done['replacement']} parts replaced in time, "
            f"{done['failure']} failed."
        )
        if not ledger.advised:
            return f"{counts} No part has come out yet, so there is no cost to compare."
        return (
            f"{counts}\nThose parts cost {readable(ledger.advised)}, with their inspections. That "
            f"{_saving(ledger.run_to_failure - ledger.advised)} running them to failure, and "
            f"{_saving(ledger.fixed_age - ledger.advised)} replacing them at the best fixed age."
        )

    def _is_first(self, asset_type: str, kind: str) -> bool:
        is_first = (asset_type, kind) not in self._told
        self._told.add((asset_type, kind))
        return is_first


def _saving(amount: float) -> str:
    return f"saved {readable(amount)} over" if amount >= 0 else f"is {readable(-amount)} more than"
