"""The checks of `check_model`. Each raises `AssertionError` with what it found."""

import math
import random
from collections.abc import Callable

import numpy as np

from wearwatch.messages import Advice
from wearwatch.models.base import Model
from wearwatch.models.protocols import SamplesFutures
from wearwatch.monitor import decode_state, encode_state
from wearwatch.monitor.condition.schema import encode_condition
from wearwatch.testing.subject import ASSET, MonitoredAsset, Subject, plant_of


def advises_before_any_reading(subject: Subject) -> None:
    advice = MonitoredAsset(subject.plant).advice
    _require_sound(advice)
    _require(advice.status == "unobserved", f"the status is {advice.status!r}")
    _require(_median(advice) > 0, "a new part has no life left")
    _require(advice.action != "replace" or advice.replace_in, "a new part is replaced at once")


def life_shortens_with_wear(subject: Subject) -> None:
    if not subject.wears:
        return
    inputs = subject.life_inputs()
    asset = MonitoredAsset(subject.plant, inputs[: len(inputs) // 3])
    early = _median(asset.advice)
    asset.feed(inputs[len(inputs) // 3 :])
    _require_sound(asset.advice)
    late = _median(asset.advice)
    _require(late < early, f"the median life went from {early:g} to {late:g}")
    _require(not asset.rejections, f"readings were rejected: {asset.rejections[:1]}")


def life_is_one_distribution(subject: Subject) -> None:
    state, age = subject.state_after(0.75)
    life = subject.model.life(state, 1.01 * age)
    times = np.array([life.quantile(chance) for chance in (0.05, 0.5, 0.95)])
    if not subject.wears and times[0] == 0:
        return
    surviving = life.survival(times)
    _require(
        np.allclose(surviving, [0.95, 0.5, 0.05], rtol=0, atol=2e-3),
        f"survival at the 5%, 50% and 95% quantiles is {surviving}",
    )
    grid = np.linspace(0, times[1], 20_001)
    area = float(np.trapezoid(life.survival(grid), grid))
    _require(
        math.isclose(life.restricted_mean(times[1]), area, rel_tol=1e-3),
        "the restricted mean is not the area under the survival curve",
    )
    _require(
        life.mean() >= life.restricted_mean(times[2]) * (1 - 1e-6),
        "the mean is below the restricted mean",
    )


def restarts_change_nothing(subject: Subject) -> None:
    whole = MonitoredAsset(subject.plant, subject.two_lives())
    for event in whole.events:
        _require_sound(event.data)
    restarted = MonitoredAsset(subject.plant)
    for item in subject.two_lives():
        restarted.feed([item])
        restarted.states = {ASSET: decode_state(encode_state(restarted.states[ASSET]))}
    _require(
        [event.to_json() for event in restarted.events] == [e.to_json() for e in whole.events]
        and encode_state(restarted.states[ASSET]) == encode_state(whole.states[ASSET]),
        "events or states differ when the state is stored and read after every input",
    )


def batches_and_other_assets_change_nothing(subject: Subject) -> None:
    alone = MonitoredAsset(subject.plant, subject.two_lives())
    pairs = zip(subject.two_lives(), subject.two_lives(asset_id="b"), strict=True)
    inputs = [item for pair in pairs for item in pair]
    both, rng = MonitoredAsset(subject.plant), random.Random(1)
    while inputs:
        size, before = rng.randint(1, 25), list(both.states.values())
        encoded = list(map(encode_state, before))
        both.feed(inputs[:size])
        _require(list(map(encode_state, before)) == encoded, "a state was changed in place")
        del inputs[:size]
    _require(
        [event for event in both.events if event.subject == ASSET] == alone.events,
        "an asset's events depend on the batches, or on another asset",
    )


def the_time_unit_changes_nothing(subject: Subject) -> None:
    if (rescaled := subject.rescaled) is None:
        return

    def results(factor: float) -> tuple[list[tuple[str, str]], list[float]]:
        events = MonitoredAsset(plant_of(rescaled(factor)), subject.two_lives(factor)).events
        spans = []
        for advice in (event.data for event in events):
            spans += [advice.age, advice.next_inspection_in, advice.replace_in]
            if life := advice.remaining_life:
                spans += [life.mean, life.p05, life.p95]
        kinds = [(str(event.type), str(event.data.status)) for event in events]
        return kinds, [-1 if span is None else span / factor for span in spans]

    kinds, spans = results(1)
    for factor in (3600, 1 / 8760):
        other_kinds, other_spans = results(factor)
        _require(
            other_kinds == kinds and np.allclose(other_spans, spans, rtol=1e-4, atol=1e-12),
            f"the events differ when ages are {factor:g} times as large",
        )


def constant_readings_leave_it_finite(subject: Subject, readings: int = 20_000) -> None:
    """Give the model one value many times, bypassing the monitor, which would refuse them."""
    model = subject.model
    start, values = subject.readings[len(subject.readings) // 2]
    step = (subject.readings[-1][0] - start) / readings
    state, size = model.initial_state(), 0
    for count in range(readings):
        state = model.update(state, start + count * step, values)
        if count == 1000:
            size = len(state)
    _require(len(state) <= size, f"the state grew from {size} to {len(state)}")
    _require(math.isfinite(model.severity(state)), "the severity is not finite")
    median = model.life(state, start + readings * step).quantile(0.5)
    _require(0 <= median < math.inf, f"the median life is {median}")


def stored_state_stays_bounded(subject: Subject) -> None:
    asset, sizes = MonitoredAsset(subject.plant), []
    start, values = subject.readings[len(subject.readings) // 2]
    for count in range(2000):
        noisy = [value * (1 + 1e-6 * (count % 7)) for value in values]
        asset.feed([subject.reading(start * (1 + 1e-6 * count), noisy)])
        sizes.append(len(encode_condition(asset.states[ASSET].condition)))
    _require(max(sizes[1000:]) <= max(sizes[:200]) + 200, f"the state grew to {sizes[-1]} bytes")
    whole = len(encode_state(asset.states[ASSET]))
    _require(whole <= 16_000 + 8 * sizes[-1], f"with its journal, the state takes {whole} bytes")
    _require(len(asset.events) < 10, f"a burst of like readings gave {len(asset.events)} events")
    _require_sound(asset.advice)


def a_long_gap_leaves_it_finite(subject: Subject) -> None:
    half = len(subject.readings) // 2
    asset = MonitoredAsset(subject.plant, subject.life_inputs()[: half - 1])
    last, values = subject.readings[half - 1]
    for age in (last + 90 * 24, 100 * (last + 90 * 24)):
        for each in ((), values):
            asset.feed([subject.reading(age, each)])
            _require_sound(asset.advice)
        _require(asset.advice.age == age, f"the reading at age {age:g} was not taken")


def innovations_are_finite_and_adapting_is_safe(subject: Subject) -> None:
    model = subject.model
    state = model.initial_state()
    for count, (age, values) in enumerate(subject.readings):
        innovation = model.innovation(state, age, values)
        _require(innovation is None or math.isfinite(innovation), f"an innovation is {innovation}")
        for faster in (True, False) if count % 10 == 0 else ():
            adapted = model.update(model.adapt(state, age, faster), age, values)
            median = model.life(adapted, age).quantile(0.5)
            _require(0 <= median < math.inf, f"after `adapt` the median life is {median}")
        state = model.update(state, age, values)


def simulated_units_can_be_monitored(subject: Subject) -> None:
    model = subject.model
    if type(model).simulate is Model.simulate:
        return
    for seed in range(3):
        unit, twin = (model.simulate(np.random.default_rng(seed)) for _ in range(2))
        _require(0 < unit.failure_age < math.inf, f"a unit fails at age {unit.failure_age}")
        _require(unit.failure_age == twin.failure_age, "one seed gave two different units")
        ages = np.linspace(0, unit.failure_age, 12)[1:-1].tolist()
        inputs = [subject.reading(age, unit.read(age)) for age in ages]
        _require_sound(MonitoredAsset(subject.plant, inputs).advice)


def sampled_futures_are_finite_and_seeded(subject: Subject) -> None:
    model = subject.model
    if not isinstance(model, SamplesFutures):
        return
    state, age = subject.state_after(0.5)
    ahead = model.life(state, age).quantile(0.5) * np.array([0.1, 0.5, 1.0])
    futures, again = (
        model.sample_futures(state, age, ahead, 200, np.random.default_rng(1)) for _ in range(2)
    )
    shape = (200, 3, len(subject.readings[0][1]))
    _require(futures.readings.shape == shape, f"the readings do not have the shape {shape}")
    _require(np.isfinite(futures.readings).all(), "a reading is not finite")
    _require((futures.remaining >= 0).all(), "a remaining life is negative")
    _require(np.array_equal(futures.readings, again.readings), "one seed gave different futures")


CHECKS: dict[str, Callable[[Subject], None]] = {
    check.__name__: check
    for check in (
        advises_before_any_reading,
        life_shortens_with_wear,
        life_is_one_distribution,
        restarts_change_nothing,
        batches_and_other_assets_change_nothing,
        the_time_unit_changes_nothing,
        constant_readings_leave_it_finite,
        stored_state_stays_bounded,
        a_long_gap_leaves_it_finite,
        innovations_are_finite_and_adapting_is_safe,
        simulated_units_can_be_monitored,
        sampled_futures_are_finite_and_seeded,
    )
}


def _require(holds: object, otherwise: str) -> None:
    if not holds:
        raise AssertionError(otherwise)


def _median(advice: Advice) -> float:
    life = advice.remaining_life
    return math.inf if life is None or life.p50 is None else life.p50


def _require_sound(advice: Advice) -> None:
    _require(advice.status != "quarantined", advice.reason)
    life = advice.remaining_life
    quantiles = (life.p05, life.p50, life.p95) if life else (math.nan,) * 3
    low, middle, high = (math.inf if each is None else each for each in quantiles)
    _require(0 <= low <= middle <= high, f"the quantiles of life are {quantiles}")
    times = {"inspect": advice.next_inspection_in, "replace": advice.replace_in}
    _require(all((time or 0) >= 0 for time in times.values()), "a time in the advice is negative")
    _require(times.get(advice.action, 0) is not None, f"the advice to {advice.action} has no time")
