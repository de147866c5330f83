"""A monitored part: its state, its type, and the replay of its journal into its condition."""

import math
from dataclasses import dataclass

import numpy as np
from msgspec.structs import replace

from wearwatch.messages import split_key
from wearwatch.messages.story import LogEntry
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.conversion import convert
from wearwatch.monitor.condition.fold import Fold, new_condition
from wearwatch.monitor.condition.schema import (
    Condition,
    Observation,
    decode_condition,
    encode_condition,
)
from wearwatch.monitor.journal import archive, buffer
from wearwatch.monitor.journal.archive import AGE, MEAN, RUNNING, TIME, TREND_BINS, Archive, Trend
from wearwatch.monitor.journal.entries import Interval, Record
from wearwatch.monitor.journal.journal import Journal, compressed
from wearwatch.monitor.state.schema import AssetState


def new_state(rules: CompiledType) -> AssetState:
    condition = new_condition(rules)
    return AssetState(Journal.starting_from(encode_condition(condition)), condition)


@dataclass(slots=True)
class Part:
    key: str
    state: AssetState
    rules: CompiledType
    has_logged: bool = False
    has_news: bool = False

    def fold(self) -> None:
        """Bring the condition up to date, from the last snapshot before the journal's edits."""
        state, journal = self.state, self.state.journal
        if (edited := journal.edited) is None:
            return
        buffer.empty(state, self.rules)
        blocks, (number, index) = journal.blocks, journal.last_folded
        if edited > journal.last_folded and not state.condition.provisional:
            condition, index = state.condition, index + 1
        elif edited >= journal.last_folded and journal.before_last:
            condition = self.thaw(journal.before_last)
        else:
            number, index = min(edited[0], len(blocks) - 1), 0
            while not blocks[number].snapshot:
                number -= 1
            condition = self.thaw(blocks[number].condition())

        fold, first = self._fold_onto(condition), number
        for number in range(first, len(blocks)):
            block, is_last = blocks[number], number == len(blocks) - 1
            if number > first and (block.snapshot or is_last):
                blocks[number] = block = replace(
                    block, snapshot=compressed(encode_condition(condition))
                )
            intervals = block.read()
            for at in range(index, len(intervals)):
                if is_open := is_last and at == len(intervals) - 1:
                    is_whole = _is_whole(intervals[at], condition)
                    journal.before_last = b"" if is_whole else encode_condition(condition)
                fold.apply(intervals[at], is_open)
            if block.unpacked is None and index < len(intervals):
                blocks[number] = block.packing(intervals)
            index, journal.last_folded = 0, (number, len(intervals) - 1)
        state.condition, journal.edited = condition, None

    def folded(self) -> "Part":
        """A copy of the part with its condition up to date. The original is left alone, because
        events must not depend on when someone asks for advice."""
        if self.state.journal.edited is None:
            return self
        part = Part(self.key, self.state.copy(), self.rules)
        part.fold()
        return part

    def for_advice(self) -> "Part":
        """An up-to-date copy of the part, or the part itself if its advice cannot have changed.

        That is the case while all of them are waiting to be averaged when their interval closes. An
        urgent reading, such as one at a limit, would already have advanced the part's clock.
        """
        journal, condition = self.state.journal, self.state.condition
        is_waiting = (
            condition.provisional
            and journal.edited == journal.last_folded == journal.last_place
            and journal.timed
            and (condition.clock.time or math.inf) < journal.last_interval.start
            and self.state.intake.held_since is None
        )
        return self if is_waiting else self.folded()

    def tidy(self) -> None:
        """Compress the journal, and move its expired intervals to the archive. Call `fold`
        first."""
        state, journal = self.state, self.state.journal
        if journal.is_tidy:
            return
        base = journal.blocks[0]
        if dropped := journal.tidy(self.rules):
            longer = state.archive.absorbing(dropped, self.rules, TREND_BINS)
            state.archive = replace(longer, trend=longer.trend.merged(TREND_BINS))
            jump = state.intake.clock_jump
            if jump and jump.is_long and not jump.snapshot and journal.floor[1] > jump.end:
                jump.snapshot = base.condition()

    def thaw(self, snapshot: bytes) -> Condition:
        condition = decode_condition(snapshot)
        if condition.plan_key != self.rules.plan_key:
            convert(condition, self.rules)
        return condition

    def base(self) -> Condition:
        """The condition where the journal begins."""
        return self.thaw(self.state.journal.blocks[0].condition())

    def write_log(self, entry: LogEntry) -> None:
        self.state.log = archive.write_log([*archive.read_log(self.state.log), entry])
        self.has_logged = True

    def renew_before_journal(self, record: Record) -> None:
        """Apply a renewal older than the journal, and rebuild the new life from the trend."""
        state, base = self.state, self.base()
        trend, clock = state.archive.trend, replace(base.clock)
        if record.time is not None and clock.time is not None:
            later = trend.bins[:, TIME] > record.time
            known = np.vstack([trend.bins[:, [TIME, AGE]], [clock.time, clock.age]])
            age = float(np.interp(record.time, *known.T))
        else:
            age = (record.meter or 0.0) - (clock.origin or 0.0)
            later = trend.bins[:, AGE] > age
        ended = archive.EarlierLife(record, age, trend.where(~later))
        state.archive = replace(
            state.archive.ending(ended, encode_condition(base)), trend=trend.where(later, -age)
        )
        self._fold_onto(base).record(record)
        self._rebuild(base, trend.where(later), clock.origin, clock.time, clock.trusted_meter)

    def undo_renewal_before_journal(self) -> None:
        """Take back a renewal that is older than the journal. The previous life resumes, and the
        trend recorded since the renewal is appended to it."""
        state, clock = self.state, self.base().clock
        *earlier, resumed = state.archive.earlier_lives
        before, trend = self.thaw(state.archive.before_renewal), state.archive.trend
        whole = resumed.trend + trend.where(slice(None), resumed.age)
        state.archive = Archive(whole.merged(TREND_BINS), tuple(earlier))
        # If the renewal arrived late, the saved condition already includes many of the trend's
        # bins. Do not replay those bins.
        unseen = trend.bins[:, AGE] + resumed.age > before.clock.age
        self._rebuild(before, trend.where(unseen), clock.origin, clock.time, clock.trusted_meter)

    def _rebuild(
        self,
        condition: Condition,
        trend: Trend,
        origin: float | None,
        time: float | None,
        meter: float | None,
    ) -> None:
        """Replay the trend as readings, and make the result the journal's starting condition."""
        fold = self._fold_onto(condition)
        for seen in observations_in(trend, self.rules, origin):
            fold.observe(seen)
        fold.observe(Observation(time, meter, [*self.rules.all_missing]))
        self.state.journal.replace_base(encode_condition(condition))

    def _fold_onto(self, condition: Condition) -> Fold:
        return Fold(condition, self.rules, split_key(self.key)[0])


def _is_whole(interval: Interval, condition: Condition) -> bool:
    """Whether the interval is a single reading with all the signals. If so, more input is unlikely
    to join it, and it needs no snapshot of the condition before it."""
    if condition.repeated or condition.dense or len(interval.readings) != 1:
        return False
    return len(interval.readings[0].values) == len(condition.signals)


def observations_in(trend: Trend, rules: CompiledType, origin: float | None) -> list[Observation]:
    means = trend.values(rules.signals)[:, :, MEAN].tolist()
    observations = []
    for row, values in zip(trend.bins.tolist(), means, strict=True):
        time = None if np.isnan(row[TIME]) else row[TIME]
        seen = Observation(time, None if origin is None else origin + row[AGE], values)
        if rules.running is not None:
            seen.stopped, seen.running = not row[RUNNING], (-np.inf, row[RUNNING])
        observations.append(seen)
    return observations
