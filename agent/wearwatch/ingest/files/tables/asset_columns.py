"""The columns that name the asset, and its component or measuring point."""

import pyarrow.compute as pc

from wearwatch.ingest.files.tables import names
from wearwatch.ingest.files.tables.column import Column, distinct_rows
from wearwatch.ingest.files.tables.columns import ColumnPool
from wearwatch.ingest.files.tables.header import is_time
from wearwatch.ingest.parsing.aliases import fold
from wearwatch.ingest.parsing.units import unit_named
from wearwatch.messages.inputs import MAX_NAME_LENGTH

_MACHINE_IDS = [machine + word for machine in names.MACHINES for word in names.ID_WORDS]


def claim_asset(pool: ColumnPool, is_long: bool) -> Column | None:
    found = pool.given("asset") or _named_asset(pool, is_long)
    return found and _filled_down(pool, pool.claim(found))


def default_asset(pool: ColumnPool) -> str:
    """The asset id from `--asset`, or else from a line above the header or the file's name."""
    grid, resolver = pool.table.grid, pool.ctx.conventions.resolver
    if pool.ctx.options.asset:
        return pool.ctx.options.asset
    stated = grid.header.stated("|".join(names.SURE["asset"]))
    is_id = stated and len(stated) <= MAX_NAME_LENGTH and fold(stated) not in ("", "all")
    if stated and is_id and (resolver.types_of(stated) or not resolver.types_of(grid.stem)):
        return stated
    return grid.stem.strip()[:MAX_NAME_LENGTH] or grid.stem


def claim_component(
    pool: ColumnPool, keys: list[Column | None], default_event: str | None, is_orders: bool
) -> Column | None:
    """Claim the component or measuring-point column. `keys` are the asset and signal columns."""
    if found := pool.claim_role("component", lambda column: column.is_label):
        return found
    if default_event and (found := pool.claim_named((default_event,), lambda c: c.is_text)):
        return found
    table, is_long = pool.table, keys[1] is not None

    def varies(column: Column) -> bool:
        """Whether the column takes more than one value for the same `keys`."""
        own = list(filter(None, keys))
        with_it, without = (distinct_rows(c, table.row_count) for c in ([*own, column], own))
        return len(with_it) > len(without)

    points = pool.named(names.MEASURING_POINTS, lambda c: c.sample and (not is_long or varies(c)))
    positions = pool.named(names.POSITIONS, lambda c: not is_orders and c.is_text and varies(c))
    chosen = points[:1]
    for column in positions:
        keys = [*keys, *chosen]
        if varies(column):
            chosen.append(column)
    if not chosen:
        return None
    joined = pool.joined([pool.claim(column) for column in chosen])
    if chosen != points[:1]:
        pool.warn(
            f"{joined.label} was read as the measuring point, so each is tracked apart; "
            f"{chosen[-1].flag('ignore')} joins them"
        )
    return joined


def _named_asset(pool: ColumnPool, is_long: bool) -> Column | None:
    plant, rows = pool.ctx.plant, pool.table.row_count
    # Cells that match the plant's asset patterns suggest an asset column, unless a pattern is `*`,
    # which matches any text.
    restricts_ids = plant is not None and not plant.types_of("\0")

    def is_covered(column: Column) -> bool:
        return restricts_ids and any(map(pool.ctx.conventions.resolver.types_of, column.distinct))

    def is_unique(column: Column) -> bool:
        return rows > 1 and len(distinct_rows([column], rows)) == rows

    def holds_ids(column: Column) -> bool:
        if column.key == "unit" and column.mostly(lambda c: unit_named(c) or not fold(c)):
            return False
        if column.key == "unit" and is_long and column.is_text:
            return column.mostly(lambda cell: any(map(str.isdigit, cell)) and "/" not in cell)
        if column.key in ("case", "host") and not is_guess_allowed(column):
            return False
        is_row_id = column.key == "id" and is_unique(column)
        return bool(column.sample) and not is_row_id and not column.mostly(is_time)

    def is_guess_allowed(column: Column) -> bool:
        is_open = pool.ctx.options.asset is None and (is_covered(column) or not restricts_ids)
        return is_open and column.is_label

    def names_machines(column: Column) -> bool:
        has_digits = column.is_text and column.mostly(lambda cell: any(map(str.isdigit, cell)))
        return has_digits and is_guess_allowed(column)

    named = [
        *pool.named(names.SURE["asset"]),
        *pool.named(_MACHINE_IDS, is_guess_allowed),
        *pool.named(names.LIKELY["asset"], holds_ids),
        *pool.named(names.MACHINES, names_machines),
    ]
    if named:
        return next(filter(is_covered, named), named[0])
    for column in pool.free:
        is_index = column.index == 0 and not column.name
        if (is_index and column.is_text and not is_unique(column)) or (
            column.is_label and is_covered(column) and not pool.is_wanted(column.name)
        ):
            return column
    # If no column names a machine, as in a thickness survey, take each location as an asset.
    locations = pool.named(names.MEASURING_POINTS, is_guess_allowed)
    if pool.table.grid.is_unpivoted:
        locations += [c for c in pool.free if c.is_text and is_guess_allowed(c)]
    return next(iter(locations), None)


def _filled_down(pool: ColumnPool, column: Column) -> Column:
    """Fill blank asset ids from the row above. Merged cells saved as CSV leave such blanks."""
    counts, rows = column.counts, pool.table.row_count
    if not counts or max(counts.values()) > 1 or len(counts) > rows / 2:
        return column
    if not column.cell(0):
        return column
    pool.warn(f"blank cells of {column.label} were read as the asset above them")
    return column.with_cells(pc.fill_null_forward(column.rewritten(str).cells))
