"""A fleet that has been running for a while, written straight to the state topic.

To send a million assets 32 readings each through Kafka would take long. Instead the monitor runs a
few assets through 17 to 32 readings, and the fleet gets copies of those.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

from msgspec import msgpack

from benchmarks.stream.plants import SIMPLE
from tests.support.kafka import Site
from wearwatch.ingest import Decoder
from wearwatch.monitor import AssetState, Monitor
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.topics import prepare_topics
from wearwatch.stream.processing.checkpoint_pages import Progress, paginate
from wearwatch.stream.repartition.batches import partition_of


class _Copies(Mapping[str, AssetState]):
    def __init__(self, numbers: dict[str, int], originals: list[AssetState]) -> None:
        self._numbers, self._originals = numbers, originals

    def __len__(self) -> int:
        return len(self._numbers)

    def __iter__(self) -> Iterator[str]:
        return iter(self._numbers)

    def __getitem__(self, asset: str) -> AssetState:
        state = self._originals[self._numbers[asset] % len(self._originals)].copy()
        state.encoded_advice = msgpack.encode(replace(state.advice, asset_id=asset))
        return state


def store_fleet(site: Site, assets: int) -> None:
    """The states stand just before the first reading that `SIMPLE` will send."""
    monitor, decoder = Monitor(site.plant), Decoder(site.plant)
    originals = []
    for readings in range(17, 33):
        records = islice(SIMPLE.records(1, start=-readings), readings)
        inputs = [decoder.decode("", value.encode()).inputs[0] for _, value in records]
        originals += monitor.step({}, inputs).states.values()

    kafka = site.plant.kafka
    layout = prepare_topics(
        Cluster(kafka.model_copy(update={"brokers": site.bootstrap})), kafka, ()
    )
    numbers: defaultdict[int, dict[str, int]] = defaultdict(dict)
    for number, (asset, _) in enumerate(islice(SIMPLE.records(assets), assets)):
        numbers[partition_of(asset, layout.partitions)][asset] = number
    producer = site.producer(**{"compression.type": "lz4"})
    progress = Progress(layout.partitions, layout.routed_id, 0)
    for partition, own in numbers.items():
        for page in paginate(_Copies(own, originals), [""], lambda: progress):
            producer.produce(kafka.state_topic, page.encode(), page.key, partition)
            producer.flush()
