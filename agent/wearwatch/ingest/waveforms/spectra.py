"""Features of a waveform's spectrum and of its envelope spectrum."""

import math
from collections.abc import Iterator

import numpy as np

from wearwatch.ingest.waveforms.samples import Samples

Band = tuple[float, float]

# Rollers slip, so a defect's peak may be off its calculated frequency by up to this fraction.
_SLIP = 0.02
_FEWEST_IMPACTS = 5
# The search for a resonance halves the frequency band up to 5 times. A band must stay at least 4
# times as wide as the defect frequency, to hold the resonance's sidebands.
_HALVINGS, _LEAST_SIDEBANDS = 5, 4
_FEWEST_NEIGHBOURS = 20
# A band with less than this fraction of the power holds only leakage and rounding error.
_EMPTY_BAND = 1e-6
_LEAST_FLOOR = 1e-5


def band_rms(samples: Samples, rate: float, band: Band, integrate: bool) -> float:
    """The RMS within a band in Hz: of the samples, or of their integral over time."""
    _check_band(band, rate)
    if len(samples) * min(band[1] - band[0], band[0] or math.inf) < rate:
        raise ValueError(f"the waveform is too short to resolve {band[0]:g} to {band[1]:g} Hz")
    # Without a window, a strong tone outside the band would leak into it.
    window = np.hanning(len(samples) + 1)[:-1]
    tapered = (samples - np.average(samples, weights=window)) * window
    power = 2 * np.abs(np.fft.rfft(tapered)[1:]) ** 2 / (len(samples) * np.sum(window**2))
    frequencies = np.arange(1, len(power) + 1) * rate / len(samples)
    if integrate:
        power /= (2 * np.pi * frequencies) ** 2
    return math.sqrt(power[(band[0] <= frequencies) & (frequencies <= band[1])].sum())


def envelope_line(samples: Samples, rate: float, frequency: float, band: Band | None) -> float:
    """The envelope spectrum's peak at a defect frequency, divided by the median around it.

    Impacts excite a resonance whose frequency is rarely known. So without a `band`, bands of
    several widths are tried, and the one that shows the line most clearly is used.
    """
    low, high = band or (0.0, rate / 2)
    _check_band((low, high), rate)
    if high - low < _LEAST_SIDEBANDS * frequency:
        raise ValueError(
            f"a band of {high - low:g} Hz is too narrow for impacts at {frequency:.4g} Hz"
        )
    seconds = len(samples) / rate
    if seconds * frequency < _FEWEST_IMPACTS:
        raise ValueError(f"the waveform covers fewer than {_FEWEST_IMPACTS} impacts of the defect")
    spectrum = np.fft.rfft(samples)
    power, clearest = np.abs(spectrum) ** 2, 0.0
    for low, high in [band] if band else _bands(rate / 2, frequency):
        lines = slice(math.ceil(low * seconds), math.floor(high * seconds) + 1)
        if band or power[lines].sum() > _EMPTY_BAND * power.sum():
            clearest = max(clearest, _prominence(spectrum[lines], frequency * seconds))
    return clearest


def _bands(highest: float, frequency: float) -> Iterator[Band]:
    """The bands to try. They overlap by half, so that every resonance lies well inside one."""
    for halvings in range(_HALVINGS + 1):
        width = highest / 2**halvings
        if width >= _LEAST_SIDEBANDS * frequency:
            for step in range(2 ** (halvings + 1) - 1):
                yield step * width / 2, step * width / 2 + width


def _prominence(lines: np.ndarray, cycles: float) -> float:
    """The envelope spectrum's peak over its noise floor, at `cycles` impacts per waveform."""
    from scipy.fft import ifft, next_fast_len, rfft

    # `lines` are one band's FFT bins. Their inverse FFT is the band's analytic signal, downsampled.
    envelope = np.abs(ifft(lines, next_fast_len(len(lines))))
    window = np.hanning(len(envelope))
    # Zero-padding to twice the length halves the bin width, so a peak between bins is not missed.
    heights = np.abs(rfft((envelope - envelope.mean()) * window, 2 * len(envelope)))

    def within(reach: float) -> Samples:
        return np.asarray(
            heights[max(round(2 * (cycles - reach)), 4) : round(2 * (cycles + reach)) + 1]
        )

    floor = np.median(within(max(cycles / 2, _FEWEST_NEIGHBOURS)))
    floor = max(floor, _LEAST_FLOOR * envelope.mean() * window.sum())
    return float(within(max(_SLIP * cycles, 0.5)).max() / floor) if floor else 0.0


def _check_band(band: Band, rate: float) -> None:
    if not 0 < band[1] <= rate / 2:
        raise ValueError(
            f"the band reaches {band[1]:g} Hz, above half the sample rate; set a lower `band`"
        )
