"""The CPU time of a reading and the size of a state, as a simulated pump's journal fills.

    python -m benchmarks.journal

The pump has eight signals under a baseline. Times are ratios to the same part's third day, taken in
turns so that both meet the same load. It fails if a ratio is above 1.5, or a state above 128 kB.
"""

import random
import sys
import time

from wearwatch.monitor import Monitor, PackedStates, Sample, encode_state
from wearwatch.plant import Plant

DAY, START, ROUNDS = 86_400, 1.8e9, 5
SIGNALS = [f"bearing_{number}_velocity" for number in range(8)]
# The seconds between readings, and by how many the first signal is always late.
PACES = {
    "hourly": (3600, 0),
    "ten minutes": (600, 0),
    "a minute": (60, 0),
    "ten seconds": (10, 0),
    "one late": (60, 420),
}
PUMP = {"assets": ["*"], "time_unit": "hours", "baseline": {"learn_for": 24, "signals": SIGNALS}}


def day_of_readings(day: int, gap: int, late: int) -> list[Sample]:
    rng, readings = random.Random(day), []
    for second in range(day * DAY, (day + 1) * DAY, gap):
        values = {signal: rng.gauss(2, 0.05) for signal in SIGNALS}
        behind = {SIGNALS[0]: values.pop(SIGNALS[0])} if late else None
        readings.append(Sample("pump", START + second, None, values, ()))
        if behind:
            readings.append(Sample("pump", START + second - late, None, behind, ()))
    return readings


def measure(gap: int, late: int) -> tuple[float, float, int]:
    """Microseconds a reading on the third day and on the 21st, and the largest state."""
    monitor = Monitor(Plant.model_validate({"types": {"pump": PUMP}}))
    states, starts, largest = PackedStates(), {}, 0
    for day in range(21):
        if day in (2, 20):
            starts[day] = states["pump"].copy()
        readings = day_of_readings(day, gap, late)
        for first in range(0, len(readings), 50):
            states.update(monitor.step_in_place(states, readings[first : first + 50]).states)
            largest = max(largest, len(encode_state(states["pump"])))

    fastest = dict.fromkeys(starts, float("inf"))
    for day in [*starts] * ROUNDS:
        readings, held = day_of_readings(day, gap, late), {"pump": starts[day].copy()}
        began = time.process_time()
        monitor.step_in_place(held, readings)
        fastest[day] = min(fastest[day], (time.process_time() - began) / len(readings) * 1e6)
    return fastest[2], fastest[20], largest


def main() -> int:
    missed = False
    for name, pace in PACES.items():
        early, full, size = measure(*pace)
        print(
            f"{name}: {full:.0f} µs with a full journal, {full / early:.2f} ×; {size / 1e3:.0f} kB"
        )
        missed |= full > 1.5 * early or size > 128_000
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
