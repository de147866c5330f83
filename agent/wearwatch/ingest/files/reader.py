"""Files → readings and maintenance records, in each asset's order."""

from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from wearwatch.errors import InputError
from wearwatch.ingest.files import corrections, dst, reconcile, value_checks, wrong_times
from wearwatch.ingest.files.column_store import in_batches
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.dataset import Inputs
from wearwatch.ingest.files.formats import OpenSource, open_source
from wearwatch.ingest.files.frames import Source, as_sources
from wearwatch.ingest.files.jsonl import read_messages
from wearwatch.ingest.files.options import ReadOptions
from wearwatch.ingest.files.report import ReadReport, listed
from wearwatch.ingest.files.sorting import merged_order
from wearwatch.ingest.files.tables.column_roles import TableLayout
from wearwatch.ingest.files.tables.columns import MissingColumn
from wearwatch.ingest.files.tables.reader import read_table
from wearwatch.messages import Input
from wearwatch.plant import Plant
from wearwatch.progress import Progress, step_of, unshown

_SHARE_BEFORE_SORTING = 0.9


def read_inputs(
    paths: Any, plant: Plant | None = None, options: ReadOptions | None = None
) -> Iterator[Input]:
    """Read files into `Reading` and `MaintenanceRecord` objects, in order for each asset.

    Use it to feed a `Monitor`. Unlike `replay`, it does not warn of rows that it leaves out.

    Args:
        paths: A path, a pandas or polars frame, or a list of them.
        plant: The plant that says which assets and signals to read. Without one, every numeric
            column is a signal.
        options: Reading options in wearwatch's internal form, which may change. Prefer to set
            `time_zone`, `date_order` and the like in the plant file.
    """
    return iter(load_inputs(paths, plant, options))


def load_inputs(
    paths: Any,
    plant: Plant | None = None,
    options: ReadOptions | None = None,
    progress: Progress = unshown,
    refusals: list[str] | None = None,
) -> Inputs:
    """Read and merge files or frames. With no plant, every numeric column is a signal.

    `progress` is called with the fraction done. If `refusals` is given, a file that cannot be
    read is left out, and the cause is appended to that list.
    """
    ctx = ReadContext.of(plant, options or ReadOptions())
    sources = as_sources(paths)
    ctx.is_alone = len(sources) == 1

    def of_files(share: float) -> None:
        progress(_SHARE_BEFORE_SORTING * share)

    for number, source in enumerate(sources):
        saved = ctx.save() if refusals is not None else None
        try:
            _read_source(source, ctx, step_of(of_files, number, len(sources)))
            continue
        except InputError as error:
            if refusals is None or saved is None:
                raise
            refusals.append(str(error))
        ctx.restore(saved)
    if not refusals:
        ctx.check_options_used()
        if sources and not len(ctx.store):
            raise InputError(f"{sources[0]}: no usable row")
    reconcile.match_asset_ids(ctx)
    reconcile.match_components(ctx)
    time_unit = reconcile.convert_ages(ctx)
    sort = partial(merged_order, ctx.store, ctx.conventions.resolver, ctx.conventions.calendar.zone)
    settled = corrections.apply_retractions(
        ctx.store, lambda: sort(ReadReport()), ctx.report, ctx.options.has_state
    )
    wrong_times.drop_wrong_times(ctx.store, ctx.report)
    value_checks.report_cut_notes(ctx.store, ctx.report)
    reconcile.warn_of_unread_assets(ctx)
    if plant is None:
        reconcile.warn_of_like_signals(ctx)
    if plant is None or ctx.options.every_signal:
        reconcile.warn_of_assets_in_names(ctx, len(sources))
    else:
        reconcile.warn_of_missing_signals(ctx)
    reconcile.convert_values(ctx)
    order = corrections.drop_repeats(ctx.store, sort(ctx.report), ctx.report)
    return Inputs(ctx.store, order, ctx.report, time_unit, settled)


def _read_source(source: Source, ctx: ReadContext, progress: Progress) -> None:
    start, omissions = len(ctx.store), len(ctx.report.omissions)
    ctx.ignored.clear()
    with open_source(source, ctx) as opened:
        file = opened.file
        share = 1 if opened.message_form else 0.5
        read = file.share_read if file else lambda: 1.0
        ctx.on_progress = lambda parsed: progress(share * read() + parsed / 2)
        layouts = []
        if file and opened.message_form:
            read_messages(file, opened.message_form, ctx)
        else:
            layouts = _read_tables(opened, ctx)
        _check_source(opened, layouts, start, omissions, ctx)


