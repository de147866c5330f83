"""Records of the input topics → batches for each asset's partition. No I/O."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wearwatch.ingest import Decoder
from wearwatch.ingest.payloads.assembly import Part
from wearwatch.ingest.payloads.decoder import reasons
from wearwatch.messages import Input
from wearwatch.messages.rejected import Rejected
from wearwatch.stream.dead_letter import unreadable
from wearwatch.stream.kafka.admin import Partition
from wearwatch.stream.repartition.batches import SourcePartition, encode_batches, partition_of
from wearwatch.stream.repartition.bundling import Entry
from wearwatch.stream.repartition.rows import Row
from wearwatch.stream.repartition.timestamp_merge import NO_TIMESTAMP, Run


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
    routed, used = Routed(), [sources[run.partition] for run in runs]
    by_asset: defaultdict[str, list[Entry]] = defaultdict(list)
    for number, run in enumerate(runs):
        _decode(run, number, used[number], decoder, by_asset, routed)
    by_partition: defaultdict[int, dict[str, list[Entry]]] = defaultdict(dict)
    for asset_id, entries in by_asset.items():
        by_partition[partition_of(asset_id, partitions)][asset_id] = entries
    for partition, assets in by_partition.items():
        for batch in encode_batches(used, assets, decoder.frame_of, plant):
            if isinstance(batch, bytes):
                routed.batches.setdefault(partition, []).append(batch)
            else:
                reason = f"the reading of {batch.asset_id!r} is too large"
                source = used[batch.source]
                routed.rejected.append(unreadable(source, batch.offset, ~batch.index, reason, None))
    return routed


def _decode(
    run: Run,
    number: int,
    source: SourcePartition,
    decoder: Decoder,
    by_asset: defaultdict[str, list[Entry]],
    routed: Routed,
) -> None:
    """Decode a run's records into rows. This loop runs once per record, so it must be fast."""
    reader = decoder.reader(source[0])
    read_packed, read_ordinary = reader.read_packed, reader.read_ordinary
    for record, stamp in zip(run.records, run.stamps, strict=True):
        value, offset = record.value, record.offset
        if packed := read_packed(value, stamp, number, offset):
            layout, packed_row = packed
            by_asset[layout.asset].append(packed_row)
            if layout.ignored:
                routed.ignored += len(layout.ignored)
        elif part := read_ordinary(value):
            if part.asset:
                by_asset[part.asset].append(_row(part, stamp, number, offset, 0))
            routed.ignored += len(part.ignored)
        else:
            sent = None if record.timestamp in (None, NO_TIMESTAMP) else record.timestamp / 1000
            found = decoder.read_other(source[0], value, sent)
            for index, item in enumerate(found.items):
                row = _row(item, stamp, number, offset, index)
                by_asset[row.asset_id].append(row)
            routed.ignored += len(found.ignored)
            routed.rejected += [
                unreadable(source, offset, count, reason, value)
                for count, reason in enumerate(reasons(found) if found.problems else ())
            ]


def _row(item: Part | Input, stamp: int, source: int, offset: int, index: int) -> Row:
    if not isinstance(item, Part):
        return Row.of(item, stamp, source, offset, index)
    row = Row(item.asset, item.time, item.age, item.values, (), None, stamp, source, offset, index)
    row.component, row.entered_by = item.component, item.entered_by
    return row
