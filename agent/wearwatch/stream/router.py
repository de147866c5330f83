"""Records of the input topics → bundles for each asset's partition. No I/O."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

from wearwatch.ingest import Decoder
from wearwatch.messages import Reading
from wearwatch.messages.rejected import Rejected
from wearwatch.stream.bundles import Row, Source, encode_bundles, partition_of
from wearwatch.stream.cluster import Partition
from wearwatch.stream.merge import Run
from wearwatch.stream.rejections import unreadable


@dataclass(slots=True)
class Routed:
    bundles: dict[int, list[bytes]] = field(default_factory=dict)
    rejected: list[Rejected] = field(default_factory=list)
    ignored: int = 0


def route(
    runs: Sequence[Run], sources: Mapping[Partition, Source], decoder: Decoder, partitions: int
) -> Routed:
    routed = Routed()
    lanes: list[list[Row]] = [[] for _ in range(partitions)]
    used = [sources[run.partition] for run in runs]
    assets = [_deal(lanes, run, n, used[n], decoder, routed) for n, run in enumerate(runs)]
    # Only an asset's own order matters, and where each keeps to one partition it is right already.
    scattered = sum(map(len, assets)) > len(set[str]().union(*assets))
    for partition, rows in enumerate(lanes):
        if scattered:
            rows.sort()
        for bundle in encode_bundles(used, rows, scattered) if rows else ():
            if isinstance(bundle, bytes):
                routed.bundles.setdefault(partition, []).append(bundle)
            else:
                _, number, offset, index, asset_id, *_ = bundle
                reason = f"the reading of {asset_id!r} is too large"
                routed.rejected.append(unreadable(used[number], offset, ~index, reason, None))
    return routed


def _deal(
    lanes: list[list[Row]], run: Run, number: int, source: Source, decoder: Decoder, routed: Routed
) -> Collection[str]:
    """Put the run's inputs in their lanes, and give their assets. This loop sees every record."""
    topic, decode = source[0], decoder.decode
    lane_of: dict[str, list[Row]] = {}
    for record, stamp in zip(run.records, run.stamps, strict=True):
        inputs, problems, ignored = decode(topic, record.value, record.timestamp / 1000)
        offset, index = record.offset, -1
        for item in inputs:
            index += 1  # enumerate would cost more, for the usual single input
            asset_id = item.asset_id
            lane = lane_of.get(asset_id)
            if lane is None:
                lane = lane_of[asset_id] = lanes[partition_of(asset_id, len(lanes))]
            if isinstance(item, Reading):
                values, bad, work = item.values, item.bad, None
            else:
                values, bad, work = {}, (), (item.event, item.efficiency)
            lane.append(
                (stamp, number, offset, index, asset_id, item.time, item.age, values, bad, work)
            )
        if ignored:
            routed.ignored += ignored
        if problems:
            routed.rejected += [
                unreadable(source, offset, count, reason, record.value)
                for count, reason in enumerate(problems)
            ]
    return lane_of