def _check_source(
    opened: OpenSource, layouts: list[TableLayout], start: int, omissions: int, ctx: ReadContext
) -> None:
    """Check the file just read. `start` and `omissions` count earlier files' rows and omissions."""
    store = ctx.store
    _settle_repeated_hour(start, ctx)
    causes = [str(omission) for omission in islice(ctx.report.omissions.values(), omissions, None)]
    ignored = list(+ctx.ignored)
    if len(store) > start:
        _refuse_if_foreign(opened, start, ctx, layouts)
        value_checks.report_flagged(store, start, ctx.report)
        if layouts:
            value_checks.flag_placeholders(store, start, ctx.report)
    elif (
        ctx.is_alone
        or not (layouts and all(layout.events for layout in layouts))
        or any("order is" not in cause for cause in causes)
    ):
        unused = [column.name for layout in layouts for column in layout.unused]
        raise InputError(_why_nothing(opened.name, ctx, causes, ignored and ignored + unused))
    else:
        ctx.report.warn(f"{opened.name}: it holds no maintenance record")
    if ignored:
        ctx.report.warn(
            f"{opened.name}: ignored {ctx.ignored.total():,} value(s) that the plant file does not "
            f"ask for, of {listed(ignored, 50)}"
        )


def _read_tables(opened: OpenSource, ctx: ReadContext) -> list[TableLayout]:
    """Read every table in a file. Sheets without the needed columns are skipped with a warning."""
    layouts, refusals = [], []
    for grid in opened.grids:
        try:
            layouts.append(read_table(grid, ctx))
        except MissingColumn as error:
            refusals.append(error)
    if not layouts:
        raise refusals[0] if refusals else InputError(f"{opened.name}: no sheet has a header row")
    for refusal in refusals:
        ctx.report.warn(f"sheet left out: {refusal}")
    if opened.skipped:
        ctx.report.warn(f"{opened.name}: sheets with no table left out: {listed(opened.skipped)}")
    return layouts


def _settle_repeated_hour(start: int, ctx: ReadContext) -> None:
    repeated = ctx.conventions.calendar.repeated
    if not repeated:
        return
    unsure = dst.settle(ctx.store.columns(), start, repeated)
    repeated.clear()
    if len(unsure):
        name, line = ctx.store.origin(int(unsure.min()))
        ctx.report.warn(
            f"{name}:{line}: {len(unsure):,} time(s) lie in the hour that repeats when clocks go "
            "back, and the order of rows does not show in which pass; the first was taken"
        )


def _why_nothing(name: str, ctx: ReadContext, causes: list[str], ignored: list[str]) -> str:
    if causes:
        return f"{'; '.join(causes[:4])}; the file has no usable row"
    if ignored and ctx.plant:
        assets = listed([pattern for kind in ctx.types for pattern in kind.assets])
        return (
            f"{name}: nothing in it is a signal of an asset of the plant: it has "
            f"{listed(ignored)}, and the plant file reads "
            f"{listed(ctx.wanted_signals) or 'no signal'} of {assets}; "
            "[[tags]] in the plant file maps names, and --asset names a file's one asset. If it "
            "holds work orders, give --column event=HEADER, or --event failure if all are failures"
        )
    if ignored and not ignored[0].strip():
        return f"{name}: its column of signal names is blank"
    if ignored:
        return f"{name}: all its events are to be ignored: {listed(ignored)}"
    return f"{name}: it has no rows of data"


def _refuse_if_foreign(
    opened: OpenSource, start: int, ctx: ReadContext, layouts: list[TableLayout]
) -> None:
    """Refuse a file that has nothing for the plant's assets and signals."""
    plant, resolver = ctx.plant, ctx.conventions.resolver
    if plant is None:
        return
    rows = ctx.store.columns()
    names = list(ctx.store.assets)
    assets = [names[code] for code in np.unique(rows.asset[start:]).tolist()]
    kinds = [plant.types[name] for name in {n for a in assets for n in resolver.types_of(a)}]
    has_records = bool(rows.kind[start:].any())
    # Accept unknown asset ids in work orders for now. `match_asset_ids` may match them up later.
    if not kinds and (ctx.is_alone or not has_records or assets == [opened.stem]):
        patterns = listed([pattern for kind in ctx.types for pattern in kind.assets])
        hint = "; with no asset column it is named after the file, unless --asset names it"
        raise InputError(
            f"{opened.name}: none of its assets is in the plant file: it has {listed(assets)}, and "
            f"the plant file covers {patterns}{hint if assets == [opened.stem] else ''}"
        )
    if has_records or ctx.options.every_signal or any(not kind.wanted_signals for kind in kinds):
        return
    signals = list(ctx.store.signals)
    codes = np.concatenate([*map(np.unique, in_batches(rows.signal[rows.bounds[start] :]))])
    found = [signals[code] for code in np.unique(codes).tolist()]
    wanted = {signal for kind in kinds for signal in kind.wanted_signals}
    if (found or +ctx.ignored) and wanted.isdisjoint(found):
        unused = [column.name for layout in layouts for column in layout.unused]
        raise InputError(_why_nothing(opened.name, ctx, [], [*found, *+ctx.ignored, *unused]))
