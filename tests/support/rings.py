"""Simulated wear rings that follow the tutorial's law or depart from it, run under the advice.

Nothing here uses the degradation model or the product's own simulator.
"""

from typing import NamedTuple

import numpy as np

from tools.example_history import FAILED, NEW
from wearwatch.messages import Reading
from wearwatch.monitor import Monitor

DEPARTURES = ("faster", "knee", "step")
READ_EVERY, NOISE = 100.0, 0.02


class Ring(NamedTuple):
    ages: np.ndarray
    readings: np.ndarray
    life: float


class Result(NamedTuple):
    failed: bool
    served: float
    life: float
    mismatch: bool


def ring(rng, departure=None):
    """A departure starts at 60 to 90% of the life that the ring would have had."""
    life, onset, size = rng.lognormal(9.1, 0.35), rng.uniform(0.6, 0.9), rng.random()
    shares = np.linspace(0, 1, 4001)
    wear, since = shares**1.5, np.maximum(shares - onset, 0)
    if departure == "faster":
        wear = (shares + (0.2 + 1.8 * size) * since) ** 1.5
    elif departure == "knee":
        # The rate rises steadily, and is 2 to 5 times as high a tenth of a life later.
        wear = (shares + (1 + 3 * size) * since**2 / 0.2) ** 1.5
    elif departure == "step":
        wear = wear + (0.03 + 0.05 * size) * (since > 0)
    end = life * np.interp(1.0, wear, shares)
    ages = np.arange(READ_EVERY, end, READ_EVERY)
    levels = NEW + (FAILED - NEW) * np.interp(ages / life, shares, wear)
    return Ring(ages, levels + rng.normal(0, NOISE, len(ages)), end)


def with_spikes(ring, rng, least=0.2, most=0.8):
    """One reading in twenty is too high by `least` to `most` mm. The whole wear is 1.2 mm."""
    spikes = rng.uniform(least, most, len(ring.ages))
    hit = rng.random(len(ring.ages)) < 0.05
    return ring._replace(readings=np.where(hit, ring.readings + spikes, ring.readings))


def with_large_spikes(ring, rng):
    return with_spikes(ring, rng, 0.8, 2.0)


def frozen(ring, rng):
    """The gauge shows three decimals, and freezes at 60 to 90% of the life."""
    readings, first = ring.readings.round(3), int(rng.uniform(0.6, 0.9) * len(ring.ages))
    readings[first:] = readings[first]
    return ring._replace(readings=readings)


def follow(plant, ring):
    """Do what the published advice says. An order is final once its lead time has begun."""
    (part,) = plant.types.values()
    monitor, states, mismatch, order = Monitor(plant), {}, False, np.inf
    for age, level in zip(ring.ages.tolist(), ring.readings.tolist(), strict=True):
        if order < age:
            break
        reading = Reading(asset_id="ring", age=age, values={part.signals[0]: level})
        outcome = monitor.step(states, [reading])
        states |= outcome.states
        mismatch |= any(event.type == "wearwatch.model.mismatch" for event in outcome.events)
        advice, order = states["ring"].advice, np.inf
        if advice.action == "replace":
            order = max(advice.age + advice.replace_in - part.lead_time, age)
    replaced = order + part.lead_time
    return Result(replaced >= ring.life, min(replaced, ring.life), ring.life, mismatch)


def run(plant, parts, departure=None, seed=0):
    rng = np.random.default_rng((seed, (None, *DEPARTURES).index(departure)))
    return [follow(plant, ring(rng, departure)) for _ in range(parts)]


def run_with_bad_gauge(plant, parts, spoil, seed=0):
    rng = np.random.default_rng((seed, len(DEPARTURES) + 1))
    return [follow(plant, spoil(ring(rng), rng)) for _ in range(parts)]


def life_used(results):
    return sum(each.served for each in results) / sum(each.life for each in results)
