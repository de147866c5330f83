"""Decoding Schema Registry messages, and rejecting other binary formats with a clear reason."""

import io
import json
import re
from collections.abc import Mapping
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

# The length of the Schema Registry header: a zero byte, then the schema's id in four bytes.
_FRAME_BYTES = 5
# The start of a Sparkplug B message: a Protobuf timestamp in ms, then `metrics` or `seq`.
_SPARKPLUG = re.compile(rb"\x08[\x80-\xff]{5}[\x00-\x7f][\x12\x18]")
_CONTROL_BYTE = re.compile(rb"[\x01-\x08\x0e-\x19]")
_JSON_START = re.compile(rb'\s*(\{\s*"|\[\s*\{)')


class RegisteredSchema(NamedTuple):
    kind: str | None
    """AVRO, JSON or PROTOBUF; None if the Schema Registry does not know the schema's id."""
    avro: Any = None
    """The schema as parsed by fastavro; None if it could not be parsed."""


Schemas = Mapping[int, RegisteredSchema]


def schema_id_of(value: bytes | None) -> int | None:
    if not value or value[0] != 0 or len(value) < _FRAME_BYTES:
        return None
    return int.from_bytes(value[1:_FRAME_BYTES])


def unframe(value: bytes, schemas: Schemas) -> bytes:
    """Convert a Schema Registry message to JSON; return others unchanged. Raises `ValueError`."""
    if (schema_id := schema_id_of(value)) is None:
        return value
    schema, body = schemas.get(schema_id), value[_FRAME_BYTES:]
    kind = schema.kind if schema else None
    if kind == "JSON" or (kind is None and _JSON_START.match(body)):
        return body
    if schema is None:
        raise ValueError(
            f"the message is Avro or Protobuf with the schema id {schema_id}; "
            "Avro needs [kafka.schema_registry] in the plant file, and Protobuf is not supported"
        )
    if kind is None:
        raise ValueError(f"the schema registry has no schema with the id {schema_id}")
    if kind != "AVRO":
        raise ValueError(f"schema {schema_id} is {kind.title()}; use Avro or JSON Schema")
    if schema.avro is None:
        raise ValueError(f"schema {schema_id} is not a valid Avro schema")
    return _avro_as_json(body, schema.avro, schema_id)


def refuse_binary(value: bytes) -> None:
    if _SPARKPLUG.match(value):
        raise ValueError("the message is Sparkplug B, which is not supported; convert it to JSON")
    if _CONTROL_BYTE.search(value, 0, 64):
        raise ValueError(
            "the message is binary, not UTF-8 text; "
            "Protobuf, and Avro without a Schema Registry's framing, are not supported"
        )


def _avro_as_json(body: bytes, schema: Any, schema_id: int) -> bytes:
    from fastavro import schemaless_reader

    stream, mismatch = io.BytesIO(body), f"the message does not match Avro schema {schema_id}"
    try:
        record = schemaless_reader(stream, schema, None)
    except Exception:  # fastavro raises whichever built-in error the bytes happen to cause
        raise ValueError(mismatch) from None
    if stream.read(1):
        raise ValueError(mismatch)
    if isinstance(record, bytes | str):
        return record if isinstance(record, bytes) else record.encode()
    return json.dumps(record, default=_logical_value).encode()


def _logical_value(value: object) -> float | str:
    if isinstance(value, Decimal):
        return float(value)
    return value.isoformat() if isinstance(value, date) else str(value)
