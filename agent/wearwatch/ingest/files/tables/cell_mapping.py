"""Working out which asset, signal and unit each cell of a table belongs to."""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from wearwatch.ingest.files.column_store import Floats, Integers
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.tables.column_roles import TableLayout, ValueColumn
from wearwatch.ingest.files.tables.table import Table
from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.units import name_and_unit, number_and_unit, unit_named
from wearwatch.ingest.tag_mapping import ASSET_THEN_SIGNAL, METER, PRESENCE, Target, TypeNames
from wearwatch.messages.inputs import MAX_NAME_LENGTH

# Stand-ins for a signal code: an unused value, the asset's age, and the dummy signal `PRESENCE`.
UNWANTED, IS_METER, IS_PRESENCE = -2, -3, -4
OF_THE_ROW = -1

_Coded = tuple[int, int, float, float, int]


class CellTargets(NamedTuple):
    """The asset, signal and unit of a column's cells. Index each array by `CellMapper.codes`."""

    asset: Integers
    """The asset's code, or `OF_THE_ROW` if the tag or header names no asset."""
    signal: Integers
    scale: Floats
    offset: Floats
    unit: Integers
    """The code of the unit that the tag or header states."""


class CellMapper:
    def __init__(self, table: Table, layout: TableLayout, asset: str, ctx: ReadContext) -> None:
        """`asset` is the asset id to use if the table has no asset column."""
        self._name, self._layout, self._asset, self._ctx = table.name, layout, asset, ctx
        self._resolver = ctx.conventions.resolver
        self._columns: dict[TypeNames, dict[str, _Coded]] = {}
        self._by_stem = {fold(name_and_unit(name)[0]): name for name in ctx.wanted_signals}
        # A cell's meaning depends on the asset type of its row, and on the row's tag.
        types: dict[TypeNames, int] = {}

        def code_of(name: str) -> int:
            return types.setdefault(self._resolver.types_of(name[:MAX_NAME_LENGTH]), len(types))

        keys = (
            layout.asset.map(code_of, int)
            if layout.asset
            else np.full(table.row_count, code_of(asset))
        )
        tags = layout.signal.levels if layout.signal else [""]
        keys = keys * len(tags) + (layout.signal.codes if layout.signal else 0)
        encoded, kinds = pa.array(keys).dictionary_encode(), list(types)
        self.codes: Integers = np.asarray(encoded.indices, np.intp)
        pairs = (divmod(key, len(tags)) for key in encoded.dictionary.to_pylist())
        self._pairs = [(kinds[kind], tags[tag]) for kind, tag in pairs]

    def of(self, series: ValueColumn) -> CellTargets:
        if self._layout.signal is None:
            coded = [self._of_columns(kind)[series.name] for kind, _ in self._pairs]
        else:
            coded = [self._code(self._find(k, tag, series), tag, series) for k, tag in self._pairs]
        asset, signal, scale, offset, unit = np.array(coded).reshape(-1, 5).T
        return CellTargets(asset.astype(int), signal.astype("i"), scale, offset, unit.astype("H"))

    def _of_columns(self, kind: TypeNames) -> dict[str, _Coded]:
        """Map columns to signals. If two claim one signal, an exact name wins, else the first."""
        if kind not in self._columns:
            series = {each.name: each for each in self._layout.series}
            found = {name: self._find(kind, name, each) for name, each in series.items()}
            owners: dict[tuple[str | None, str], str] = {}
            for name, target in sorted(found.items(), key=lambda p: not p[1] or p[1][1] != p[0]):
                if target and target.signal and owners.setdefault(target[:2], name) != name:
                    found[name] = None
                    self._ctx.report.warn(
                        f"{self._name}: {owners[target[:2]]!r} and {name!r} both stand for "
                        f"{target.signal!r}; only the first was read"
                    )
            self._columns[kind] = {n: self._code(found[n], n, each) for n, each in series.items()}
        return self._columns[kind]

    def _find(self, kind: TypeNames, name: str, series: ValueColumn) -> Target | None:
        target = self._resolve(kind, name)
        if target is not None and target.signal != PRESENCE:
            return target
        # Match `Clearance (µm)` to the plant's `clearance_mm`, since the unit can be converted.
        stem, unit = name_and_unit(name)
        in_cells = series.column.mostly(lambda cell: number_and_unit(cell)[1])
        if unit_named(unit or series.column.unit) or series.unit or in_cells:
            parts = ASSET_THEN_SIGNAL.fullmatch(stem)
            own = parts[2] if parts else stem
            alias = stem.removesuffix(own) + self._by_stem.get(fold(own), own)
            target = self._resolve(kind, alias) or target
        if (target is None or target.signal == PRESENCE) and self._ctx.conventions.every_signal:
            parts = ASSET_THEN_SIGNAL.fullmatch(name) if self._layout.asset is None else None
            if parts and self._resolver.types_of(parts[1]):
                return Target(parts[1], parts[2])
            return Target(None, name) if 0 < len(name) <= MAX_NAME_LENGTH else target
        return target

    def _resolve(self, kind: TypeNames, name: str) -> Target | None:
        if self._layout.asset is not None:
            return self._resolver.target(kind, name)
        # Keep an asset that is not in the plant file, so that it can be reported to the user.
        named = self._resolver.resolve((name,), None, (self._asset,))
        return named or (None if kind else self._resolver.target((), name))

    def _code(self, target: Target | None, name: str, series: ValueColumn) -> _Coded:
        if target is None:
            return OF_THE_ROW, UNWANTED, 1.0, 0.0, 0
        store = self._ctx.store
        special = {PRESENCE: IS_PRESENCE, METER: IS_METER}
        signal = special.get(target.signal) or store.signals[target.signal]
        asset = OF_THE_ROW if target.asset is None else store.assets[target.asset]
        unit = name_and_unit(name)[1]
        unit = unit if unit_named(unit) or name == series.name else ""
        unit_code = store.unit_code(unit or series.column.unit)
        return asset, signal, target.scale, target.offset, unit_code
