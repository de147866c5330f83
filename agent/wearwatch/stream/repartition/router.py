"""Records of the input topics → batches for each asset's partition. No I/O."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter

from wearwatch.ingest import Decoder
from wearwatch.ingest.payloads.assembly import Part
from wearwatch.ingest.payloads.decoder import reasons
from wearwatch.messages import Input
from wearwatch.messages.rejected import Rejected
from wearwatch.stream.dead_letter import unreadable
from wearwatch.stream.kafka.admin import Partition
from wearwatch.stream.repartition.batches import (
    Row,
    SourcePartition,
    arrival,
    encode_batches,
    partition_of,
)
from wearwatch.stream.repartition.timestamp_merge import NO_TIMESTAMP, Run

_asset_id = attrgetter("asset_id")


@dataclass(slots=True)
class Routed:
    batches: dict[int, list[bytes]] = field(default_factory=dict)
    rejected: list[Rejected] = field(default_factory=list)
    ignored: int = 0


def route(
    runs: Sequence[Run],
    sources: Mapping[Partition, SourcePartition],
    decoder: Decoder,
    partitions: int,
    plant: int = 0,
) -> Routed:
    """`plant` is the stamp of the decoder's version of the plant file."""
    routed = Routed()
    by_partition: list[list[Row]] = [[] for _ in range(partitions)]
    used = [sources[run.partition] for run in runs]
    assets = []
    for number, run in enumerate(runs):
        rows = _decode(run, number, used[number], decoder, routed)
        own = {id_: by_partition[partition_of(id_, partitions)] for id_ in {*map(_asset_id, rows)}}
        for row in rows:
            own[row.asset_id].append(row)
        assets.append(own.keys())
    # Only each asset's order matters, so no sort is needed if each uses one input partition.
    scattered = sum(map(len, assets)) > len(set[str]().union(*assets))
    for partition, rows in enumerate(by_partition):
        if scattered:
            rows.sort(key=arrival)
        for batch in encode_batches(used, rows, scattered, plant) if rows else ():
            if isinstance(batch, bytes):
                routed.batches.setdefault(partition, []).append(batch)
            else:
                reason = f"the reading of {batch.asset_id!r} is too large"
                source = used[batch.source]
                routed.rejected.append(unreadable(source, batch.offset, ~batch.index, reason, None))
    return routed


def _decode(
    run: Run, number: int, source: SourcePartition, decoder: Decoder, routed: Routed
) -> list[Row]:
    """Decode a run's records into rows. This loop runs once per record, so it must be fast."""
    rows: list[Row] = []
    read_ordinary = decoder.reader(source[0]).read_ordinary
    for record, stamp in zip(run.records, run.stamps, strict=True):
        if part := read_ordinary(record.value):
            if asset := part.asset:
                time, age, values = part.time, part.age, part.values
                row = Row(asset, time, age, values, (), None, stamp, number, record.offset, 0)
                row.component = part.component
                rows.append(row)
            if part.ignored:
                routed.ignored += len(part.ignored)
            continue
        sent = None if record.timestamp in (None, NO_TIMESTAMP) else record.timestamp / 1000
        found = decoder.read_other(source[0], record.value, sent)
        rows += [_row(item, stamp, number, record.offset, n) for n, item in enumerate(found.items)]
        routed.ignored += len(found.ignored)
        if found.problems:
            routed.rejected += [
                unreadable(source, record.offset, count, reason, record.value)
                for count, reason in enumerate(reasons(found))
            ]
    return rows


def _row(item: Part | Input, stamp: int, source: int, offset: int, index: int) -> Row:
    if not isinstance(item, Part):
        return Row.of(item, stamp, source, offset, index)
    row = Row(item.asset, item.time, item.age, item.values, (), None, stamp, source, offset, index)
    row.component, row.entered_by = item.component, item.entered_by
    return row
