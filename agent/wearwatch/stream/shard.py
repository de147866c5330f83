"""The assets of one routed partition, and how far they have been brought. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Self

from wearwatch.messages import Input, MaintenanceRecord, Reading
from wearwatch.monitor import AssetState, decode_state
from wearwatch.stream.bundles import Bundle, Place, Source
from wearwatch.stream.errors import StreamError
from wearwatch.stream.pages import Page, Progress, newest_spans, paginate

_NOTHING: Place = (-1, 0)

Origin = tuple[Source, int, int]


@dataclass(slots=True)
class Intake:
    """The inputs of some bundles that are new to a shard, and where they leave it."""

    offset: int
    marks: dict[Source, Place]
    inputs: list[Input] = field(default_factory=list)
    origins: list[Origin] = field(default_factory=list)
    skipped: int = 0
    restate: bool = False


@dataclass(slots=True)
class Shard:
    partitions: int
    log: str
    offset: int = 0
    marks: dict[Source, Place] = field(default_factory=dict)
    states: dict[str, AssetState] = field(default_factory=dict)
    firsts: list[str] = field(default_factory=lambda: [""])
    """Where the pages start."""
    held_to: list[int] = field(default_factory=lambda: [0])
    """The offset that each page's assets had reached when they were restored."""

    @classmethod
    def restore(cls, pages: Iterable[Page], partitions: int, log: str) -> Self:
        shard = cls(partitions, log, firsts=[], held_to=[])
        starts = []
        for first, progress, states in newest_spans(pages, log):
            progress = progress or Progress(partitions, log, 0)
            if progress.partitions != partitions:
                raise StreamError(
                    f"the state was stored in {progress.partitions} partitions, and the internal "
                    f"topics now have {partitions}; assets cannot be moved, so use a new group"
                )
            # A routed topic that was made again starts from nothing, but the marks still hold.
            offset = progress.offset if progress.log == log else 0
            starts.append((offset, -progress.offset, progress.marks))
            shard.firsts.append(first)
            shard.held_to.append(offset)
            shard.states |= {asset_id: decode_state(state) for asset_id, state in states.items()}
        shard.offset, _, marks = min(starts)
        shard.marks = dict(marks)
        return shard

    @property
    def level(self) -> bool:
        """Whether all assets stand at `offset`, as they must for a checkpoint."""
        return self.offset >= max(self.held_to)

    def rewind(self) -> None:
        """The log is being read from its start, and the marks alone must tell what is new."""
        if self.level:
            self.held_to = [0] * len(self.firsts)

    def intake(self) -> Intake:
        return Intake(self.offset, dict(self.marks))

    def unpack(self, intake: Intake, offset: int, bundle: Bundle) -> None:
        """Add what is new in the bundle. A router repeats itself after a fault, but never skips."""
        sources, rows = bundle.sources, bundle.rows
        if offset < max(self.held_to):
            rows = [row for row in rows if offset >= self._held_to(row[4])]
        floors = [intake.marks.get(source, _NOTHING) for source in sources]
        inputs, origins, new = intake.inputs, intake.origins, object.__new__
        count = len(inputs)
        for _, source, at, index, asset_id, time, age, values, bad, work in rows:
            if (at, index) <= floors[source]:
                continue
            # The router has validated these already.
            item: Input
            if work is None:
                item = new(Reading)
                item.values, item.bad = values, bad
            else:
                item = new(MaintenanceRecord)
                item.event, item.efficiency = work
            item.asset_id, item.time, item.age = asset_id, time, age
            inputs.append(item)
            origins.append((sources[source], at, index))
        for source, place in bundle.reached.items():
            intake.marks[sources[source]] = max(place, floors[source])
        intake.skipped += len(bundle.rows) - (len(inputs) - count)
        intake.restate |= bundle.restate
        intake.offset = offset + 1

    def advance(self, intake: Intake, states: dict[str, AssetState]) -> None:
        self.offset, self.marks = intake.offset, intake.marks
        self.states |= states

    def pages(self) -> Iterator[Page]:
        """A checkpoint. The shard must be level, and must not advance meanwhile."""
        progress = Progress(self.partitions, self.log, self.offset, tuple(self.marks.items()))
        firsts = []
        for page in paginate(self.states, self.firsts, progress):
            firsts.append(page.first)
            yield page
        self.firsts, self.held_to = firsts[::-1], [0] * len(firsts)

    def _held_to(self, asset_id: str) -> int:
        return self.held_to[bisect_right(self.firsts, asset_id) - 1]
