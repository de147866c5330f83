"""Shows what a new plant file would do to each part, by converting a copy of the part's state."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from wearwatch.messages import Advice
from wearwatch.monitor import AssetState, Monitor


class Effect(NamedTuple):
    key: str
    asset_type: str | None
    """The part's type in the new plant file, or None if that file does not cover the part."""
    keeps: str
    """How much of what has been learned about the part is kept, in words for the user."""
    before: Advice | None
    after: Advice | None
    error: str = ""
    """The error that would stop this part from being monitored under the new plant file."""
    unwatched: tuple[str, ...] = ()
    """The signals that the part's type would no longer watch."""

    @property
    def ends_alarm(self) -> bool:
        return bool(self.before and self.before.alarm and not (self.after and self.after.alarm))

    @property
    def changes_advice(self) -> bool:
        return _essentials(self.before) != _essentials(self.after)


def effects(old: Monitor, new: Monitor, states: Mapping[str, AssetState]) -> Iterator[Effect]:
    """Yield the effect on each part that the change affects.

    As a side effect, the advice in `states` is brought up to date.
    """
    for key, stored in states.items():
        if stored.only_points or stored.retired:
            continue
        old.settle({key: stored})
        # The checkpoint may have been written under an earlier plant file, as when a change is
        # undone at once. So first convert the state to the current plant file.
        state = old.refresh({key: stored}).states.get(key, stored)
        if (name := new.plant.type_of(key)) is None:
            if old.plant.type_of(key) is not None:
                yield Effect(key, None, "its state, but is no longer monitored", state.advice, None)
            continue
        outcome = new.refresh({key: state})
        if converted := outcome.states.get(key):
            keeps = _what_is_kept(state, converted, bool(outcome.rebuilt))
            error = "" if state.quarantine else converted.quarantine
            former = old.plant.types.get(old.plant.type_of(key) or "")
            watched = new.plant.types[name].watched_signals
            unwatched = [s for s in former.watched_signals if s not in watched] if former else []
            yield Effect(key, name, keeps, state.advice, converted.advice, error, (*unwatched,))


def _what_is_kept(before: AssetState, after: AssetState, is_rebuilt: bool) -> str:
    old, new, exceptions = before.condition, after.condition, []
    if is_rebuilt:
        exceptions.append("its model starts again from its readings")
    elif old.model and not new.model:
        exceptions.append("its model is set aside")
    if old.baseline and not new.baseline:
        exceptions.append("its baseline is set aside")
    elif old.baseline and new.baseline:
        was = {*old.baseline.signals, *old.baseline.context}
        now = {*new.baseline.signals, *new.baseline.context}
        if now - was:
            exceptions.append(f"its baseline gains {', '.join(sorted(now - was))}")
        if was - now:
            exceptions.append(f"its baseline sets aside {', '.join(sorted(was - now))}")
    return f"its history; {'; '.join(exceptions)}" if exceptions else "everything"


def _essentials(advice: Advice | None) -> tuple[object, ...] | None:
    if advice is None:
        return None
    due = {"inspect": advice.next_inspection_in, "replace": advice.replace_in}.get(advice.action)
    return advice.status, advice.action, None if due is None else f"{due:.3g} {advice.time_unit}"
