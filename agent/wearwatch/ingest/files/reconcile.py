"""Making files agree with each other and with the plant: units, and the spelling of names."""

import re
import unicodedata
from collections import Counter, defaultdict
from difflib import get_close_matches
from itertools import compress

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from wearwatch.errors import InputError
from wearwatch.ingest.files.column_store import READING, Integers, StoredRows, rounded
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.report import listed
from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.units import conversion, name_and_unit, unit_named
from wearwatch.ingest.tag_mapping import signals_after_prefixes
from wearwatch.plant.signal_units import expected_unit

_TIME_UNITS = ("seconds", "minutes", "hours", "days", "weeks", "months", "years", "km", "miles")
_TOKEN = re.compile(r"[^\W\d_]+|\d+")


def convert_ages(ctx: ReadContext) -> str | None:
    """Convert the ages of tables that state a unit. Returns the target unit if there is no plant.

    Without a plant, the target is the `time_unit` option, or else the smallest unit stated.
    """
    plant, rows, names = ctx.plant, ctx.store.columns(), list(ctx.store.assets)
    stated = sorted({usual_name(each.unit) for each in ctx.age_units}, key=_size)
    common = None if plant else ctx.options.time_unit or next(iter(stated), None)
    for table, span, unit in ctx.age_units:
        factors = np.ones(len(names))
        for code in np.unique(rows.asset[span]).tolist():
            kind = ctx.conventions.resolver.type_of(names[code])
            if target := kind.time_unit if kind else common:
                factors[code] = age_factor(ctx, table, unit, target)
        if np.any(factors != 1):
            rows.age[span] = rounded(rows.age[span] * factors[rows.asset[span]])
    return common


def age_factor(ctx: ReadContext, table: str, unit: str, target: str) -> float:
    factors, known = conversion(unit, target), unit_named(unit)
    if factors is None and (unit_named(target) or (known and known.dimension == "time")):
        raise InputError(
            f"{table}: the ages are in {unit}, which cannot be converted to {target!r}; correct "
            "`time_unit` in the plant file or --time-unit, or give --column age=HEADER"
        )
    if factors and factors[0] != 1:
        ctx.report.warn(f"{table}: ages were converted from {unit} to {target}")
    return factors[0] if factors else 1.0


def usual_name(unit: str) -> str:
    """The standard name of a unit of age, such as `hours` for `h`."""
    return next(
        (name for name in (*_TIME_UNITS, "cycles") if conversion(unit, name) == (1, 0)), unit
    )


