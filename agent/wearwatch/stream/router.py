"""Records of the input topics → bundles for each asset's partition. No I/O."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import MAXYEAR, MINYEAR

from wearwatch.ingest import Decoder
from wearwatch.messages import Reading
from wearwatch.messages.rejected import Rejected
from wearwatch.stream.bundles import Row, Source, encode_bundles, partition_of
from wearwatch.stream.cluster import Partition
from wearwatch.stream.merge import Run
from wearwatch.stream.rejections import unreadable

# A record of ten thousand faulty readings is quoted so many times, and no more.
_MOST_PROBLEMS = 10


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
    for number, run in enumerate(runs):
        _sort_into(lanes, run, number, used[number], decoder, routed)
    for partition, rows in enumerate(lanes):
        if not rows:
            continue
        rows.sort()
        for bundle in encode_bundles(used, rows):
            if isinstance(bundle, bytes):
                routed.bundles.setdefault(partition, []).append(bundle)
            else:
                _, number, offset, index, asset_id, *_ = bundle
                reason = f"the reading of {asset_id!r} is too large"
                routed.rejected.append(unreadable(used[number], offset, ~index, reason, None))
    return routed


def _sort_into(
    lanes: list[list[Row]], run: Run, number: int, source: Source, decoder: Decoder, routed: Routed
) -> None:
    """This runs on every record."""
    topic, decode, partitions = source[0], decoder.decode, len(lanes)
    for record, stamp in zip(run.records, run.stamps, strict=True):
        inputs, problems, ignored = decode(topic, record.value, record.timestamp / 1000)
        offset, index = record.offset, -1
        for item in inputs:
            index += 1
            asset_id, time = item.asset_id, item.time
            if time is not None and not MINYEAR < time.year < MAXYEAR:
                problems = [*problems, f"the time {time.isoformat()} is out of range"]
                continue
            if isinstance(item, Reading):
                values, bad, work = item.values, item.bad, None
            else:
                values, bad, work = {}, (), (item.event, item.efficiency)
            row = (stamp, number, offset, index, asset_id, time, item.age, values, bad, work)
            lanes[partition_of(asset_id, partitions)].append(row)
        if ignored:
            routed.ignored += ignored
        if problems:
            routed.rejected += _quoted(source, offset, problems, record.value)


def _quoted(
    source: Source, offset: int, problems: list[str], value: bytes | None
) -> list[Rejected]:
    if len(problems) > _MOST_PROBLEMS:
        rest = len(problems) - _MOST_PROBLEMS + 1
        problems = [*problems[: _MOST_PROBLEMS - 1], f"{rest} more parts could not be read"]
    return [unreadable(source, offset, n, reason, value) for n, reason in enumerate(problems)]
