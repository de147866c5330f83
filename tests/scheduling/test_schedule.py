"""From the monitor's advice to visits."""

from collections import Counter
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import numpy as np
import pytest
from scipy.integrate import quad

from benchmarks.grouping import DAY, FIXED, START, compare, fleet_advice, plant_with
from tests.contract.case import all_cases
from tests.support.plants import LINER
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor
from wearwatch.plant import Plant
from wearwatch.scheduling.schedule import calendar_of, plan_visits

MONDAY = datetime.fromtimestamp(START, UTC)
WEEKDAYS = ["mon", "tue", "wed", "thu", "fri"]
LIFE = 500.0


def replace_now(advice, time, lead_time):
    timing = replace(advice.timing, advised_in=lead_time, ahead=(lead_time,), extra_cost=(0.0,))
    return replace(advice, time=time, replace_in=0.0, timing=timing)


def pump(unit=("days", 1), zone="UTC", lead_time=0, work=None, **schedule):
    """Two components that are best replaced at the same age, about 250 days."""
    name, length = unit
    kind = {
        "assets": ["*"],
        "time_unit": name,
        "costs": {"inspection": 0, "preventive": 1000, "failure": 5000},
        "lead_time": lead_time * length,
        "model": {"kind": "proportional-hazards", "scale": LIFE * length, "shape": 3},
        "policy": {"kind": "risk-limit"},
        "work": work or {},
    }
    types = {part: kind | {"component": part} for part in ("seal", "belt")}
    return Plant.model_validate({"time_zone": zone, "types": types, "schedule": schedule})


def due_in(plant, asset_id="p", **days):
    """Advice for each component, with its replacement due at noon so many days after Monday."""
    monitor, per_day = Monitor(plant), plant.types["seal"].model.scale / LIFE
    best = monitor.advise(f"{asset_id}\x1fseal").replace_in
    inputs = [
        Reading(
            asset_id=asset_id, component=c, time=MONDAY, age=best - (d + 0.5) * per_day, values={}
        )
        for c, d in days.items()
    ]
    return [state.advice for state in monitor.step({}, inputs).states.values()]


def plan(plant, advice, last=(), now=START):
    return plan_visits(plant, advice, calendar_of(plant, now), last).visits


def days_of(visits):
    return {j.component: (visit.day - MONDAY.date()).days for visit in visits for j in visit.jobs}


def test_with_no_set_up_cost_or_constraint_nothing_moves():
    advice = fleet_advice(30)
    visits = plan(plant_with(FIXED, setup_cost=0), advice)
    times = {(v.asset_id, job.component): job.time for v in visits for job in v.jobs}
    assert len(times) == len(advice) and all(visit.saving == 0 for visit in visits)
    for each in advice:
        advised = each.time + timedelta(each.replace_in)
        assert abs(times[each.asset_id, each.component] - advised) < timedelta(seconds=1)


@pytest.mark.parametrize("unit", [("days", 1), ("seconds", DAY)], ids=str)
def test_jobs_share_a_stop_only_if_that_pays_and_the_visit_says_what_it_saves(unit):
    plant = pump(unit, setup_cost=100)
    (visit,) = plan(plant, due_in(plant, seal=20, belt=40))
    seal, belt = visit.jobs
    assert seal.time == belt.time <= seal.latest_at and -20 <= belt.moved_days <= -19
    assert visit.saving == pytest.approx(100 - seal.extra_cost - belt.extra_cost)
    assert f"the belt replacement is brought forward {-belt.moved_days} days" in visit.reason
    apart = plan(plant, due_in(plant, seal=20, belt=130))
    assert days_of(apart) == {"seal": 20, "belt": 130}


def test_a_job_waits_for_the_stop_that_a_short_lived_part_will_need_next():
    plant, advice = plant_with(FIXED), fleet_advice(1)
    advice = [replace(a, time=MONDAY) for a in advice if a.component in ("seal", "coupling")]
    seal, coupling = plan(plant, advice)
    assert [len(visit.jobs) for visit in (seal, coupling)] == [1, 1]
    assert coupling.reason.startswith("With the next seal replacement")


