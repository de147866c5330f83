"""Loading the schemas that records refer to from a Confluent-compatible Schema Registry."""

import json
import time
from collections.abc import Iterable
from typing import Any
from urllib.parse import urlsplit

from wearwatch.errors import InputError
from wearwatch.ingest.payloads.binary import RegisteredSchema, schema_id_of
from wearwatch.plant.kafka import SchemaRegistrySettings
from wearwatch.stream.kafka.client_config import tls_options
from wearwatch.stream.kafka.secrets import required_password

_TIMEOUT_SECONDS = 5
_RECHECK_SECONDS = 60.0
# The registry's own "not found" error codes. A plain HTTP 404 may come from a proxy or a wrong URL.
_NOT_FOUND = range(40401, 40404)
# Schema ids are signed 32-bit numbers. A registry answers a larger id with a plain HTTP 404.
_MAX_ID = 2**31 - 1
# A binary record with no registry framing can look like any schema id, so remember only this many
# unknown ids.
_MAX_UNKNOWN_IDS = 10_000


class RegistryUnavailable(InputError):
    """The Schema Registry gave no usable answer. Records that need a schema must wait for it."""


class SchemaCache:
    """The schemas loaded so far, and the ids that are still to be loaded.

    Without registry settings, `pending` stays empty.
    """

    def __init__(self, settings: SchemaRegistrySettings | None) -> None:
        self.schemas: dict[int, RegisteredSchema] = {}
        self.pending: set[int] = set()
        self._recheck_at: dict[int, float] = {}
        self._host = urlsplit(settings.url).netloc if settings else ""
        self._client = _client(settings) if settings else None

    def request(self, values: Iterable[bytes | None]) -> None:
        """Add to `pending` the ids that these records need."""
        if self._client is None:
            return
        now = time.monotonic()
        for schema_id in set(map(schema_id_of, values)):
            if schema_id is not None and (
                schema_id not in self.schemas or self._recheck_at.get(schema_id, now) < now
            ):
                self.pending.add(schema_id)

    def load_pending(self) -> None:
        """Load the pending schemas, or raise `RegistryUnavailable`. Blocks; may run in a thread."""
        for schema_id in list(self.pending):
            try:
                self.schemas[schema_id] = schema = self._load(self._client, schema_id)
            except Exception as error:  # the client lets its HTTP library's errors through
                raise RegistryUnavailable(
                    f"the schema registry at {self._host} gave no schema {schema_id}: "
                    f"{str(error)[:200] or type(error).__name__}"
                ) from None
            self._recheck_at.pop(schema_id, None)
            if schema.kind is None:
                self._recheck_at[schema_id] = time.monotonic() + _RECHECK_SECONDS
            if len(self._recheck_at) > _MAX_UNKNOWN_IDS:
                oldest = next(iter(self._recheck_at))
                del self._recheck_at[oldest], self.schemas[oldest]
            self.pending.discard(schema_id)

    def _load(self, client: Any, schema_id: int) -> RegisteredSchema:
        from confluent_kafka.schema_registry.error import SchemaRegistryError
        from fastavro import parse_schema

        if schema_id > _MAX_ID:
            return RegisteredSchema(None)
        kind = None
        try:
            schema = client.get_schema(schema_id)
            if (kind := schema.schema_type or "AVRO") != "AVRO":
                return RegisteredSchema(kind)
            texts = _with_references(client, schema, set())
        except SchemaRegistryError as error:
            if error.error_code in _NOT_FOUND:
                return RegisteredSchema(kind)
            raise
        named: dict[str, Any] = {}
        try:
            parsed = [parse_schema(json.loads(text), named) for text in texts]
        except Exception:  # fastavro's parsing errors have no common base class
            return RegisteredSchema(kind)
        return RegisteredSchema(kind, _self_contained(parsed[-1], named))


def _self_contained(schema: Any, named: dict[str, Any]) -> Any:
    """Attach the named types to a parsed schema. fastavro does so only for a record."""
    if isinstance(schema, list):
        return [_self_contained(branch, named) for branch in schema]
    if isinstance(schema, str):
        return _self_contained(named[schema], named) if schema in named else schema
    return schema | {"__fastavro_parsed": True, "__named_schemas": named}


def _with_references(client: Any, schema: Any, seen: set[tuple[str, int]]) -> list[str]:
    """The texts of the schemas that `schema` refers to, followed by its own text."""
    texts = []
    for reference in schema.references or ():
        if (key := (reference.subject, reference.version)) not in seen:
            seen.add(key)
            texts += _with_references(client, client.get_version(*key, deleted=True).schema, seen)
    return [*texts, schema.schema_str]


def _client(settings: SchemaRegistrySettings) -> Any:
    try:
        import fastavro  # noqa: F401
        from confluent_kafka.schema_registry import SchemaRegistryClient
    except ImportError:
        raise InputError(
            "[kafka.schema_registry] needs an extra: pip install 'wearwatch[schema-registry]'"
        ) from None
    config: dict[str, Any] = {"url": settings.url, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}
    if settings.username:
        file, variable = settings.password_file, settings.password_env
        password = required_password("kafka.schema_registry", file, variable)
        config["basic.auth.user.info"] = f"{settings.username}:{password}"
    try:
        return SchemaRegistryClient(config | tls_options(settings.tls))
    except OSError as error:
        raise InputError(f"[kafka.schema_registry.tls]: {error}") from None
