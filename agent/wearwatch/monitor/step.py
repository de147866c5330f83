"""One call of the monitor, which applies each input to its parts and raises any events."""

from collections.abc import Iterable, Mapping
from dataclasses import replace

from wearwatch.messages import EventType, Input, MaintenanceRecord, part_key, split_key
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.condition.fold import describe_error
from wearwatch.monitor.decisions.announcer import Announcer
from wearwatch.monitor.decisions.current import explain, publish_again
from wearwatch.monitor.decisions.late_alarms import late_alarm_in
from wearwatch.monitor.intake import quiet
from wearwatch.monitor.intake.effect import RESENT, Effect
from wearwatch.monitor.intake.readings import enter_reading
from wearwatch.monitor.intake.records import enter_record
from wearwatch.monitor.intake.retraction import retract
from wearwatch.monitor.journal import buffer
from wearwatch.monitor.journal.archive import read_log
from wearwatch.monitor.outcome import Outcome, Rejection
from wearwatch.monitor.part import Part, new_state
from wearwatch.monitor.peer_table import HOUR, PeerTable
from wearwatch.monitor.peers import PeerFeed
from wearwatch.monitor.plant_change import follow_plant_file
from wearwatch.monitor.refusal import Refusal
from wearwatch.monitor.routing import Measured, TypeIndex, route
from wearwatch.monitor.sample import Sample, SampleTable, sample_of
from wearwatch.monitor.state.schema import AssetState

Item = Sample | MaintenanceRecord
_ITEMS = (Sample, MaintenanceRecord)
_ALARM_LEVELS = {"warning": 1, "alarm": 2}
# Cap the measuring points per asset, because the asset's records are applied to every point.
_MOST_POINTS = 1000


