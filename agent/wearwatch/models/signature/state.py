"""The layout of a unit's state: an array of doubles, stored as bytes.

A state holds its own decay rates and uses the signals' own units, so it stays valid after a refit.
"""

from typing import NamedTuple

import numpy as np

from wearwatch.distributions import Floats

# Indices into a state's header. The age minus `SETBACK` is the virtual age, which repairs reduce.
# `DEPARTED_AT` is the virtual age when forecasts last proved wrong. If the unit had worn less than
# expected, `FORECAST` is its median remaining life just before then. Otherwise it is 0.
_MARK, LAST, SETBACK, REGIME, REGIME_AGE, WAITING_AGE, DEPARTED_AT, FORECAST, _HEADER = range(9)
NEVER = -1e100

# The format marker. It is negative, unlike the age (`LAST`) with which version 0.1 states began.
_CURRENT = -2.0
# The layout of a version 0.1 state.
_OLD_HEADER, _OLD_ROWS = 5, 3
_ROWS = 5


class StateView(NamedTuple):
    """Named numpy views of the sections of one state array."""

    array: Floats
    rates: Floats
    rows: Floats
    """The five properties below, in order, with a column for each signal that shows wear."""
    sums: Floats
    """Decaying sums of the readings' weights and weighted values; shape (rates, 2, signals)."""

    @property
    def level(self) -> Floats:
        """A running estimate of each signal, against which spikes are clipped."""
        return self.rows[0, :]

    @property
    def level_variance(self) -> Floats:
        return self.rows[1, :]

    @property
    def read_at(self) -> Floats:
        return self.rows[2, :]

    @property
    def noise_ratio(self) -> Floats:
        """The recent variance of each signal, as a multiple of what the model expects."""
        return self.rows[3, :]

    @property
    def start(self) -> Floats:
        """Each signal's level early in life, or the fleet's mean if the unit was not read then."""
        return self.rows[4, :]

    @property
    def waiting(self) -> Floats:
        """Values held back until their regime is identified. Empty for a model without regimes."""
        return self.array[_HEADER + self.rates.size + self.rows.size + self.sums.size :]


class StateLayout:
    def __init__(self, centre: Floats, waiting: int) -> None:
        """`centre` is what the signals that show wear read on an average new unit."""
        self.centre, self.signals, self.waiting = centre, len(centre), waiting
        self._last: tuple[bytes, StateView] | None = None

    def new(self, rates: Floats, variance: Floats, setback: float) -> StateView:
        header = [_CURRENT, 0.0, setback, -1.0, NEVER, NEVER, NEVER, 0.0]
        rows = (
            self.centre,
            variance,
            np.full(self.signals, NEVER),
            np.ones(self.signals),
            self.centre,
        )
        sums = np.zeros(2 * self.signals * len(rates))
        return self._view(
            np.concatenate([header, rates, *rows, sums, np.full(self.waiting, np.nan)])
        )

    def read(self, state: bytes | bytearray) -> StateView:
        """Split a state into numpy views, which are writable if `state` is a bytearray."""
        # The monitor asks several questions about each state, so cache the view of the last one.
        if (last := self._last) is not None and last[0] is state:
            return last[1]
        array = np.frombuffer(state)
        view = self._view(array if array.item(_MARK) < 0 else self._upgraded(array))
        if isinstance(state, bytes):
            self._last = state, view
        return view

    def _view(self, array: Floats) -> StateView:
        count, end = self.signals, len(array) - self.waiting
        at = _HEADER + (end - _HEADER - _ROWS * count) // (2 * count + 1)
        rows, sums = array[at : at + _ROWS * count], array[at + _ROWS * count : end]
        return StateView(
            array, array[_HEADER:at], rows.reshape(-1, count), sums.reshape(at - _HEADER, 2, count)
        )

    def _upgraded(self, old: Floats) -> Floats:
        fixed = _OLD_HEADER + _OLD_ROWS * self.signals
        rates = (len(old) - self.waiting - fixed) // (2 * self.signals + 1)
        header, rows, sums = np.split(old, [_OLD_HEADER, fixed + rates])
        added = np.ones(self.signals), self.centre
        return np.concatenate([[_CURRENT], header, [NEVER, 0.0], rows, *added, sums])
