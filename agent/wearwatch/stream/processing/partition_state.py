"""The asset states of one routed partition, and the offset they have reached. No I/O."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Self

from wearwatch.messages import split_key
from wearwatch.monitor import AssetState, PackedStates, decode_state
from wearwatch.stream.errors import StreamError
from wearwatch.stream.kafka.admin import is_same_topic
from wearwatch.stream.processing.checkpoint_pages import Page, Progress, newest_spans, paginate
from wearwatch.stream.repartition.batches import Batch, SourcePartition, partition_of
from wearwatch.stream.repartition.rows import Bundle, Position, Row, unbundled

_NOTHING: Position = (-1, 0)


@dataclass(slots=True)
class PartitionState:
    partitions: int
    log: str
    offset: int = 0
    last_admitted: dict[SourcePartition, Position] = field(default_factory=dict)
    states: PackedStates = field(default_factory=PackedStates)
    firsts: list[str] = field(default_factory=lambda: [""])
    """The first asset id of each checkpoint page's range."""
    restored_to: list[int] = field(default_factory=lambda: [0])
    """The offset that each page's assets had reached when they were restored."""
    plant: int = 0
    """The `Version.stamp` of the plant file that applies at `offset`."""
    restored_plants: list[int] = field(default_factory=lambda: [0])

    @classmethod
    def restore(cls, pages: Iterable[Page], partitions: int, log: str) -> Self:
        restored = cls(partitions, log, firsts=[], restored_to=[], restored_plants=[])
        starts = []
        for first, progress, states in newest_spans(pages, log):
            progress = progress or Progress(partitions, log, 0)
            if progress.partitions != partitions:
                raise StreamError(
                    f"the state was stored in {progress.partitions} partitions, and the internal "
                    f"topics now have {partitions}; assets cannot be moved, so use a new group"
                )
            # Read a recreated topic from 0. Repeats are still found by their input offsets.
            offset = progress.offset if is_same_topic(progress.log, log) else 0
            starts.append((offset, -progress.offset, progress.plant, progress.last_admitted))
            restored.firsts.append(first)
            restored.restored_to.append(offset)
            restored.restored_plants.append(progress.plant)
            restored.states.update({key: decode_state(stored) for key, stored in states.items()})
        restored.offset, _, restored.plant, last_admitted = min(starts)
        restored.last_admitted = dict(last_admitted)
        return restored

    @property
    def is_aligned(self) -> bool:
        """Whether all restored assets are at the same offset again, as a checkpoint requires."""
        return self.offset >= max(self.restored_to) and self.plant >= max(self.restored_plants)

    def rewind(self) -> None:
        """Prepare to reread the partition from its start, finding repeats by input offset alone."""
        if self.is_aligned:
            self.restored_to = [0] * len(self.firsts)

    def admit(self, offset: int, batch: Batch) -> Sequence[Row | Bundle]:
        """Advance past the batch and return its new rows, which the caller must apply to `states`.

        After a fault, the worker that routes the input may repeat rows, but it never skips any.
        """
        sources, rows = batch.sources, batch.rows
        if offset < max(self.restored_to):
            rows = [row for row in rows if offset >= self.restored_to[self._page_of(row.asset_id)]]
        floors = [self.last_admitted.get(source, _NOTHING) for source in sources]
        if any(first <= floors[source] for source, (first, _) in batch.spans.items()):
            rows = [row for row in unbundled(rows) if row.place > floors[row.source]]
        for source, (_, last) in batch.spans.items():
            self.last_admitted[sources[source]] = max(last, floors[source])
        self.offset = offset + 1
        return rows

    def restored_plant(self, asset_id: str) -> int:
        """Which version of the plant file was in use when this asset's state was checkpointed."""
        return self.restored_plants[self._page_of(asset_id)]

    def pages(self) -> Iterator[Page]:
        """Yield the states as the pages of a checkpoint. Input may be applied between pages."""
        firsts = []
        for page in paginate(self.states, self.firsts, self._progress):
            firsts.append(page.first)
            yield page
        self.firsts = firsts[::-1]
        self.restored_to, self.restored_plants = [0] * len(firsts), [0] * len(firsts)

    def _progress(self) -> Progress:
        last_admitted = tuple(self.last_admitted.items())
        return Progress(self.partitions, self.log, self.offset, last_admitted, self.plant)

    def _page_of(self, asset_id: str) -> int:
        return bisect_right(self.firsts, asset_id) - 1


class AssignedStates(Mapping[str, AssetState]):
    """The states of a worker's partitions, for another thread to read."""

    def __init__(self, states: Mapping[int, PartitionState], partitions: int) -> None:
        self._views = {number: state.states.view() for number, state in states.items()}
        self._partitions = partitions

    def __len__(self) -> int:
        return sum(map(len, self._views.values()))

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self._views.values())

    def __getitem__(self, key: str) -> AssetState:
        return self._views[partition_of(split_key(key)[0], self._partitions)][key]