def test_a_part_is_not_brought_forward_into_its_lead_time():
    plant = pump(lead_time=10, setup_cost=500, shutdowns=[{"start": date(2027, 1, 8)}])
    (visit,) = plan(plant, due_in(plant, belt=30))
    assert (visit.shutdown, days_of([visit])) == (None, {"belt": 30})
    assert visit.jobs[0].order_by == visit.start - timedelta(10)


def test_a_published_visit_stays_once_its_lead_time_has_begun():
    plant = pump(lead_time=10, setup_cost=500, shutdowns=[{"start": date(2027, 1, 16)}])
    advice = due_in(plant, belt=30)
    first = plan(plant, advice)
    assert days_of(first) == {"belt": 12}
    assert plan(plant, advice, first, START + 8 * DAY) == first
    assert days_of(plan(plant, advice, (), START + 8 * DAY)) == {"belt": 30}


def test_a_shutdown_draws_the_work_of_its_own_machines_even_at_a_weekend():
    stop = {"name": "kiln stop", "start": datetime(2027, 1, 16, 6), "assets": ["kiln-*"]}
    stop["end"] = datetime(2027, 1, 16, 14)
    plant = pump(zone="Europe/Berlin", setup_cost=300, working_days=WEEKDAYS, shutdowns=[stop])
    kiln, other = plan(plant, due_in(plant, "kiln-1", seal=22, belt=30) + due_in(plant, seal=22))
    assert (kiln.shutdown, len(kiln.jobs)) == ("kiln stop", 2)
    assert kiln.start == datetime(2027, 1, 16, 5, tzinfo=UTC)
    assert kiln.saving == pytest.approx(600 - sum(job.extra_cost for job in kiln.jobs))
    assert (other.shutdown, days_of([other])) == (None, {"seal": 22})


def test_a_delay_never_adds_more_risk_than_the_limit():
    for limit, shutdown_day, waits in [(0.01, 23, True), (0.01, 30, False), (0, 21, False)]:
        stop = {"start": MONDAY.date() + timedelta(shutdown_day)}
        plant = pump(work={"max_added_risk": limit}, setup_cost=900, shutdowns=[stop])
        (advice,) = due_in(plant, seal=20)
        (visit,) = plan(plant, [advice])
        ages = advice.age + np.array([0, 20.5, shutdown_day + 0.5])
        now, advised, delayed = np.exp(-((ages / LIFE) ** 3))
        assert ((advised - delayed) / now <= limit) == waits == (visit.shutdown is not None)


def test_every_job_is_shown_once_and_the_calendar_and_crew_are_respected():
    holiday = date(2027, 1, 13)
    plant = plant_with(
        FIXED, crew_hours=8, working_days=WEEKDAYS, holidays=[holiday], horizon_days=90
    )
    advice = fleet_advice(80)
    visits = plan(plant, advice)
    shown = Counter((visit.asset_id, job.component) for visit in visits for job in visit.jobs)
    assert shown == Counter((each.asset_id, each.component) for each in advice)
    assert {visit.status for visit in visits} == {"planned", "unplaced", "later"}
    assert len({visit.id for visit in visits}) == len(visits)
    hours = Counter()
    for visit in visits:
        for job in visit.jobs if visit.status == "planned" else ():
            hours[visit.day] += job.hours
            assert job.time >= MONDAY and job.time.date() == visit.day
            assert visit.late or job.time <= job.latest_at
    assert max(hours.values()) <= 8 and all(d.weekday() < 5 and d != holiday for d in hours)
    assert plan(plant, advice[::-1]) == visits == plan(plant, advice, visits)


