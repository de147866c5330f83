"""The monitor, which turns inputs into states and events with no I/O, clock or randomness."""

from collections.abc import Container, Iterable, Iterator, Mapping
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

from wearwatch.messages import Advice, Input
from wearwatch.messages.story import Story
from wearwatch.monitor import view
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.decisions import timers
from wearwatch.monitor.decisions.current import Explanation, explain, settle
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.part import Part
from wearwatch.monitor.peers import PeerFeed, sources_of
from wearwatch.monitor.routing import TypeIndex
from wearwatch.monitor.sample import Sample, SampleTable
from wearwatch.monitor.state.schema import AssetState
from wearwatch.monitor.step import Step
from wearwatch.monitor.story import story_of
from wearwatch.plant import Plant

States = Mapping[str, AssetState]


class Monitor:
    """Turns readings and maintenance records into advice and events.

    The monitor stores nothing itself. You keep the states in a dict that starts empty, and after
    each call you run `states.update(outcome.states)`. An asset's events depend only on the
    sequence of its own inputs and of its `peers`' inputs. It makes no difference how you divide
    that sequence between calls.

    Args:
        plant: The plant, from `load_plant`, `parse_plant` or `fit`.

    Method args:
        states: The state of each part so far. The key is the asset id, followed for a component by
            the character U+001F and its name. The mapping is not changed.
    """

    def __init__(self, plant: Plant) -> None:
        self.plant = plant
        self._types = TypeIndex(plant, ZoneInfo(plant.time_zone))
        self._peers = sources_of(self._types)

    def peer_feed(self) -> PeerFeed | None:
        """A new feed of peers' temperatures; None if the plant has no peers. Internal."""
        return PeerFeed(self._peers) if self._peers else None

    def step(self, states: States, inputs: Iterable[Input], *, plan: bool = True) -> Outcome:
        """Apply inputs to the states, and return the `Outcome`.

        Args:
            inputs: `Reading` and `MaintenanceRecord` objects, in the order of their arrival.
            plan: If false, the states are updated but no advice is made. That is quicker when you
                need only the final advice, which `advise` then gives.
        """
        step = Step(self._types, states, plan, feed=self.peer_feed())
        step.process(inputs)
        return _settled(step) if plan else step.outcome

    def step_in_place(
        self,
        states: States,
        inputs: Iterable[Input | Sample | SampleTable],
        *,
        plan: bool = True,
        routed: bool = False,
    ) -> Outcome:
        """Like `step`, but edits the states in place. Call `settle` to update the advice. Internal.

        Set `routed` if the inputs already include the copies of each asset's peers' values.
        """
        feed = None if routed else self.peer_feed()
        return Step(self._types, states, plan, in_place=True, feed=feed).process(inputs)

    def settle(self, states: States) -> Outcome:
        """Bring the advice of these states up to date, in place. Internal to wearwatch."""
        step = Step(self._types, states, plan=True, in_place=True)
        for key, state, rules in self._covered(states):
            if not state.is_settled:
                step.open(key, state, rules)
        return _settled(step)

    def refresh(self, states: States) -> Outcome:
        """Apply a changed plant file to the states now. Otherwise each waits for its next input."""
        step = Step(self._types, states, plan=True)
        for key, state, rules in self._covered(states):
            if state.condition.plan_key != rules.plan_key:
                step.open(key, state, rules)
        return _settled(step)

    def tick(self, states: States, now: datetime, busy: Container[str] = ()) -> Outcome:
        """Report overdue inspections, silent sensors and shelved alarms whose time is up.

        The monitor has no clock, so call this from time to time.

        Args:
            now: The present time. A time with no zone is taken as UTC.
            busy: The keys of parts that may still have inputs waiting, as when catching up on a
                backlog. They are judged at the time of their latest input, and not at `now`.
        """
        step = Step(self._types, states, plan=True)
        seconds = now.replace(tzinfo=now.tzinfo or UTC).timestamp()
        for key, state, rules in self._covered(states):
            if state.condition.plan_key != rules.plan_key:
                continue
            until = min(seconds, view.last_input_time(state) or 0.0) if key in busy else seconds
            for timer in timers.expired(Part(key, state, rules), until):
                part = step.open(key, state, rules)
                step.outcome.events.append(timers.report(part, timer))
        return _settled(step)

    def advise(
        self, asset_id: str, state: AssetState | None = None, horizon: float | None = None
    ) -> Advice:
        """Return the current `Advice` for one part.

        Args:
            asset_id: The part's key in `states`.
            state: The part's state. Without one, the advice is for a new part.
            horizon: If given, the advice also has the mean remaining life, capped at this duration.
        """
        return self.explain(asset_id, state, horizon).advice

    def explain(
        self, asset_id: str, state: AssetState | None = None, horizon: float | None = None
    ) -> Explanation:
        """Return the advice with the curves behind it, for charts. Internal to wearwatch."""
        return explain(self._copy(asset_id, state), horizon)

    def story(self, asset_id: str, state: AssetState) -> Story:
        """Return the part's trend, log and earlier lives. Internal to wearwatch."""
        return story_of(self._copy(asset_id, state))

    def _copy(self, key: str, state: AssetState | None) -> Part:
        rules = self._types.of_part(key)
        if rules is None:
            raise KeyError(f"no type in the plant file covers the asset {key!r}")
        return Step(self._types, {}, plan=False).open(key, state, rules)

    def _covered(self, states: States) -> Iterator[tuple[str, AssetState, CompiledType]]:
        for key, state in states.items():
            if (rules := self._types.of_part(key)) is not None:
                yield key, state, rules


def _settled(step: Step) -> Outcome:
    for part in step.parts.values():
        if not part.state.is_settled:
            settle(part, step.outcome)
    return step.outcome
