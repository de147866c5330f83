"""Gear condition indicators, from the time-synchronous average of the vibration."""

import math

import numpy as np

from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.ingest.waveforms.samples import FEWEST_SAMPLES, ROUNDING_ERROR, Samples

_FEWEST_REVOLUTIONS = 2
_SPEED_TOLERANCE = 0.02
_CLEAR_PEAK = 8


def synchronous_average(samples: Samples, turns: tuple[Samples, Samples]) -> Samples:
    """Average the vibration over all whole revolutions of the shaft.

    `turns` holds sample positions, and the number of revolutions made at each position.
    """
    from scipy.ndimage import map_coordinates

    positions, angles = turns
    revolutions = int(angles[-1] + 1e-9)
    if revolutions < _FEWEST_REVOLUTIONS:
        raise ValueError(f"the waveform covers fewer than {_FEWEST_REVOLUTIONS} revolutions")
    points = int((positions[-1] - positions[0]) / angles[-1] + 0.5)
    if points < FEWEST_SAMPLES:
        raise ValueError("the shaft turns too fast for the sample rate")
    at = np.interp(np.arange(revolutions * points) / points, angles, positions)
    # Use a high-order spline. Linear interpolation would leave copies of the strong mesh harmonics
    # in the residual.
    resampled: Samples = map_coordinates(samples, [at], order=5, mode="mirror")
    return np.asarray(resampled.reshape(revolutions, points).mean(axis=0))


def residual(average: Samples, teeth: int, sidebands: int, shaft_orders: int) -> Samples:
    """The synchronous average without its lowest orders, mesh harmonics and their sidebands."""
    spectrum = np.fft.rfft(average)
    if len(spectrum) <= teeth:
        raise ValueError("the mesh frequency is above half the sample rate")
    orders = np.arange(len(spectrum))
    spectrum[((orders + sidebands) % teeth <= 2 * sidebands) | (orders <= shaft_orders)] = 0
    return np.fft.irfft(spectrum, len(average))


def sideband_ratio(average: Samples, teeth: int, sidebands: int) -> float:
    """The sum of the sidebands' amplitudes, divided by the amplitude at the mesh frequency."""
    spectrum = np.abs(np.fft.rfft(average))
    if len(spectrum) <= teeth + sidebands:
        raise ValueError("the mesh frequency's sidebands are above half the sample rate")
    mesh, family = spectrum[teeth], spectrum[teeth - sidebands : teeth + sidebands + 1].sum()
    return float(family / mesh - 1) if mesh > ROUNDING_ERROR else BAD


def speed_from_mesh(samples: Samples, speed: float, teeth: int) -> float:
    """Refine `speed`, in revolutions per sample, by finding the peak at the mesh frequency. An
    error of only 0.1% in the speed would blur the synchronous average."""
    from scipy.signal import zoom_fft

    # Keep the search narrow enough to exclude the sidebands, one shaft order from the mesh peak.
    tolerance = min(_SPEED_TOLERANCE, 0.5 / teeth)
    low, high = speed * teeth * (1 - tolerance), speed * teeth * (1 + tolerance)
    tapered = samples * np.hanning(len(samples))
    points = 16 + int(32 * (high - low) * len(samples))
    height = np.abs(zoom_fft(tapered, [low, high], points, fs=1, endpoint=True))
    top = int(height.argmax())
    if not 0 < top < points - 1 or height[top] < _CLEAR_PEAK * np.sqrt(np.sum(tapered**2)):
        return speed
    before, at, after = height[top - 1 : top + 2]
    vertex = top + (before - after) / (2 * (before - 2 * at + after))
    return float(low + (high - low) * vertex / (points - 1)) / teeth


def rising_edges(pulses: Samples) -> Samples:
    """The sample positions of the rising edges. Hysteresis stops noise from adding false ones."""
    pulses = pulses / (np.abs(pulses).max() or 1.0)
    low, span = pulses.min(), np.ptp(pulses)
    upper = low + 0.6 * span
    decided = np.flatnonzero((pulses > upper) | (pulses < low + 0.4 * span))
    is_high = pulses[decided] > upper
    after = decided[1:][is_high[1:] & ~is_high[:-1]]
    edges: Samples = after - (pulses[after] - upper) / (pulses[after] - pulses[after - 1])
    gaps = np.diff(edges)
    if len(gaps) > 1 and np.abs(np.log(gaps[1:] / gaps[:-1])).max() > math.log(1.5):
        raise ValueError("the tachometer's pulses are irregular: some are missing or doubled")
    return edges