def convert_values(ctx: ReadContext) -> None:
    """Convert each signal to one unit: the plant file's, the one in its name, or the commonest."""
    store = ctx.store
    if len(store.units) == 1:
        return
    rows, units, signals = store.columns(), list(store.units), list(store.signals)
    # Different types may use one signal name for different quantities, so convert each type
    # separately.
    groups: dict[tuple[str, ...], int] = {}
    types_of = ctx.conventions.resolver.types_of
    group_of = np.array([groups.setdefault(types_of(a), len(groups)) for a in store.assets])

    def keys_of(batch: StoredRows) -> Integers:
        of_assets = batch.of_values(group_of[batch.asset])
        series = batch.signal.astype(np.int64) * len(groups) + of_assets
        return np.asarray(series * len(units) + batch.unit)

    counts: dict[int, Counter[int]] = defaultdict(Counter)
    for _, batch in rows.batches():
        for found in pc.value_counts(keys_of(batch)[batch.unit > 0]).to_pylist():
            series, code = divmod(found["values"], len(units))
            counts[series][code] += found["counts"]
    conversions = {}
    for series, own in sorted(counts.items()):
        signal = signals[series // len(groups)]
        by_use = [units[code] for code in sorted(own, key=lambda code: (-own[code], units[code]))]
        declared = name_and_unit(signal)[1]
        if by_use == [declared]:
            # If the only unit is the one in the signal's name, there is nothing to convert. That
            # suffix may not even be a unit, as in `Velocity (V)`.
            continue
        expected = _plant_unit(ctx, list(groups)[series % len(groups)], signal, by_use)
        target = expected or next(filter(unit_named, [declared, *by_use]), by_use[0])
        ctx.report.units[signal] = target
        is_mixed = len(by_use) > 1 or bool(expected)
        for unit in by_use:
            if factors := _value_conversion(ctx, signal, unit, target, is_mixed):
                conversions[series * len(units) + store.units[unit]] = factors
    for _, batch in rows.batches() if conversions else ():
        found = pc.index_in(keys_of(batch), pa.array(list(conversions))).fill_null(-1).to_numpy()
        cells = (found >= 0) & np.isfinite(batch.value)
        scales, offsets = np.array(list(conversions.values()))[found[cells]].T
        batch.value[cells] = rounded(batch.value[cells] * scales + offsets)


def _plant_unit(ctx: ReadContext, types: tuple[str, ...], signal: str, stated: list[str]) -> str:
    """The signal's unit in the plant file, or "". Raises if a `stated` unit is incompatible."""
    for name in types if ctx.plant else ():
        assert ctx.plant is not None
        kind = ctx.plant.types[name]
        expected = expected_unit(kind, signal)
        wrong = [u for u in stated if unit_named(u) and not conversion(u, expected)]
        if expected and not wrong:
            return expected
        if expected and (
            signal in kind.units or signal in kind.effective_limits.keys() - kind.limits
        ):
            raise InputError(
                f"{signal!r} is in {wrong[0]}, which cannot be converted to {expected}, its unit "
                f"in type {name!r}; set `units` there, or give the signals different names"
            )
    return ""


def _value_conversion(
    ctx: ReadContext, signal: str, unit: str, target: str, is_mixed: bool
) -> tuple[float, float] | None:
    factors = conversion(unit, target)
    if factors == (1, 0) or unit.casefold() == target.casefold():
        return None
    if factors:
        ctx.report.warn(f"values of {signal!r} were converted from {unit} to {target}")
    elif unit_named(unit) and unit_named(target) and is_mixed:
        raise InputError(
            f"{signal!r} has values in {unit} and in {target}, which measure different things; "
            "give them different names, or join a column of units to the names by giving both "
            "with --column signal=HEADER"
        )
    elif is_mixed or unit_named(unit):
        ctx.report.warn(
            f"{signal!r} is in {target}, but some values say {unit}; none was converted"
        )
    return factors


def match_asset_ids(ctx: ReadContext) -> None:
    """Match work-order ids to reading ids (`p101` to `P-101`), and warn of other near matches."""
    rows, names = ctx.store.columns(), list(ctx.store.assets)
    is_used, has_readings = np.bincount(rows.asset, minlength=len(names)) > 0, _has_readings(ctx)
    alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
    for code in sorted(np.flatnonzero(is_used).tolist(), key=names.__getitem__):
        alike[_normalised(names[code])].append(code)
    in_plant = {asset for kind in ctx.types for asset in kind.assets}
    codes, matched, apart = np.arange(len(names)), [], []
    for key, group in alike.items():
        read = [code for code in group if has_readings[code]]
        others = [code for code in group if code not in read and names[code] not in in_plant]
        if key and len(read) == 1 and others:
            codes[others] = read[0]
            matched += [f"{names[code]} as {names[read[0]]}" for code in others]
        elif key and len(group) > 1 and not in_plant >= {names[code] for code in group}:
            apart.append(" and ".join(names[code] for code in group[:3]))
    if matched:
        rows.asset[:] = codes[rows.asset]
        ctx.report.warn(
            f"asset ids in maintenance records were matched to those of the readings: "
            f"{listed(matched)}"
        )
    if apart:
        ctx.report.warn(f"these asset ids are nearly alike, but were kept apart: {listed(apart)}")


def warn_of_unread_assets(ctx: ReadContext) -> None:
    names, has_readings = list(ctx.store.assets), _has_readings(ctx)
    is_used = np.bincount(ctx.store.columns().asset, minlength=len(names)) > 0
    unread = np.flatnonzero(is_used & ~has_readings).tolist()
    if unread and has_readings.any():
        ctx.report.warn(
            f"{len(unread):,} asset(s) have maintenance records but no readings: "
            f"{listed(sorted(names[code] for code in unread))}"
            "; if historian tags spell these ids otherwise, [[tags]] in the plant file maps them"
        )


def match_components(ctx: ReadContext) -> None:
    """Give each component (`de`, `DE`) one spelling: the plant file's, or else the commonest."""
    store = ctx.store
    if len(store.components) == 1:
        return
    preferred = [store.components[kind.component] for kind in ctx.types if kind.component]
    rows, names = store.columns(), list(store.components)
    counts = np.bincount(rows.component, minlength=len(names))
    spellings: dict[str, int] = {}
    codes = np.arange(len(names))
    for code in sorted(codes.tolist(), key=lambda c: (c not in preferred, -counts[c], names[c])):
        key = unicodedata.normalize("NFKC", names[code]).casefold().removesuffix(".")
        codes[code] = code if code in preferred else spellings.get(key, code)
        spellings.setdefault(key, code)
    if changed := [f"{names[a]} as {names[b]}" for a, b in enumerate(codes) if a != b]:
        rows.component[:] = codes[rows.component]
        ctx.report.warn(f"components spelled in several ways were joined: {listed(changed)}")


def warn_of_like_signals(ctx: ReadContext) -> None:
    """Warn of similar signal names, such as `wear` and `Wear (mm)`, that were kept separate."""
    alike: dict[str, list[str]] = defaultdict(list)
    for signal in sorted(ctx.store.signals):
        alike[fold(name_and_unit(signal)[0]) or signal].append(signal)
    for group in alike.values():
        units = filter(None, (unit_named(name_and_unit(signal)[1]) for signal in group))
        if len(group) > 1 and len({unit.dimension for unit in units}) < 2:
            ctx.report.warn(f"these signals are nearly alike, but were kept apart: {listed(group)}")


def warn_of_assets_in_names(ctx: ReadContext, files: int) -> None:
    """Warn if each file was read as one asset, with signals such as `P1.rms` and `P2.rms`."""
    signals = signals_after_prefixes(list(ctx.store.signals))
    if signals and ctx.options.asset is None and _has_readings(ctx).sum() <= files:
        ctx.report.signals_after_assets = signals
        ctx.report.warn(
            f"names such as {next(iter(ctx.store.signals))!r} were read as signals of one asset; "
            "if they begin with asset ids, `wearwatch init` writes a plant file that splits them"
        )


def warn_of_missing_signals(ctx: ReadContext) -> None:
    """Warn of signals that the plant file names but no data has, as they would never alarm."""
    assert ctx.plant is not None
    types_of, found = ctx.conventions.resolver.types_of, list(ctx.store.signals)
    assets = compress(ctx.store.assets, _has_readings(ctx))
    for name in sorted({name for asset in assets for name in types_of(asset)}):
        if missing := [s for s in ctx.plant.types[name].wanted_signals if s not in found]:
            alike = get_close_matches(missing[0], found, n=1)
            hint = f"; the nearest name with values is {alike[0]!r}" if alike else ""
            ctx.report.warn(f"type {name!r} reads {listed(missing)}, which no file has{hint}")


def _has_readings(ctx: ReadContext) -> np.ndarray:
    rows = ctx.store.columns()
    return np.bincount(rows.asset[rows.kind == READING], minlength=len(ctx.store.assets)) > 0


def _normalised(asset: str) -> tuple[str, ...]:
    """The id without letter case, punctuation, leading zeros or a spreadsheet's `.0`."""
    whole = asset.removesuffix(".0") if asset.removesuffix(".0").isdecimal() else asset
    return tuple(token.lstrip("0") for token in _TOKEN.findall(whole.casefold()))


def _size(unit: str) -> tuple[str, float]:
    known = unit_named(unit)
    return (known.dimension, known.scale) if known else ("", 0)
