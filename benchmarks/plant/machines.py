"""Twelve simulated machines for a year: their duty, the weather, routine work and six faults.

Every size is drawn anew for each machine and seed.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

STEP = 0.25
"""The hours between samples."""
HOURS = np.arange(0, 365 * 24, STEP)
DAYS = HOURS / 24
FAULT_KINDS = ("ramp", "step", "overheating")


class Fault(NamedTuple):
    kind: str
    start: float
    end: float
    """The hour at which it is mended."""
    record: str
    """What the work order says was done."""


@dataclass
class Machine:
    name: str
    signals: dict[str, np.ndarray]
    """A value for each of `HOURS`; NaN while the network is down."""
    running: np.ndarray
    faults: list[Fault] = field(default_factory=list)


class Duty(NamedTuple):
    name: str
    speed: np.ndarray
    """As a share of the rated speed; 0 at standstill."""
    load: np.ndarray
    outdoors: bool
    wired: bool = True
    """If not, its only instrument is a wireless sensor of vibration and temperature."""


def plant(seed: int, with_faults: bool = True) -> list[Machine]:
    rng = np.random.default_rng(seed)
    summer = -np.cos(2 * np.pi * (DAYS + rng.uniform(0, 365)) / 365)
    afternoon = np.cos(2 * np.pi * (HOURS - 15) / 24)
    outdoor = 11 + 11 * summer + (4 + summer) * afternoon + 3.2 * _wander(rng, 72)
    indoor = 20 + 0.5 * (_lagged(outdoor, 8) - 11) + 1.5 * afternoon
    duties = _duties(rng, summer, afternoon)
    kinds = rng.permutation([*FAULT_KINDS, *FAULT_KINDS, *[""] * 6])
    swapped = rng.choice(len(duties), 3, replace=False)
    machines = [
        _machine(
            rng,
            duty,
            outdoor if duty.outdoors else indoor,
            kind if with_faults else "",
            n in swapped,
        )
        for n, (duty, kind) in enumerate(zip(duties, map(str, kinds), strict=True))
    ]
    for start in rng.uniform(30 * 24, HOURS[-1], 2):
        outage = _between(start, start + rng.uniform(1, 8))
        for machine in machines:
            for values in machine.signals.values():
                values[outage] = np.nan
    return machines


def _duties(rng: np.random.Generator, summer: np.ndarray, afternoon: np.ndarray) -> list[Duty]:
    duties = []
    for pair, days in enumerate((7, 14)):
        first = (DAYS - 0.4) // days % 2 == 0
        demand = 0.8 + 0.06 * afternoon + 0.05 * summer + 0.05 * _wander(rng, 30)
        # The standby pump gets a test run of an hour each week.
        tested = (HOURS % 168 >= 82) & (HOURS % 168 < 83)
        for letter, on_duty in (("A", first), ("B", ~first)):
            speed = np.where(on_duty | tested, 1 - 0.01 * demand, 0.0)
            duties.append(Duty(f"P-{pair + 1}{letter}", speed, demand, outdoors=pair == 0))
    for number in range(3):
        speed = 0.68 + 0.1 * afternoon + 0.13 * summer + 0.06 * _wander(rng, 20)
        if number == 2:
            # Operators set this one by hand, every week or two.
            speed = _campaigns(rng, 10, rng.uniform(0.5, 1.0, 6))
        speed = np.where(_trips(rng), 0.0, speed.clip(0.35, 1.0))
        duties.append(Duty(f"F-{number + 1}", speed, speed**2, outdoors=number == 0))
    for name, first_hour, last_hour, wired in (
        ("M-1", 6, 22, True),
        ("M-2", 7, 16, True),
        ("W-1", 6, 22, False),
        ("W-2", 6, 18, False),
        ("W-3", 0, 24, False),
    ):
        on_shift = (first_hour <= HOURS % 24) & (last_hour > HOURS % 24)
        if last_hour - first_hour < 24:
            holiday = rng.uniform(60, 340) * 24
            on_shift &= (DAYS % 7 < 5) & ~_between(holiday, holiday + 14 * 24)
        load = _campaigns(rng, 4, rng.uniform(0.55, 0.95, 5)) + 0.03 * _wander(rng, 2)
        speed = np.where(on_shift & ~_trips(rng), 1 - 0.02 * load, 0.0)
        duties.append(Duty(name, speed, load, outdoors=name == "W-3", wired=wired))
    return duties


def _machine(
    rng: np.random.Generator, duty: Duty, ambient: np.ndarray, fault: str, swapped: bool
) -> Machine:
    running, count = duty.speed > 0, len(HOURS)
    run_hours = np.cumsum(running) * STEP
    warmth = _lagged(running.astype(float), rng.uniform(0.5, 1.2))

    vibration = rng.uniform(1.0, 2.6) * duty.speed ** rng.uniform(1.0, 2.0)
    vibration *= 1 + rng.uniform(-0.2, 0.5) * (duty.load - 0.75)
    resonance = np.exp(-(((duty.speed - rng.uniform(0.5, 0.9)) / 0.04) ** 2))
    vibration *= 1 + rng.uniform(0, 0.3) * resonance
    # A cold machine is out of line until it has grown to its working size.
    vibration *= 1 + rng.uniform(0.1, 0.6) * (1 - warmth)
    vibration *= np.exp(0.04 * _wander(rng, 200) + rng.uniform(-0.004, 0.004) * (ambient - 15))
    for start in rng.uniform(0, HOURS[-1], 10):
        # A process upset, such as cavitation.
        vibration[_between(start, start + rng.uniform(0.25, 2))] *= rng.uniform(1.3, 2.2)
    heat = rng.uniform(22, 38) * duty.speed * (0.6 + 0.5 * duty.load)

    # Vibration creeps up between greasings, and fresh grease churns and heats for some hours.
    period = rng.uniform(700, 1500)
    since_greased = (run_hours + rng.uniform(0, period)) % period
    vibration *= 1 + rng.uniform(0.03, 0.15) * since_greased / period
    heat += running * rng.uniform(6, 18) * np.exp(-since_greased / rng.uniform(2, 6))

    faults = []
    if fault:
        onset = rng.uniform(0.2, 0.75) * run_hours[-1]
        days = {"ramp": (10, 40), "step": (5, 10), "overheating": (2, 12)}[fault]
        length = min(24 * rng.uniform(*days), 0.2 * run_hours[-1])
        progress = (run_hours - onset) / length
        faulty = (progress > 0) & (progress <= 1)
        progress = np.where(faulty, progress, 0.0)
        if fault == "ramp":
            vibration *= 1 + rng.uniform(2, 4) * progress ** rng.uniform(1, 2.5)
            heat += running * rng.uniform(0, 12) * progress**3
        elif fault == "step":
            vibration[faulty] *= rng.uniform(1.9, 4)
        else:
            heat += running * rng.uniform(28, 45) * progress ** rng.uniform(1, 2)
        record = str(rng.choice(["repair", "replacement"]))
        faults.append(Fault(fault, HOURS[faulty][0], HOURS[faulty][-1] + STEP / 2, record))

    temperature = _lagged(ambient, rng.uniform(1, 4)) + _lagged(heat, rng.uniform(0.5, 1.2))
    temperature += 0.7 * _wander(rng, 24) + rng.normal(0, 0.2, count)
    floor = rng.uniform(0.03, 0.15) * np.exp(rng.normal(0, 0.2, count))
    noise = rng.uniform(0.04, 0.1) * rng.standard_t(5, count)
    vibration = np.hypot(vibration * np.exp(noise), floor)
    knocks = rng.random(count) < 0.001
    vibration[knocks] += rng.uniform(2, 12, knocks.sum())
    if swapped:
        # Nobody records the swap, and the new sensor is mounted a little differently.
        after = rng.uniform(0.1, 0.9) * HOURS[-1] < HOURS
        vibration[after] *= rng.uniform(0.75, 1.3)
        temperature[after] += rng.uniform(-3, 3)

    signals = {"vib_velocity": vibration.round(2), "bearing_temp": temperature.round(1)}
    if duty.wired:
        rpm = rng.choice([990, 1490, 2980]) * duty.speed + running * rng.normal(0, 1.5, count)
        amps = rng.uniform(20, 120) * (0.3 + 0.7 * duty.load) * rng.normal(1, 0.012, count)
        signals["speed_rpm"] = rpm.round()
        signals["motor_current"] = (running * amps).round(1)
        signals["ambient_temp"] = (ambient + rng.normal(0, 0.15, count)).round(1)
    return Machine(duty.name, signals, running, faults)


def sent_on_change(machine: Machine) -> Machine:
    """The machine as a historian gets it: NaN where a value is within its deadband."""
    deadbands = {"vib_velocity": 0.2, "speed_rpm": 10, "motor_current": 1.5}
    signals = {}
    for name, values in machine.signals.items():
        deadband, held = deadbands.get(name, 0.5), np.inf
        signals[name] = sent = np.full(len(values), np.nan)
        for row, value in enumerate(values.tolist()):
            if abs(value - held) > deadband:
                sent[row] = held = value
    return Machine(machine.name, signals, machine.running, machine.faults)


def _between(start: float, end: float) -> np.ndarray:
    return (start <= HOURS) & (end > HOURS)


def _lagged(values: np.ndarray, hours: float) -> np.ndarray:
    """A first-order lag with this time constant."""
    kept = np.exp(-STEP / hours)
    return lfilter([1 - kept], [1, -kept], values, zi=[kept * values[0]])[0]


def _wander(rng: np.random.Generator, hours: float) -> np.ndarray:
    """Noise of unit variance that is correlated over this many hours."""
    kept = np.exp(-STEP / hours)
    shocks = rng.standard_normal(len(HOURS))
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, zi=[rng.standard_normal()])[0]


def _campaigns(rng: np.random.Generator, days: float, levels: np.ndarray) -> np.ndarray:
    """One of the levels at a time, for this many days on average."""
    campaign = np.cumsum(rng.random(len(HOURS)) < STEP / 24 / days)
    return rng.choice(levels, campaign[-1] + 1)[campaign]


def _trips(rng: np.random.Generator) -> np.ndarray:
    """Unplanned stops, about one a month."""
    starts = rng.uniform(0, HOURS[-1], 12)
    return np.any([_between(start, start + rng.exponential(5)) for start in starts], axis=0)
