"""A part's current advice. It depends only on the part's condition, so all commands agree on it."""

from hashlib import blake2b
from typing import NamedTuple

from msgspec import msgpack

from wearwatch.distributions import LifeDistribution
from wearwatch.messages import Advice
from wearwatch.monitor.condition.fold import describe_error
from wearwatch.monitor.decisions.advice import compose, compose_quarantined, refusal_of
from wearwatch.monitor.decisions.decision import decide
from wearwatch.monitor.intake import false_stops
from wearwatch.monitor.outcome import Outcome
from wearwatch.monitor.part import Part
from wearwatch.policies.base import Decision

_PUBLISH_ANYWAY = b"!"


class Explanation(NamedTuple):
    """A part's advice, with the decision and the forecast that charts show."""

    advice: Advice
    decision: Decision | None
    life: LifeDistribution | None


def explain(part: Part, horizon: float | None = None) -> Explanation:
    part = part.for_advice()
    error = part.state.quarantine or part.state.condition.error
    if not error:
        try:
            plan = decide(part.state.condition, part.rules)
            return Explanation(compose(part, plan, horizon=horizon), plan.decision, plan.life)
        except Exception as raised:
            error = describe_error(raised)
    return Explanation(compose_quarantined(part, error), None, None)


def publish_again(part: Part) -> None:
    """Have the next `settle` publish the advice, even if that is unchanged."""
    part.state.advice_basis, part.state.is_settled = _PUBLISH_ANYWAY, False


def settle(part: Part, outcome: Outcome, advice: Advice | None = None) -> None:
    """Bring the part's advice up to date, and publish it if it may have changed.

    This has no effect on events, so it can be called as often or as seldom as is convenient. Pass
    `advice` if it has just been computed, to avoid computing it again.
    """
    state, part = part.state, part.for_advice()
    doubts = state.quarantine, refusal_of(state), false_stops.describe(state, part.rules)
    grounds = part.state.condition, doubts, state.retired, state.shelving_ended
    basis = blake2b(msgpack.encode(grounds), digest_size=8).digest()
    state.is_settled = True
    if basis == state.advice_basis:
        return
    before = None if state.advice_basis == _PUBLISH_ANYWAY else state.encoded_advice
    state.advice_basis = basis
    advice = None if state.retired else advice or explain(part).advice
    state.encoded_advice = b"" if advice is None else msgpack.encode(advice)
    if state.encoded_advice != before:
        outcome.schedules[part.key] = advice
