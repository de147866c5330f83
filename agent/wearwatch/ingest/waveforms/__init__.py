"""Condition indicators from raw vibration samples."""

import math

import numpy as np

from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.ingest.waveforms import gears, spectra
from wearwatch.ingest.waveforms.samples import ROUNDING_ERROR, Given, Samples, array_of, number_of
from wearwatch.plant.derived import Derived

__all__ = ["Samples", "derive"]

_MILLIMETRES_PER_SECOND_SQUARED = {"g": 9806.65, "m/s2": 1000.0}
# ISO 20816-3 measures velocity from 10 Hz up, or from 2 Hz if the shaft turns at 600 rpm or less.
_VELOCITY_BAND, _SLOW_LOWEST, _SLOW_RPM = (10.0, 1000.0), 2.0, 600.0
_RATIO_SIDEBANDS = 3


def derive(derived: Derived, given: Given) -> float | None:
    """Compute a derived signal; `BAD` if the samples are unusable, None if the shaft is stopped."""
    if any(not np.isfinite(given.get(name, 0.0)).all() for name in derived.ingredients):
        return BAD
    feature, samples = derived.feature, array_of(given, derived.waveform)
    size = float(np.abs(samples).max()) or 1.0
    samples = samples / size
    # Remove the accelerometer's bias.
    samples -= samples.mean()
    rms, peak = math.sqrt(np.mean(samples**2)), float(np.abs(samples).max())
    if feature in ("rms", "peak"):
        return size * (rms if feature == "rms" else peak)
    if feature in ("band-rms", "velocity-rms"):
        rate, integrate = number_of(given, derived.sample_rate), feature == "velocity-rms"
        size *= _MILLIMETRES_PER_SECOND_SQUARED[derived.unit] if integrate else 1.0
        band = derived.band or _velocity_band(derived, samples, given)
        return size * spectra.band_rms(samples, rate, band, integrate)
    if rms < ROUNDING_ERROR:
        return BAD
    if feature == "crest-factor":
        return peak / rms
    if feature == "kurtosis":
        return kurtosis(samples)
    if feature != "envelope":
        return _gear_feature(derived, samples, given)
    rate = number_of(given, derived.sample_rate)
    if not (shaft := _shaft_hz(derived, samples, given)):
        return None
    return spectra.envelope_line(samples, rate, shaft * derived.defect_order, derived.band)


def kurtosis(samples: Samples) -> float:
    """Pearson's kurtosis, which is 3 for Gaussian noise."""
    squares = (samples - samples.mean()) ** 2
    variance = float(squares.mean())
    return float(np.mean(squares**2)) / variance**2 if variance > ROUNDING_ERROR**2 else BAD


def _velocity_band(derived: Derived, samples: Samples, given: Given) -> spectra.Band:
    has_speed = derived.tachometer in given or derived.shaft_rpm in given
    has_speed = has_speed or isinstance(derived.shaft_rpm, float)
    if not has_speed or not 0 < 60 * _shaft_hz(derived, samples, given) <= _SLOW_RPM:
        return _VELOCITY_BAND
    # If the waveform is too short to resolve 2 Hz, start the band at two cycles per waveform.
    resolved = 2 * number_of(given, derived.sample_rate) / len(samples)
    return min(max(_SLOW_LOWEST, resolved), _VELOCITY_BAND[0]), _VELOCITY_BAND[1]


def _shaft_hz(derived: Derived, samples: Samples, given: Given) -> float:
    """The shaft's speed in revolutions a second, or 0 if it is stopped."""
    if (edges := _tachometer_edges(derived, samples, given)) is None:
        return abs(number_of(given, derived.shaft_rpm)) / 60
    if len(edges) < 2:
        return 0.0
    rate = number_of(given, derived.sample_rate)
    return float(rate / np.diff(edges).mean() / derived.pulses_per_revolution)


def _gear_feature(derived: Derived, samples: Samples, given: Given) -> float | None:
    teeth, sidebands = derived.teeth, derived.sidebands
    assert teeth is not None
    if (edges := _tachometer_edges(derived, samples, given)) is not None:
        if len(edges) == 0:
            return None
        turns = edges, np.arange(len(edges)) / derived.pulses_per_revolution
    else:
        rpm, rate = abs(number_of(given, derived.shaft_rpm)), number_of(given, derived.sample_rate)
        if rpm == 0:
            return None
        if not rpm / 60 * teeth < rate / 2:
            raise ValueError("the mesh frequency is above half the sample rate")
        speed = gears.speed_from_mesh(samples, rpm / 60 / rate, teeth)
        turns = np.array([0.0, len(samples)]), np.array([0.0, len(samples) * speed])
    average = gears.synchronous_average(samples, turns)
    if derived.feature == "sideband-ratio":
        return gears.sideband_ratio(average, teeth, sidebands or min(_RATIO_SIDEBANDS, teeth // 2))
    if derived.feature == "fm4":
        return kurtosis(gears.residual(average, teeth, max(sidebands, 1), shaft_orders=2))
    return kurtosis(gears.residual(average, teeth, sidebands, shaft_orders=0))


def _tachometer_edges(derived: Derived, samples: Samples, given: Given) -> Samples | None:
    """The tachometer's rising edges, in samples; None if `shaft_rpm` gives the speed instead."""
    if not derived.tachometer or (derived.tachometer not in given and derived.shaft_rpm):
        return None
    pulses = array_of(given, derived.tachometer)
    if len(pulses) != len(samples):
        raise ValueError("the tachometer and the waveform differ in length")
    return gears.rising_edges(pulses)
