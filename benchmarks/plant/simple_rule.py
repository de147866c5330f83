"""The rival: what an engineer would write in an afternoon, given the same signals and records.

It holds each signal's last value, takes the run state from the two levels of vibration, drops two
hours after a start and takes hourly medians. It regresses a week of running on speed and current,
subtracts the ambient temperature, and waits four hours at 1.6 times or 10 degrees.
"""

from itertools import pairwise

import numpy as np
import pandas as pd

from benchmarks.plant.machines import HOURS, STEP, Machine

_LEARNING_HOURS, _WAITING_HOURS, _CLEARING_HOURS = 168, 4, 48


def alarms(machine: Machine) -> list[tuple[float, float]]:
    """The hours at which each alarm starts and ends."""
    table = pd.DataFrame(machine.signals, index=HOURS).ffill()
    running = table.vib_velocity > _between_levels(table.vib_velocity[: 28 * 24.0].to_numpy())
    table = table[running.rolling(round(2 / STEP) + 1).min() == 1]
    hourly = table.groupby(table.index // 1 + 1).median()
    vibration = np.log(hourly.vib_velocity) / np.log(1.6)
    heat = (hourly.bearing_temp - hourly.get("ambient_temp", 0)) / 10
    sizes = pd.concat([vibration, heat], axis=1)
    duty = np.log(hourly.filter(["speed_rpm", "motor_current"]).clip(lower=1))
    found = []
    renewals = [fault.end for fault in machine.faults if fault.record == "replacement"]
    for start, end in pairwise([0, *renewals, np.inf]):
        excess = _residuals(sizes.loc[start:end], duty.loc[start:end])
        for signal in excess:
            found += _spans(excess[signal], min(end, HOURS[-1]))
    return _merged(found)


def _between_levels(vibration: np.ndarray) -> float:
    """Halfway from standstill to running, as a ratio; 0 if the machine hardly stops."""
    low, high = np.nanquantile(vibration, [0.002, 0.9])
    return np.sqrt(low * high) if high > 4 * low else 0.0


def _residuals(sizes: pd.DataFrame, duty: pd.DataFrame) -> pd.DataFrame:
    design = np.column_stack([np.ones(len(duty)), duty - duty[:_LEARNING_HOURS].mean()])
    known = design[:_LEARNING_HOURS]
    # A slight ridge, so that a speed that never varied gets no slope.
    moments = known.T @ known + 0.01 * np.eye(design.shape[1])
    slopes = np.linalg.solve(moments, known.T @ sizes.to_numpy()[:_LEARNING_HOURS])
    return (sizes - design @ slopes).iloc[_LEARNING_HOURS:]


def _spans(excess: pd.Series, last_hour: float) -> list[tuple[float, float]]:
    raised = excess.index[excess.rolling(_WAITING_HOURS).min() > 1]
    cleared = excess.index[excess.rolling(_CLEARING_HOURS).max() < 1]
    return list(
        zip(raised, np.append(cleared, last_hour)[cleared.searchsorted(raised)], strict=True)
    )


def _merged(spans: list[tuple[float, float]]) -> list[tuple[float, float]]:
    merged: list[tuple[float, float]] = []
    for start, end in sorted(spans):
        if merged and start <= merged[-1][1]:
            merged[-1] = merged[-1][0], max(end, merged[-1][1])
        else:
            merged.append((start, end))
    return merged
