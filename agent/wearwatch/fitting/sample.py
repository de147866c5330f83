"""A sample of a plant's readings, by asset and signal, with what is known of their units."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from wearwatch.baseline.presets import unit_in_name, velocities, velocity_scale
from wearwatch.distributions import Floats
from wearwatch.history.parts import by_asset
from wearwatch.messages import Input, Reading


class Sample:
    def __init__(self, inputs: Sequence[Input], units: Mapping[str, str]) -> None:
        """`inputs` are in each asset's order. `units` are those that the files stated."""
        self._inputs, self._units = by_asset(inputs), units
        self._values: dict[str, dict[str, Floats]] = {}
        for asset, items in self._inputs.items():
            columns = defaultdict(list)
            for item in items:
                for name, value in item.values.items() if isinstance(item, Reading) else ():
                    columns[name].append(value)
            if columns:
                self._values[asset] = {name: np.array(each) for name, each in columns.items()}

    @property
    def assets(self) -> list[str]:
        """The assets that sent a value."""
        return list(self._values)

    def signals(self, asset: str) -> list[str]:
        return list(self._values[asset])

    def inputs(self, assets: Sequence[str]) -> list[Input]:
        return [item for asset in assets for item in self._inputs[asset]]

    def values(self, asset: str, signal: str) -> Floats:
        return self._values[asset][signal]

    def pooled(self, signal: str) -> Floats:
        """The signal's values from every asset that has it."""
        return np.concatenate([own[signal] for own in self._values.values() if signal in own])

    def unit(self, signal: str) -> str:
        return self._units.get(signal) or unit_in_name(signal)

    def velocity(self, asset: str, quantile: float) -> float | None:
        """A quantile of the asset's vibration in mm/s RMS; None if no signal surely gives it.

        With no unit stated, a low value may be in inches a second, so it is given only if a higher
        one has been seen.
        """
        for name in velocities(self.signals(asset), self._units):
            if self.unit(name) or np.quantile(self.pooled(name), 0.99) > 0.5:
                scale = velocity_scale(name, self.unit(name))
                return float(np.quantile(self.values(asset, name), quantile)) / scale
        return None

    def paired(self, assets: Sequence[str], held: str, signal: str) -> tuple[Floats, Floats]:
        """The latest value of `held` at each value of `signal`, and that value."""
        pairs = []
        for asset in assets:
            latest = None
            for item in self._inputs[asset]:
                values = item.values if isinstance(item, Reading) else {}
                latest = values.get(held, latest)
                if latest is not None and signal in values:
                    pairs.append((latest, values[signal]))
        table = np.array(pairs).reshape(-1, 2)
        return table[:, 0], table[:, 1]

    def times(self, asset: str, signal: str | None = None) -> Floats:
        """When the asset sent a signal, or any, in seconds. Empty if its readings have no times."""
        readings = (item for item in self._inputs[asset] if isinstance(item, Reading))
        return np.unique(
            [r.time.timestamp() for r in readings if r.time and (not signal or signal in r.values)]
        )
