"""The detector that compares a part's signals with what they read when it was new."""

import math

from msgspec import msgpack

from wearwatch.baseline import conversion
from wearwatch.baseline.track import NORMAL
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.held_values import last_value, repeat_value
from wearwatch.monitor.condition.schema import BaselineTrack, Condition, Observation
from wearwatch.monitor.condition.sensor_checks import plausible_values
from wearwatch.monitor.detectors.base import Finding
from wearwatch.monitor.journal.entries import Record
from wearwatch.policies.base import Decision

_SET_ASIDE = "baseline "
# After someone has inspected a part that is off its baseline, the next inspection is due within
# this share of the learning period.
_NEXT_VISIT_SHARE = 0.1
# A departure counts as clearly worse when its distance from the baseline grows by this factor.
_WORSE_FACTOR = 1.5
# Each further signal that leaves its baseline adds this to the defect's score, `excess`. A rise of
# 1 means clearly worse, so 2 is enough even if the first signal has improved a little.
_ANOTHER_SIGNAL = 2.0


class BaselineDetector:
    field = "baseline"

    def adopt(self, condition: Condition, rules: CompiledType) -> bool:
        old, wanted = condition.baseline, rules.baseline
        if old and wanted and (old.signals, old.context) == (wanted.signals, wanted.context):
            return False
        earlier = {
            name: msgpack.decode(stored, type=BaselineTrack)
            for name, stored in condition.set_aside.items()
            if name.startswith(_SET_ASIDE)
        }
        if old and (wanted is None or not conversion.keeps_all(old.signals, old.context, wanted)):
            condition.set_aside[f"{_SET_ASIDE}{old.signals} {old.context}"] = msgpack.encode(old)
        if wanted is None:
            condition.baseline = None
            return False
        sources = [
            (each.signals, each.context, each.state) for each in (old, *earlier.values()) if each
        ]
        state = conversion.convert(sources, wanted)
        condition.baseline = BaselineTrack(wanted.signals, wanted.context, state)
        for name, each in earlier.items():
            if conversion.keeps_all(each.signals, each.context, wanted):
                del condition.set_aside[name]
        return old is None or any(name not in condition.set_aside for name in earlier)

    def rescale(self, condition: Condition, factor: float) -> None:
        if condition.baseline:
            conversion.rescale_ages(condition.baseline.state, factor)
        for name, stored in condition.set_aside.items():
            if name.startswith(_SET_ASIDE):
                track = msgpack.decode(stored, type=BaselineTrack)
                conversion.rescale_ages(track.state, factor)
                condition.set_aside[name] = msgpack.encode(track)

    def update(self, condition: Condition, rules: CompiledType, seen: Observation) -> None:
        if rules.baseline is None or condition.baseline is None or seen.is_partial:
            return
        if not seen.is_steady:
            return
        values = plausible_values(condition, rules, seen.values)
        watched = [
            repeat_value(condition, rules, rules.signals[at], seen.time)
            if math.isnan(values[at])
            else values[at]
            for at in rules.baseline_at
        ]
        context = [
            last_value(condition, rules.signals[at]) if math.isnan(values[at]) else values[at]
            for at in rules.baseline_context_at
        ]
        state, age = condition.baseline.state, condition.clock.age
        rules.baseline.update(state, age, watched, context, seen.time, seen.ranges, seen.peers)

    def on_maintenance(self, condition: Condition, rules: CompiledType, record: Record) -> None:
        if condition.baseline and record.event == "no_fault_found":
            condition.baseline.state.accept()
        elif condition.baseline:
            condition.baseline.state.after_repair()

    def level(self, condition: Condition, rules: CompiledType) -> int:
        return baseline_level(condition)

    def excess(self, condition: Condition, rules: CompiledType) -> float:
        if rules.baseline is None or condition.baseline is None:
            return 0.0
        departed = [s for s in rules.baseline.view(condition.baseline.state).signals if s.departed]
        changes = [
            abs(each.current - each.expected) / (each.high - each.expected)
            for each in departed
            if each.high > each.expected
        ]
        return math.log(max([1.0, *changes]), _WORSE_FACTOR) + _ANOTHER_SIGNAL * len(departed[1:])

    def assess(self, condition: Condition, rules: CompiledType) -> Finding | None:
        if rules.baseline is None or condition.baseline is None:
            return None
        state, age = condition.baseline.state, condition.clock.age
        found = rules.baseline.assess(state, age)
        within, overdue_by = found.next_inspection_in, found.overdue_by
        if within is not None and condition.visited_at > state.departed_at:
            again = condition.visited_at + _NEXT_VISIT_SHARE * rules.baseline.learn_for
            within = max(within, min(again - age, found.replace_in or math.inf))
            overdue_by = min(overdue_by, max(age - again, 0.0))
        decision = Decision(found.action, found.grounds, within, found.replace_in)
        return Finding(decision, found.life, overdue_by=overdue_by)


def baseline_level(condition: Condition) -> int:
    """Convert the baseline's `Level` to an alarm level. Learning counts as normal."""
    level = condition.baseline.state.level if condition.baseline else NORMAL
    return level - NORMAL if level > NORMAL else 0
