"""The state table's local copy in RocksDB. It is only a cache, so any failure turns it off."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import faust
from faust.stores import rocksdb
from faust.types import TP

log = logging.getLogger(__name__)
# Give Faust its own logger. Otherwise its routine messages would appear under this module's name.
_FAUST_LOG = logging.getLogger("faust.table")


class Store(rocksdb.Store):
    """The worker's local copy of the checkpoints, in RocksDB.

    Checkpoint pages are written first, and the changelog offset last. So after a failed write, the
    stored offset is never ahead of the stored pages.
    """

    logger = _FAUST_LOG
    has_failed = False

    def read_pages(self, partition: int) -> list[bytes] | None:
        """A partition's checkpoint pages, in key order, or None if RocksDB has failed."""
        if not self.has_failed:
            with self._as_cache():
                pages, cursor = [], self._db_for_partition(partition).iter()
                cursor.seek_to_first()
                while cursor.valid():
                    if cursor.key() != self.offset_key:
                        pages.append(cursor.value())
                    cursor.next()
                cursor.status()  # a damaged file ends the loop early, and raises only here
                return pages
        return None

    def write_pages(self, changelog: TP, pages: Mapping[bytes, bytes | None], offset: int) -> None:
        if not self.has_failed:
            with self._as_cache():
                database = self._db_for_partition(changelog.partition)
                for key, value in pages.items():
                    if value is None:
                        database.delete(key)
                    else:
                        database.put(key, value)
                self.set_persisted_offset(changelog, offset)

    def persisted_offset(self, tp: TP) -> int | None:
        if not self.has_failed:
            with self._as_cache():
                return super().persisted_offset(tp)
        return None

    def apply_changelog_batch(self, batch: Any, to_key: Any, to_value: Any) -> None:
        if not self.has_failed:
            with self._as_cache():
                super().apply_changelog_batch(batch, to_key, to_value)

    async def assign_partitions(self, table: Any, tps: set[TP], generation_id: int = 0) -> None:
        if not self.has_failed:
            with self._as_cache():
                await super().assign_partitions(table, tps, generation_id)

    @contextmanager
    def _as_cache(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict raises nothing narrower
            self.has_failed = True
            self._dbs.clear()
            log.warning(
                "The data directory cannot be used (%s). It is only a cache, so the worker carries "
                "on, and reads its state from Kafka until it is restarted",
                error,
            )


class Table(faust.Table[bytes, bytes]):
    logger = _FAUST_LOG

    def _new_store_by_url(self, url: Any) -> Store:
        raw: dict[str, Any] = {"key_serializer": "raw", "value_serializer": "raw"}
        return Store(
            url, self.app, self, table_name=self.name, loop=self.loop, options=self.options, **raw
        )
