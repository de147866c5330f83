"""A simulated pump with a baseline, and its inputs."""

import random

from tests.support.plants import hour
from wearwatch.messages import Reading

DAY = 24
PUMP = {
    "baseline": {
        "learn_for": 168,
        "signals": ["velocity", "temperature"],
        "context": ["rpm"],
        "preset": {"velocity": "vibration", "temperature": "temperature"},
    }
}
LIMITED_PUMP = PUMP | {"limits": {"velocity": {"warning": 4.5, "alarm": 7.1}}}


def readings(start, end, factor=1.0, minutes=10, shift=0.0, seed=0):
    """From `start` to `end` in hours, dated `shift` hours later than they were taken."""
    rng, made = random.Random(f"{seed} {start}"), []
    for step in range(round(start * 60 / minutes), round(end * 60 / minutes)):
        at = step * minutes / 60
        level = factor(at) if callable(factor) else factor
        values = {
            "velocity": 2 * level * rng.gauss(1, 0.03),
            "temperature": rng.gauss(55, 0.4),
            "rpm": rng.gauss(1480, 2),
        }
        made.append(Reading(asset_id="a", time=hour(at + shift), values=values))
    return made


def singly(inputs):
    """Each value in a message of its own."""
    return [
        Reading(asset_id=item.asset_id, time=item.time, age=item.age, values={name: value})
        for item in inputs
        for name, value in item.values.items()
    ]
