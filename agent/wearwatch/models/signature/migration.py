"""Converts a unit's state after a refit has changed the operating regimes.

A state's sums have the regime's effect removed, on a scale that each fit defines anew. A regime
that both fits contain gives the linear map from the old scale to the new.
"""

import numpy as np

from wearwatch.models.signature.filter import SignatureFilter
from wearwatch.models.signature.state import DEPARTED_AT, FORECAST, LAST, SETBACK, StateLayout


def basis(tracker: SignatureFilter) -> bytes:
    """The commonest regime's levels and gains. The gain is NaN for a signal that shows no wear."""
    if (regimes := tracker.regimes) is None:
        return b""
    commonest = int(np.argmax(regimes.share))
    gain = np.where(regimes.gain.any(axis=0), regimes.gain[commonest], np.nan)
    return np.array([regimes.level[commonest], gain]).tobytes()


def migrate(tracker: SignatureFilter, state: bytes, old_basis: bytes) -> bytes | None:
    """Convert a state, or return None if the old fit's commonest regime is not in the new fit."""
    regimes = tracker.regimes
    if regimes is None or len(old_basis) != len(basis(tracker)):
        return None
    old_level, old_gain = np.frombuffer(old_basis).reshape(2, -1)
    old_worn = np.flatnonzero(~np.isnan(old_gain))
    regime = regimes.recognise(old_level, np.zeros(len(regimes.worn)), -1, 0.0)
    if regime is None or regime == regimes.unknown:
        return None
    level, gain = regimes.level[regime], regimes.gain[regime]
    shared = np.flatnonzero(np.nan_to_num(old_gain) * gain)
    if not len(shared):
        return None
    scale, offset = old_gain[shared] / gain[shared], (old_level - level)[shared] / gain[shared]
    source, target = np.searchsorted(old_worn, shared), np.searchsorted(regimes.worn, shared)

    old = StateLayout(np.zeros(len(old_worn)), len(old_level)).read(state)
    new = tracker.layout.new(old.rates, tracker.new().level_variance, old.array[SETBACK])
    kept = [LAST, DEPARTED_AT, FORECAST]
    new.array[kept] = old.array[kept]
    new.level[target] = offset + scale * old.level[source]
    new.start[target] = offset + scale * old.start[source]
    new.level_variance[target] = scale**2 * old.level_variance[source]
    new.read_at[target], new.noise_ratio[target] = old.read_at[source], old.noise_ratio[source]
    weight, value = old.sums[..., source].swapaxes(0, 1) / scale**2
    new.sums[:, 0, target], new.sums[:, 1, target] = weight, offset * weight + scale * value
    return new.array.tobytes()
