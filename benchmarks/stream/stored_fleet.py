"""A fleet that has been running for a while, written straight to the state topic.

To send a large fleet's past through Kafka would take long. Instead the monitor runs one asset
through its past, and the fleet gets copies of that state.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

from msgspec import msgpack

from benchmarks.stream.plants import Workload
from tests.support.kafka import Site
from wearwatch.ingest import Decoder
from wearwatch.monitor import AssetState, Monitor
from wearwatch.stream.kafka.admin import Cluster
from wearwatch.stream.kafka.topics import prepare_topics
from wearwatch.stream.processing.checkpoint_pages import Progress, paginate
from wearwatch.stream.repartition.batches import partition_of


class _Copies(Mapping[str, AssetState]):
    def __init__(self, assets: list[str], original: AssetState) -> None:
        self._assets, self._original = assets, original

    def __len__(self) -> int:
        return len(self._assets)

    def __iter__(self) -> Iterator[str]:
        return iter(self._assets)

    def __getitem__(self, asset: str) -> AssetState:
        state = self._original.copy()
        state.encoded_advice = msgpack.encode(replace(state.advice, asset_id=asset))
        return state


def store_fleet(site: Site, workload: Workload) -> None:
    """The states stand just before the first reading that the workload will send."""
    decoder = Decoder(site.plant)
    inputs = [decoder.decode("", value.encode()).inputs[0] for value in workload.past()]
    (original,) = Monitor(site.plant).step({}, inputs).states.values()

    kafka = site.plant.kafka
    layout = prepare_topics(
        Cluster(kafka.model_copy(update={"brokers": site.bootstrap})), kafka, ()
    )
    by_partition: defaultdict[int, list[str]] = defaultdict(list)
    for asset, _ in islice(workload.records(workload.assets), workload.assets):
        by_partition[partition_of(asset, layout.partitions)].append(asset)
    producer = site.producer(**{"compression.type": "lz4"})
    progress = Progress(layout.partitions, layout.routed_id, 0)
    for partition, own in by_partition.items():
        # One page's states are encoded at once, so a large fleet is cut in advance.
        firsts = ["", *sorted(own)[1000::1000]]
        for page in paginate(_Copies(own, original), firsts, lambda: progress):
            producer.produce(kafka.state_topic, page.encode(), page.key, partition)
            producer.flush()
