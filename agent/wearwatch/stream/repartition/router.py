"""Decodes input records, and groups them into a batch for each routed partition. No I/O."""

import struct
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from wearwatch.ingest import Decoder
from wearwatch.ingest.payloads.assembly import Part
from wearwatch.ingest.payloads.decoder import reasons
from wearwatch.ingest.payloads.packer import Collected
from wearwatch.messages import Input
from wearwatch.messages.rejected import Rejected
from wearwatch.monitor import Sample
from wearwatch.monitor.peers import PeerFeed
from wearwatch.stream.dead_letter import unreadable
from wearwatch.stream.kafka.admin import Partition
from wearwatch.stream.repartition.batches import SourcePartition, encode_batches, partition_of
from wearwatch.stream.repartition.bundling import Entry, bundled
from wearwatch.stream.repartition.rows import Bundle, Row, opened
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
    peers: PeerFeed | None = None,
) -> Routed:
    """Decode and batch the records. `plant` is the `Version.stamp` of the decoder's plant file."""
    routed, used = Routed(), [sources[run.partition] for run in runs]
    by_asset: defaultdict[str, list[Entry]] = defaultdict(list)
    for number, run in enumerate(runs):
        _decode(run, number, used[number], decoder, by_asset, routed)
    if peers is not None:
        _tell_peers(peers, by_asset, decoder)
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
    """Decode `run`, adding its inputs to `by_asset` and its unreadable records to `routed`."""
    reader, packed = decoder.reader(source[0]), Collected()
    for record, stamp in reader.pack_all(zip(run.records, run.stamps, strict=True), number, packed):
        value, offset = record.value, record.offset
        if part := reader.read_ordinary(value):
            if part.asset:
                by_asset[part.asset].append(_row(part, stamp, number, offset, 0))
            routed.ignored += len(part.ignored)
            continue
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
    routed.ignored += packed.ignored
    for asset_id, (masks, numbers) in packed.by_asset.items():
        doubles = struct.pack(f"<{len(numbers)}d", *numbers)
        signals = decoder.frame_of(asset_id).signals
        by_asset[asset_id].append(Bundle(asset_id, signals, b"".join(masks), doubles))


def _tell_peers(feed: PeerFeed, by_asset: defaultdict[str, list[Entry]], decoder: Decoder) -> None:
    """Copy each reading's values to the assets whose temperatures are compared with it."""
    told: list[tuple[Sample, Row]] = []
    for asset_id in [*filter(feed.sources.__contains__, by_asset)]:
        for item in opened(bundled(asset_id, by_asset[asset_id], decoder.frame_of)):
            if not isinstance(item, Row):
                told += [(news, item.row(at)) for at, news in feed.of_table(item.readings)]
            elif item.work is None:
                told += [(news, item) for news in feed.of_reading(item)]
    for news, reading in told:
        row = Row(news.asset_id, news.time, None, {}, (), None, *reading.origin)
        row.component, row.peer = news.component, news.peer
        by_asset[row.asset_id].append(row)


def _row(item: Part | Input, stamp: int, source: int, offset: int, index: int) -> Row:
    if not isinstance(item, Part):
        return Row.of(item, stamp, source, offset, index)
    row = Row(item.asset, item.time, item.age, item.values, (), None, stamp, source, offset, index)
    row.component, row.entered_by = item.component, item.entered_by
    return row
