"""The rules by which advice is followed, on cases small enough to work out by hand."""

from collections.abc import Callable
from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.lives import life
from tests.support.plants import LINER, plant_of
from wearwatch.history.closed_loop.parts import RecordedPart, SimulatedPart
from wearwatch.history.closed_loop.runner import ClosedLoopRunner
from wearwatch.policies.base import Decision, Policy


class Scripted(Policy):
    """Decides by a function of the age and the last wear that the monitor was given."""

    kind: str = "scripted"
    script: Callable

    def planner(self, model, terms):
        return SimpleNamespace(decide=lambda now: self.script(now.age, now.state[2]))

    def model_dump_json(self, **_):
        return self.kind


def inspect(wait):
    return Decision("inspect", "Look.", next_inspection_in=wait)


def replace(wait=0.0):
    return Decision("replace", "Change.", replace_in=wait)


def driver(script, free=False, **keys):
    costs = LINER["costs"] | {"inspection": 0 if free else 20}
    part = plant_of(LINER, policy=Scripted(script=script), costs=costs, **keys).types["part"]
    return ClosedLoopRunner(part, typical_life=20.0)


def rising(ages, end=20.0, **keys):
    return RecordedPart(life(end, readings=[(age, 0.9 * age) for age in ages], **keys))


def test_an_inspection_gets_the_last_reading_before_it_with_that_readings_age():
    seen = []

    def script(age, wear):
        seen.append((age, wear))
        return inspect(7.5) if wear < 10 else replace()

    run = driver(script).drive(rising(range(1, 20)))
    assert run.inspected_at == [7.5, 14.5]
    assert seen == [(0, 0), (7, pytest.approx(6.3)), (14, pytest.approx(12.6))]
    assert (run.ending, run.end_age) == ("replaced", 14.5)


def test_what_is_recorded_later_changes_nothing_that_was_done_before():
    def script(age, wear):
        return inspect(6 - wear / 4) if wear < 12 else replace()

    early = [(age, 0.9 * age) for age in range(1, 12)]
    calm, wild = (
        driver(script).drive(RecordedPart(life(end, readings=early + later)))
        for end, later in [(40, [(a, 10.0) for a in range(12, 40)]), (12.5, [(12, 19.0)])]
    )
    assert [age for age in calm.inspected_at if age < 12] == wild.inspected_at == [6, 10.65]


@pytest.mark.parametrize(
    ("lead_time", "wait", "ending", "end"),
    [(0, 0, "replaced", 10), (3, 0, "replaced", 13), (3, 5, "replaced", 15), (10, 0, "failed", 20)],
)
def test_a_replacement_waits_for_the_lead_time(lead_time, wait, ending, end):
    follow = driver(lambda age, wear: replace(wait) if age else inspect(10), lead_time=lead_time)
    run = follow.drive(rising(range(1, 20)))
    assert (run.ending, run.end_age, run.readings) == (ending, end, 1)


def test_an_inspection_with_nothing_new_on_record_waits_for_it_and_is_paid_once():
    run = driver(lambda age, wear: replace() if wear else inspect(2)).drive(rising([9, 18]))
    assert (run.inspected_at, run.end_age) == ([9], 9)


def test_a_free_reading_calls_off_an_order_until_the_lead_time_has_begun():
    def script(age, wear):
        return replace(max(0, 12 - age)) if 0 < wear < 5 else inspect(1)

    early, late = (driver(script, free=True, lead_time=lead) for lead in (1, 8))
    assert early.drive(rising(range(1, 20))).ending == "failed"
    run = late.drive(rising(range(1, 20)))
    assert (run.ordered_at, run.end_age, run.readings) == (4, 12, 4)


def test_a_silent_sensor_does_not_keep_the_monitor_from_ordering():
    follow = driver(lambda age, wear: replace() if age >= 12 else inspect(3), free=True)
    run = follow.drive(rising([1, 2, 3]))
    assert (run.ending, run.readings) == ("replaced", 3) and 12 <= run.end_age <= 15


def test_a_life_that_outlasts_its_records_is_neither_replaced_nor_failed():
    run = driver(lambda age, wear: replace(30)).drive(rising([5], failed=False))
    assert (run.ending, run.end_age, run.failures) == ("running", 20, 0)


def test_a_repairable_asset_pays_for_the_failures_before_its_replacement():
    follow = driver(lambda age, wear: replace(max(0, 12 - age)), repairable=True)
    run = follow.drive(rising([], failed=False, breakdowns=[3, 11, 13]))
    assert (run.breakdown_ages, run.ending, run.end_age) == ([3, 11], "replaced", 12)


def simulated(follow):
    unit = follow.type.model.simulate(np.random.default_rng(1))
    return SimulatedPart(unit, repairable=False, horizon=1e4, gap=1.0)


def test_advice_to_look_again_at_once_cannot_stop_time():
    follow = driver(lambda age, wear: inspect(0))
    run = follow.drive(simulated(follow))
    assert run.inspected_repeatedly and run.ending == "failed" and run.readings < 500


def test_an_advised_repair_is_done_once_and_puts_off_the_failure():
    repairs = []

    def script(age, wear):
        if wear > 10 and not repairs:
            repairs.append((age, wear))
            return Decision("repair", "Mend.", next_inspection_in=1.0)
        return inspect(1)

    follow = driver(script, repair={"efficiency": 0.5, "cost": 5})
    alone, run = simulated(follow).end_age, follow.drive(simulated(follow))
    assert run.repairs == 1
    assert run.end_age == pytest.approx(alone + repairs[0][0] * (1 - 0.5 ** (1 / 1.1)))


def test_a_model_that_breaks_leaves_the_part_to_its_fate():
    run = driver(lambda age, wear: inspect(5 / (age == 0))).drive(rising(range(1, 20)))
    assert (run.quarantined, run.ending, run.readings) == (True, "failed", 1)
