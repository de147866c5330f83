"""Files → readings and maintenance records, in each asset's order."""

import csv
import gzip
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from wearwatch.errors import InputError
from wearwatch.ingest.decoder import Decoder
from wearwatch.ingest.options import ReadOptions
from wearwatch.messages import Input, MaintenanceRecord, Reading
from wearwatch.plant import Plant


class Inputs:
    """What some files held. It has a length, and can be gone through more than once."""

    def __init__(self, items: list[Input]) -> None:
        self._items = items

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Input]:
        return iter(self._items)


def read_inputs(
    paths: Iterable[str | Path], plant: Plant | None = None, options: ReadOptions | None = None
) -> Iterator[Input]:
    return iter(load_inputs(paths, plant, options))


def load_inputs(
    paths: Iterable[str | Path],
    plant: Plant | None = None,
    options: ReadOptions | None = None,
    progress: Callable[[float], None] | None = None,
) -> Inputs:
    items = [item for path in paths for item in _read(Path(path))]
    items.sort(key=lambda i: (i.time.timestamp() if i.time else i.age, type(i) is not Reading))
    return Inputs(items)


def _read(path: Path) -> Iterator[Input]:
    try:
        with (gzip.open if path.suffix == ".gz" else open)(path, "rt") as file:
            if ".json" in path.name:
                for line in file:
                    yield from Decoder(None).decode("", line.encode()).inputs
                return
            for row in csv.DictReader(file):
                cells: dict[str, Any] = {key: cell for key, cell in row.items() if cell}
                keys = {key: cells.pop(key, None) for key in ("asset_id", "time", "age")}
                keys["age"] = keys["age"] and float(keys["age"])
                if "event" in cells:
                    share = float(cells["efficiency"]) if "efficiency" in cells else None
                    yield MaintenanceRecord(**keys, event=cells["event"], efficiency=share)
                elif "signal" in cells:
                    yield Reading(**keys, values={cells["signal"]: float(cells["value"])})
                else:
                    yield Reading(**keys, values={key: float(c) for key, c in cells.items()})
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: {error}") from None
