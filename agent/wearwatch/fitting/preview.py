"""Choosing a small part of the sample, so that `init` can preview its alarms in seconds."""

from datetime import UTC

import numpy as np

from wearwatch.ingest import Inputs
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.plant import Plant

# A preview's size limit per asset type, counted as averaging intervals times signals. Replaying
# this much takes a second or two.
_MOST_WORK = 15_000
# An asset's first readings are processed one by one, which is about as much work as this many
# averaging intervals.
_INTERVALS_TO_START = 5


def preview_of(inputs: Inputs, plant: Plant) -> Inputs:
    """Select as many assets as replay quickly. If a type's first is too long, use its start."""
    chosen, ends = [np.zeros(0, int)], {}
    left = dict.fromkeys(plant.types, _MOST_WORK)
    types = {name: CompiledType(name, kind, UTC) for name, kind in plant.types.items()}
    started = set()
    for asset, readings in inputs.readings.items():
        for name in plant.types_of(asset)[:1]:
            slots = np.floor(inputs.heads(readings).time / types[name].interval_seconds)
            intervals = _INTERVALS_TO_START + np.cumsum(np.diff(slots, prepend=np.nan) != 0)
            work = intervals * len(types[name].signals)
            count = int(np.searchsorted(work, left[name], side="right"))
            if count == len(readings) or name not in started:
                chosen.append(readings[:count])
                ends[asset] = len(inputs) if count == len(readings) else readings[count]
                left[name] -= work[-1]
                started.add(name)
    records = [n for n, record in inputs.records.items() if n < ends.get(record.asset_id, 0)]
    return inputs.only(np.sort(np.concatenate([*chosen, np.array(records, int)])))
