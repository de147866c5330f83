"""A sample of a plant's readings, by asset and signal, with what is known of their units."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import compress

import numpy as np

from wearwatch.baseline.context import held
from wearwatch.baseline.presets import unit_in_name, velocities, velocity_scale
from wearwatch.distributions import Floats
from wearwatch.ingest import Inputs
from wearwatch.ingest.parsing.numbers import BAD
from wearwatch.messages import Input

# A sample with more than `_MOST_VALUES` values is reduced to evenly spread runs of consecutive
# values. A run is never cut below `_SHORTEST_STRETCH` values, so a rare signal loses none.
_MOST_VALUES, _SHORTEST_STRETCH = 2**24, 1000
# A velocity with no stated unit is assumed to be in mm/s if it gets above this value, which would
# be very high in inches a second.
_MOST_INCHES_A_SECOND = 0.5


class Sample:
    def __init__(self, inputs: Iterable[Input], units: Mapping[str, str]) -> None:
        """`inputs` must be sorted for each asset. `units` maps signals to their stated units."""
        self._inputs, self._units = Inputs.of(inputs), units
        self._quantiles: dict[tuple[str, float], float] = {}
        sent: dict[str, dict[str, None]] = defaultdict(dict)
        for (asset, _), signals in self._inputs.signals_by_part.items():
            sent[asset].update(dict.fromkeys(signals))
        self._values = {asset: self._read(asset, list(own)) for asset, own in sent.items() if own}

    @property
    def assets(self) -> list[str]:
        return list(self._values)

    def signals(self, asset: str) -> list[str]:
        return list(self._values[asset])

    def always_flagged(self, asset: str, signals: Sequence[str]) -> list[str]:
        """Which of these signals the asset sends, but only with values that are flagged as bad."""
        numbers = self._inputs.readings[asset]
        lacking = [name for name in signals if name not in self._values[asset]]
        is_flagged = np.zeros(len(lacking), bool)
        for table in self._inputs.tables(numbers[self._inputs.is_irregular[numbers]], lacking):
            is_flagged |= np.any(table == BAD, axis=0)
        return list(compress(lacking, is_flagged))

    def inputs(self, assets: Sequence[str]) -> Inputs:
        inputs, names = self._inputs, set(assets)
        records = [number for number, record in inputs.records.items() if record.asset_id in names]
        numbers = [np.array(records, int), *(inputs.readings[asset] for asset in assets)]
        return inputs.only(np.sort(np.concatenate(numbers)))

    def reading_count(self, assets: Sequence[str]) -> int:
        return sum(len(self._inputs.readings[asset]) for asset in assets)

    def values(self, asset: str, signal: str) -> Floats:
        return self._values[asset][signal]

    def pooled(self, signal: str) -> Floats:
        return np.concatenate([own[signal] for own in self._values.values() if signal in own])

    def quantile(self, signal: str, share: float) -> float:
        if (signal, share) not in self._quantiles:
            self._quantiles[signal, share] = float(np.quantile(self.pooled(signal), share))
        return self._quantiles[signal, share]

    def median(self, signal: str) -> float:
        return self.quantile(signal, 0.5)

    def unit(self, signal: str) -> str:
        return self._units.get(signal) or unit_in_name(signal)

    def velocity(self, asset: str, quantile: float) -> float | None:
        """A quantile of the asset's vibration velocity in mm/s RMS, or None if it is unknown.

        A signal with no stated unit is used only if its values are too high to be inches a second.
        """
        for name in velocities(self.signals(asset), self._units):
            if self.unit(name) or self.quantile(name, 0.99) > _MOST_INCHES_A_SECOND:
                scale = velocity_scale(name, self.unit(name))
                return float(np.quantile(self.values(asset, name), quantile)) / scale
        return None

    def paired(self, assets: Sequence[str], state: str, signal: str) -> tuple[Floats, Floats]:
        """Pair each value of `signal` with the latest value of the signal `state` at that time."""
        pairs = [np.zeros((0, 2))]
        for asset in assets:
            states, values = self._column(asset, state), self._column(asset, signal)
            latest = held(np.where(np.isfinite(states), states, np.nan)[:, None])
            both = np.column_stack([latest, values])
            pairs.append(both[np.isfinite(both).all(axis=1)])
        table = np.concatenate(pairs)
        return table[:, 0], table[:, 1]

    def times(self, asset: str, signal: str | None = None) -> Floats:
        """The times at which the asset sent `signal` (or any signal), in seconds since 1970."""
        times = self._inputs.heads(self._inputs.readings[asset]).time
        times = times[np.isfinite(self._column(asset, signal))] if signal else times
        return np.unique(times[~np.isnan(times)])

    def dated_ages(self, asset: str) -> Floats:
        """The usage meter's value at each reading that also has a time."""
        heads = self._inputs.heads(self._inputs.readings[asset])
        return heads.age[~np.isnan(heads.time + heads.age)]

    def _column(self, asset: str, signal: str) -> Floats:
        return self._inputs.column(self._inputs.readings[asset], signal)

    def _read(self, asset: str, signals: list[str]) -> dict[str, Floats]:
        share = _MOST_VALUES / self._inputs.value_count
        stretches = defaultdict(list)
        for table in self._inputs.tables(self._inputs.readings[asset], signals):
            for name, column in zip(signals, np.ascontiguousarray(table.T), strict=True):
                values = column[np.isfinite(column)]
                kept = max(round(share * len(values)), _SHORTEST_STRETCH)
                stretches[name].append(values[:kept].copy() if kept < len(values) else values)
        return {name: np.concatenate(own) for name, own in stretches.items()}