def test_work_that_cannot_fit_says_why():
    for keys, days, why in [
        ({"working_days": ["sun"], "horizon_days": 5}, {"seal": 0}, "no working day for it in"),
        ({"work": {"shutdown_only": True}}, {"seal": 9}, "no shutdown of 4 hours or more"),
        ({"crew_hours": 3}, {"seal": 9}, "takes 4 hours"),
        ({"crew_hours": 4, "horizon_days": 1}, {"seal": 0, "belt": 0}, "leaves no hours"),
    ]:
        plant = pump(**keys)
        visit = plan(plant, due_in(plant, **days))[0]
        assert visit.status == "unplaced" and why in visit.reason
    plant = pump(("cycles", 1))
    (visit,) = plan(plant, due_in(plant, seal=9))
    assert (visit.status, visit.day) == ("unplaced", None) and "cycles" in visit.reason


def test_overdue_work_is_planned_for_today():
    plant = pump()
    (visit,) = plan(plant, due_in(plant, seal=2), now=START + 60.3 * DAY)
    assert days_of([visit]) == {"seal": 60} and "58 days past its advised day" in visit.reason


@pytest.mark.parametrize(
    ("lead_time", "days", "late"),
    [(3, [7, 7, 8], [True] * 3), (0, [3, 3, 4], [False, False, True])],
)
def test_urgent_work_gets_the_first_possible_day_ahead_of_other_work(lead_time, days, late):
    plant = pump(lead_time=lead_time, crew_hours=8, working_days=WEEKDAYS)
    (sound,) = due_in(plant, seal=20)
    alarm = replace_now(sound, MONDAY + timedelta(3.4), lead_time)
    urgent = [replace(alarm, asset_id=f"urgent-{n}") for n in range(3)]
    others = [due_in(plant, f"other-{n}", seal=8 + n // 2)[0] for n in range(6)]
    visits = plan(plant, urgent + others, now=START + 3.4 * DAY)
    first = [visit for visit in visits if visit.asset_id.startswith("urgent")]
    assert [(visit.day - MONDAY.date()).days for visit in first] == days
    assert [visit.late for visit in first] == late
    assert first[-1].reason.startswith("Late, as this is the first possible day")
    assert {visit.status for visit in visits} == {"planned"}
    assert max(Counter(visit.day for visit in visits).values()) == 2


def test_an_urgent_replacement_does_not_recede_with_each_reading():
    plant, visits = pump(lead_time=3), ()
    (sound,) = due_in(plant, seal=20)
    for day in range(3):
        advice = replace_now(sound, MONDAY + timedelta(day), lead_time=3)
        visits = plan(plant, [advice], visits, START + day * DAY)
        assert days_of(visits) == {"seal": 3}


def test_work_that_needs_a_shutdown_waits_for_the_next_one_and_is_marked_late():
    plant = pump(work={"shutdown_only": True}, shutdowns=[{"start": date(2027, 3, 5)}])
    (visit,) = plan(plant, due_in(plant, seal=9))
    assert (visit.day, visit.shutdown, visit.late) == (date(2027, 3, 5), "shutdown", True)


@pytest.mark.parametrize(
    ("start", "hours", "keys", "fitting"),
    [
        (23.5, 1, {}, 0),
        (23.5, 1, {"crew_hours": 40}, 0),
        (6, 4, {}, 1),
        (22, 8, {}, 2),
        (6, 4, {"crew_hours": 12}, 3),
        (23.5, 25, {}, 4),
        (0, 24, {}, 4),
    ],
)
def test_a_shutdown_takes_only_the_jobs_that_fit_its_hours(start, hours, keys, fitting):
    opens = MONDAY + timedelta(12, hours=start)
    closes = opens + timedelta(hours=hours)
    plant = pump(setup_cost=500, shutdowns=[{"start": opens, "end": closes} | keys])
    visits = plan(plant, [due_in(plant, f"p{n}", seal=20)[0] for n in range(4)])
    inside = [visit for visit in visits if visit.shutdown]
    assert len(inside) == fitting
    assert all(opens <= visit.start <= closes - timedelta(hours=4) for visit in inside)
    assert [(v.saving, days_of([v])) for v in visits[fitting:]] == [(0, {"seal": 20})] * (
        4 - fitting
    )


def test_a_job_goes_back_when_its_shutdown_is_cancelled():
    plant = pump(setup_cost=500, shutdowns=[{"start": date(2027, 1, 16)}])
    advice = due_in(plant, seal=20)
    first = plan(plant, advice)
    assert days_of(first) == {"seal": 12}
    assert days_of(plan(pump(setup_cost=500), advice, first)) == {"seal": 20}


def test_a_visit_stays_unless_moving_it_pays():
    plant = pump(setup_cost=300)
    first = plan(plant, due_in(plant, seal=50))
    assert days_of(plan(plant, due_in(plant, seal=55), first)) == {"seal": 50}
    (moved,) = plan(plant, due_in(plant, seal=150), first)
    assert (days_of([moved]), moved.id) == ({"seal": 150}, first[0].id)
    assert days_of(plan(plant, due_in(plant, seal=30), first)) == {"seal": 30}


def test_inspections_share_a_visit_and_older_advice_is_planned_too():
    kind = LINER | {"assets": ["*"], "time_unit": "weeks"}
    plant = Plant.model_validate({"types": {"liner": kind}, "schedule": {"setup_cost": 50}})
    inputs = [
        Reading(asset_id="p", component=point, time=MONDAY, age=5.0, values={"wear": wear})
        for point, wear in [("north", 5.0), ("south", 5.6)]
    ]
    advice = [s.advice for s in Monitor(plant).step({}, inputs).states.values() if s.advice]
    assert len({each.next_inspection_at.date() for each in advice}) == 2
    (visit,) = plan(plant, advice)
    assert visit.summary == "inspect south, inspect north"
    assert 0 < visit.saving < kind["costs"]["inspection"] / 2


# `lookahead` takes seconds to prepare, so one of its cases stands for all.
QUICK = [name for name, case in all_cases(1).items() if case.table["policy"]["kind"] != "lookahead"]


@pytest.mark.parametrize("name", [*QUICK, "lookahead.sensor"])
def test_every_models_advice_has_a_sound_cost_curve(name):
    case = all_cases(1)[name]
    plant = Plant.model_validate({"types": {"t": {"assets": ["*"], "time_unit": "h"} | case.table}})
    signals = case.table.get("signals", [])
    inputs = [
        Reading(
            asset_id="a",
            age=age,
            values={s: v for s, v in zip(signals, row, strict=True) if v == v},
        )
        for age, row in [(age, map(float, values)) for age, values in case.readings[:6]]
    ]
    for advice in (event.data for event in Monitor(plant).step({}, inputs).events):
        if timing := advice.timing:
            best = timing.ahead.index(timing.advised_in)
            assert min(timing.ahead) >= 0 and (np.diff(timing.ahead) > 0).all()
            assert min(timing.extra_cost) == timing.extra_cost[best] == 0
        assert len(plan(plant, [advice])) == (timing is not None)


def test_the_cost_curve_is_the_penalty_function_of_age_replacement():
    (advice,) = due_in(pump(), seal=200)

    def survival(ahead):
        return np.exp((advice.age / LIFE) ** 3 - ((advice.age + ahead) / LIFE) ** 3)

    due = advice.timing.advised_in
    rate = 4000 * 3 * (advice.age + due) ** 2 / LIFE**3
    expected = [
        4000 * (survival(due) - survival(ahead)) - rate * quad(survival, due, ahead)[0]
        for ahead in advice.timing.ahead
    ]
    assert advice.timing.extra_cost == pytest.approx(expected, rel=0.08, abs=0.3)


def test_in_a_simulated_plant_grouping_saves_a_tenth_with_no_more_failures():
    ours, by_window = compare(machines=3, years=12)
    (cost, failures), (alone, alone_failures) = ours.sum(0), by_window[0].sum(0)
    assert cost < 0.9 * alone and failures <= alone_failures
