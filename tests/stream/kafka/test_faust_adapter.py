"""The adapter relies on private parts of Faust and aiokafka. These fail when one of them moves."""

import asyncio
import inspect
from importlib.metadata import version

import pytest
from aiokafka import AIOKafkaConsumer
from aiokafka.consumer.fetcher import Fetcher, FetchResult, PartitionRecords
from aiokafka.consumer.group_coordinator import GroupCoordinator
from faust.stores.rocksdb import Store
from faust.tables.table import Table

from wearwatch.plant.kafka import KafkaSettings
from wearwatch.stream.kafka import faust_adapter


def test_the_versions_are_those_whose_source_was_read():
    assert (version("faust-streaming"), version("aiokafka")) == ("0.15.3", "0.14.0")


@pytest.mark.parametrize(
    "ours",
    [faust_adapter._Thread, faust_adapter._Consumer, faust_adapter._App, faust_adapter._Fetches],
)
def test_each_override_still_overrides(ours):
    added = {"fetch", "seek_all", "fetch_committed", "store_committed"}
    for name, method in vars(ours).items():
        if inspect.isfunction(method) and name not in added:
            theirs = getattr(ours.__base__, name)
            assert inspect.iscoroutinefunction(theirs) == inspect.iscoroutinefunction(method), name


@pytest.mark.parametrize(
    ("user", "words"),
    [
        (AIOKafkaConsumer.start, "isolation_level=self._isolation_level"),
        (AIOKafkaConsumer.start, "fetch_max_wait_ms=self._fetch_max_wait_ms"),
        (AIOKafkaConsumer.getmany, "self._subscription.fetch_context()"),
        (Fetcher.fetched_records, "self._records[tp]"),
        (FetchResult.getall, "in self._partition_records"),
        (PartitionRecords._unpack_records, "self._consumer_record(tp, record)"),
        (PartitionRecords._unpack_records, "self._contains_abort_marker(next_batch)"),
        (GroupCoordinator.close, "self._maybe_leave_group()"),
        (Store._visible_items, "key != self.offset_key"),
        (Table._new_store, "self._new_store_by_url("),
        (Store.set_persisted_offset, "self._db_for_partition(tp.partition)"),
    ],
)
def test_private_names_still_do_their_jobs(user, words):
    assert words in inspect.getsource(user)


def test_fausts_own_environment_variables_are_not_obeyed(tmp_path, monkeypatch):
    for prefix in ("", "F_", "FAUST_"):
        monkeypatch.setenv(f"{prefix}BROKER_URL", "kafka://127.0.0.1:1")
        monkeypatch.setenv(f"{prefix}APP_DATADIR", str(tmp_path / "stray"))

    async def settings():
        return faust_adapter.FaustAdapter(KafkaSettings(), ["readings"], tmp_path, None)._app.conf

    conf = asyncio.run(settings())
    assert [url.port for url in conf.broker_consumer] == [9092]
    assert conf.datadir == tmp_path
    assert not conf.web_enabled