class Step:
    def __init__(
        self,
        types: TypeIndex,
        states: Mapping[str, AssetState],
        plan: bool,
        in_place: bool = False,
        feed: PeerFeed | None = None,
    ) -> None:
        """`feed` copies values between peers. Omit it if the inputs already include the copies."""
        self.outcome = Outcome()
        self.parts: dict[str, Part] = {}
        """The parts that this step has touched."""
        self._types = types
        self._stored = states
        self._plan = plan
        self._in_place = in_place
        self._feed = feed
        self._room = types.plant.max_assets - len(states)

    def process(self, inputs: Iterable[Input | Sample | SampleTable]) -> Outcome:
        outcome, of_asset = self.outcome, self._types.of_asset
        for position, given in enumerate(inputs):
            if isinstance(given, SampleTable):
                self._buffer_quiet(given)
                continue
            item = given if isinstance(given, _ITEMS) else sample_of(given)
            if isinstance(item, Sample) and item.peer is not None:
                self._store_peer_value(item)
                continue
            if self._feed is not None and isinstance(item, Sample):
                for news in self._feed.of_reading(item):
                    self._store_peer_value(news)
            key = item.asset_id
            types = of_asset(key)
            try:
                if item.component is None and len(types) == 1 and None in types:
                    state = outcome.states.get(key) or self._stored.get(key)
                    if state is None or not state.points:
                        outcome.ignored += not self._apply(key, state, types[None], item)
                        continue
                self._apply_to_parts(types, item)
            except Refusal as refusal:
                outcome.rejections.append(Rejection(position, refusal.cause, str(refusal)))
        outcome.logged = [key for key, part in self.parts.items() if part.has_logged]
        outcome.only_told = outcome.states.keys() - self.parts.keys()
        outcome.only_quiet = {
            key
            for key, part in self.parts.items()
            if part.state.journal.buffer and not part.has_news
        }
        return outcome

    def open(self, key: str, stored: AssetState | None, rules: CompiledType) -> Part:
        """Return the part ready to edit: copied if need be, and matching the current plant file."""
        if (part := self.parts.get(key)) is not None:
            return part
        if stored is not None and not self._in_place:
            stored = stored.copy()
        self.outcome.states[key] = state = stored or new_state(rules)
        self.parts[key] = part = Part(key, state, rules)
        if state.condition.plan_key != rules.plan_key:
            state.is_settled = False
            self.outcome.resent += buffer.empty(state, rules=None)
            try:
                rebuilt = follow_plant_file(part)
            except Exception as error:
                self._quarantine(part, describe_error(error))
                return part
            self.outcome.rebuilt += rebuilt
            remark = "the model changed, so its state was rebuilt from the part's readings"
            if state.announced.action is not None:
                self._react(part, bool(state.announced.plan_key), remark=remark if rebuilt else "")
        return part

    def _current(self, key: str) -> AssetState | None:
        return self.outcome.states.get(key) or self._stored.get(key)

    def _measured(self, asset_id: str) -> Measured:
        whole = self._current(asset_id)
        return (
            Measured(whole.intake.readings_seen > 0, whole.points, whole.only_points)
            if whole
            else Measured()
        )

    def _buffer_quiet(self, readings: SampleTable) -> None:
        """Buffer the table's first rows, up to one that could raise an event. Does nothing if a
        part is new, or if its state predates a change to the plant file."""
        types, parts = self._types.of_asset(readings.asset_id), []
        try:
            routes = route(readings, types, self._measured(readings.asset_id))
        except Refusal:
            return
        for component, key in routes:
            rules, state = types.get(component) or types[None], self._current(key)
            if state is None or state.condition.plan_key != rules.plan_key:
                return
            parts.append(self.open(key, state, rules))
        given = readings.table
        self.outcome.resent += quiet.buffer_table(parts, readings)
        if self._feed is not None:
            buffered = replace(readings, table=given[: len(given) - len(readings)])
            for _, news in self._feed.of_table(buffered):
                self._store_peer_value(news)

    def _store_peer_value(self, news: Sample) -> None:
        """Store a peer's value, if it is from a later hour than the part's first reading."""
        key, value = part_key(news.asset_id, news.component), news.peer
        self.outcome.from_peers += 1
        state, rules = self._current(key), self._types.of_part(key)
        if value and state and rules and state.intake.first_time < value.time // HOUR * HOUR:
            if not (self._in_place or key in self.outcome.states):
                state = state.copy()
            self.outcome.states[key] = state
            state.peers = state.peers or PeerTable()
            state.peers.add(value, always_runs=not rules.run_signal)

    def _apply_to_parts(self, types: Mapping[str | None, CompiledType], item: Item) -> None:
        """Apply the input to each of its parts, even if one refuses it; then raise any refusal."""
        used, refusals = False, []
        for component, key in route(item, types, self._measured(item.asset_id)):
            rules, state = types.get(component) or types[None], self._current(key)
            try:
                if state is None and component not in types and not _is_foreign(item, rules):
                    state = self._add_point(key, rules)
                used |= self._apply(key, state, rules, item)
            except Refusal as refusal:
                # Inputs for the whole machine keep coming after one component has been retired.
                if refusal.cause == "retired" and item.component is None:
                    used = True
                else:
                    refusals.append(refusal)
        # A retraction for the whole machine is valid if it matches an entry of any one part.
        if refusals := [each for each in refusals if not (used and each.cause == "unmatched")]:
            raise refusals[0]
        self.outcome.ignored += not used

    def _add_point(self, key: str, rules: CompiledType) -> AssetState:
        """Add a measuring point. If the asset has no readings of its own, the point inherits the
        asset's maintenance records."""
        asset_id, point = split_key(key)
        assert point is not None
        stored = self._current(asset_id)
        if stored is not None and len(stored.points) >= _MOST_POINTS:
            reason = f"the asset {asset_id!r} already has {len(stored.points)} measuring points"
            raise Refusal("too_many_assets", reason)
        self._claim_room(1 + (stored is None))
        whole = self.open(asset_id, stored, rules).state
        whole.points += (point,)
        whole.only_points = whole.only_points or not whole.intake.readings_seen
        whole.is_settled = False
        state = self.open(key, None, rules).state
        if whole.only_points:
            shared = whole.copy()
            state.journal, state.condition, state.log = shared.journal, shared.condition, shared.log
        return state

    def _claim_room(self, count: int) -> None:
        if self._room < count:
            most = self._types.plant.max_assets
            raise Refusal("too_many_assets", f"there are already {most:,} assets (max_assets)")
        self._room -= count

    def _apply(self, key: str, state: AssetState | None, rules: CompiledType, item: Item) -> bool:
        """Apply the input to one part. Returns False if it holds none of that part's signals."""
        if _is_foreign(item, rules):
            return False
        if state is None:
            self._claim_room(1)
        part = self.parts.get(key) or self.open(key, state, rules)
        part.state.is_settled = False
        try:
            if isinstance(item, Sample):
                self._read(part, item)
            else:
                self._record(part, item)
        except Refusal:
            raise
        except Exception as error:
            self._quarantine(part, describe_error(error))
            raise _refusal(part.state) from None
        return True

    def _read(self, part: Part, reading: Sample) -> None:
        state = part.state
        try:
            effect = enter_reading(part, reading, self.outcome)
        except Refusal as refusal:
            if refusal.cause != "retracted":
                state.intake.refused += 1
                state.intake.refused_as = refusal.cause
                self._react_to_reading(part, late_alarm_in(part, reading))
            raise
        was_refused, state.intake.refused = state.intake.refused, 0
        remark = effect.remark
        if state.intake.late_run and not remark and effect is not RESENT:
            remark = late_alarm_in(part, reading)
        if effect.is_news or was_refused or remark:
            self._react_to_reading(part, remark)
        # The refused reading stays in the journal, in case the cause of the refusal is retracted.
        if state.quarantine or (state.condition.retired and not state.intake.late_run):
            raise _refusal(state)

    def _react_to_reading(self, part: Part, remark: str) -> None:
        self._react(part, bool(remark), "wearwatch.sensor.suspect" if remark else None, remark)

    def _record(self, part: Part, record: MaintenanceRecord) -> None:
        state, rules, event = part.state, part.rules, record.event
        self.outcome.resent += buffer.empty(state, None if event == "retract" else rules)
        part.fold()
        was_retired, lives = state.condition.retired, state.condition.lives
        if event == "retract":
            effect, state.quarantine = Effect(True, retract(part, record)), ""
        else:
            alarm = explain(part).advice.alarm if event in ("acknowledge", "shelve") else None
            level_seen = _ALARM_LEVELS[alarm.level] if alarm else 0
            effect = enter_record(part, record, level_seen, self.outcome)
        if not effect.is_news:
            return
        part.fold()
        is_renewed = state.condition.lives > lives and rules.renews(event)
        if is_renewed or event == "retire":
            state.quarantine = ""
        remark = effect.remark
        if event == "retract" and state.condition.lives < lives and not _is_still_renewed(part):
            # Whoever acted on the renewal must hear that it is retracted, even if no work is due.
            remark = remark or "the record that ended the part's life has been taken back"
        is_major = event not in ("suspension", "note", "acknowledge", "shelve")
        self._react(part, is_major, "wearwatch.asset.renewed" if is_renewed else None, remark)
        if event == "retract":
            # Whoever sent the retraction is waiting to see the result, so publish the advice even
            # if it is unchanged.
            publish_again(part)
        elif (was_retired and state.condition.retired and event not in ("retire", "note")) or (
            state.quarantine and event != "note"
        ):
            raise _refusal(state)

    def _react(
        self, part: Part, is_major: bool, first: EventType | None = None, remark: str = ""
    ) -> None:
        """Update the condition from the journal's edits, and raise any events that are now due."""
        state, part.has_news = part.state, True
        part.fold()
        part.tidy()
        if state.condition.error and not state.quarantine:
            self._quarantine(part, state.condition.error)
        if not self._plan or state.quarantine or state.condition.retired or state.only_points:
            return
        try:
            if is_major:
                Announcer(part, self.outcome).announce(first, remark)
            else:
                Announcer(part, self.outcome).review()
        except Exception as error:
            self._quarantine(part, describe_error(error))

    def _quarantine(self, part: Part, error: str) -> None:
        """Stop monitoring a part that raised an error, so that the worker and others carry on."""
        part.state.quarantine = error
        Announcer(part, self.outcome).announce_quarantine()


def _is_still_renewed(part: Part) -> bool:
    """Whether the last renewal in the log is still valid, as when it replaces a retracted one."""
    kinds = ["replacement", "failure"] if part.rules.renews("failure") else ["replacement"]
    renewals = [entry for entry in read_log(part.state.log) if entry.kind in kinds]
    return bool(renewals) and not renewals[-1].retracted


def _is_foreign(item: Item, rules: CompiledType) -> bool:
    """Whether the input is a reading that holds only signals that the type does not read."""
    if not isinstance(item, Sample) or not rules.watched_count or not (item.values or item.bad):
        return False
    return rules.signal_set.isdisjoint(item.values) and rules.signal_set.isdisjoint(item.bad)


def _refusal(state: AssetState) -> Refusal:
    if state.condition.retired:
        return Refusal("retired", "the asset is retired; a replacement record brings it back")
    return Refusal("quarantined", f"the asset is quarantined: {state.quarantine}")
