"""The state that is shared while a set of files is read."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import ColumnStore
from wearwatch.ingest.files.options import ReadOptions, calendar_of
from wearwatch.ingest.files.report import ReadReport
from wearwatch.ingest.limits import RowBudget
from wearwatch.ingest.parsing.aliases import Events
from wearwatch.ingest.parsing.opc_quality import Quality
from wearwatch.ingest.payloads.validation import Conventions
from wearwatch.messages import MaintenanceEvent
from wearwatch.plant import AssetType, Plant
from wearwatch.plant.ingest import MAX_ASSETS

SavedState = tuple[int, ReadReport, int]


class AgeUnit(NamedTuple):
    table: str
    rows: slice
    """The table's rows in the `ColumnStore`."""
    unit: str


@dataclass
class ReadContext:
    conventions: Conventions
    options: ReadOptions
    store: ColumnStore
    budget: RowBudget
    report: ReadReport = field(default_factory=ReadReport)
    is_alone: bool = True
    """Whether there is only one file."""
    on_progress: Callable[[float], None] = lambda share: None
    """Called with the fraction of the current table that has been parsed."""
    ignored: Counter[str] = field(default_factory=Counter)
    """Counts, by name, of the values in the current file that the plant does not ask for."""
    options_used: set[str] = field(default_factory=set)
    """The `--column` and `--event` options that matched so far. Any others are reported later."""
    age_units: list[AgeUnit] = field(default_factory=list)

    @classmethod
    def of(cls, plant: Plant | None, options: ReadOptions) -> "ReadContext":
        options.check()
        conventions = Conventions(plant, calendar_of(plant, options), options.every_signal)
        conventions.events = Events({**(plant.event_names if plant else {}), **options.event_names})
        if options.good_quality:
            conventions.quality = Quality(options.good_quality)
        store = ColumnStore(plant.max_assets if plant else MAX_ASSETS)
        return cls(conventions, options, store, RowBudget(options.max_rows))

    @property
    def plant(self) -> Plant | None:
        return self.conventions.plant

    @property
    def types(self) -> list[AssetType]:
        return list(self.plant.types.values()) if self.plant else []

    @property
    def wanted_signals(self) -> list[str]:
        return list(dict.fromkeys(name for kind in self.types for name in kind.wanted_signals))

    @property
    def takes_every_signal(self) -> bool:
        return self.plant is None or self.options.every_signal

    def save(self) -> SavedState:
        return len(self.store), self.report.copy(), len(self.age_units)

    def restore(self, saved: SavedState) -> None:
        """Forget what was read since `save`."""
        rows, self.report, tables = saved
        self.store.keep_rows(np.arange(len(self.store)) < rows)
        del self.age_units[tables:]

    def is_ignored(self, code: str) -> bool:
        events = self.conventions.events
        return code in events and events.meaning(code) is None

    def check_options_used(self) -> None:
        for role, header in self.options.column_pairs():
            if f"{role}={header}" not in self.options_used:
                raise InputError(f"--column {role}={header}: no file has such a column")
        if self.options.default_event and "event" not in self.options_used:
            raise InputError(
                f"--event {self.options.default_event}: every file has events or values of its "
                "own; --column ignore=HEADER sets a column aside"
            )

    def use_default_event(self) -> MaintenanceEvent | None:
        if self.options.default_event is None:
            return None
        self.options_used.add("event")
        return Events({}).meaning(self.options.default_event)
