"""Recognising the format of a message, and splitting it into `Record`s."""

import codecs
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from pydantic_core import from_json

from wearwatch.ingest.limits import MAX_NESTING, MAX_RECORDS
from wearwatch.ingest.parsing.aliases import quoted
from wearwatch.ingest.payloads import connect, opc_ua, rows, telegraf
from wearwatch.ingest.payloads.binary import refuse_binary
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.records import Json, Record, find
from wearwatch.plant.sources import Source

COMMENT = ("#", "//", "```")
_SPARKPLUG_STALE = 500
# The formats of two LoRaWAN servers, ChirpStack 4 and The Things Stack. Each key is the JSON path
# of the device id. Its value has the paths of the device name, time, port and measurements.
_LORAWAN = {
    "deviceInfo.devEui": "deviceInfo.deviceName time fPort object",
    "end_device_ids.device_id": """end_device_ids.device_id received_at
        uplink_message.f_port uplink_message.decoded_payload""",
}


def parse_json(text: str) -> Any:
    try:
        return from_json(text, cache_strings="keys")
    except ValueError as error:
        if "recursion" in str(error):
            raise ValueError(f"the JSON is nested more than {MAX_NESTING} deep") from None
        raise ValueError(f"not valid JSON: {error}") from None


def parse(value: bytes) -> Any:
    """Parse a message as JSON, or else as a list of lines. A bad line becomes a `ValueError`."""
    if value[:1] == b"{":
        try:
            return from_json(value)
        except ValueError:
            pass  # The slower code below salvages the readable lines, or explains the error.
    text = _text(value)
    if text[0] in "{[":
        try:
            return parse_json(text)
        except ValueError as error:
            if "trailing characters" not in str(error):
                raise
    return _lines(text)


def _text(value: bytes) -> str:
    is_wide = value.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    if not is_wide:
        refuse_binary(value)
    try:
        text = value.decode("utf-16" if is_wide else "utf-8").removeprefix("\ufeff")
    except UnicodeDecodeError as error:
        raise ValueError(
            f"the message is not UTF-8 text (byte {error.start}); Protobuf is not supported"
        ) from None
    if not (text := text.strip().rstrip("\0")):
        raise ValueError("the message is empty")
    return text


def _lines(text: str) -> list[Any]:
    _check_count(text.count("\n"))
    items: list[Any] = []
    for line in filter(None, map(str.strip, text.split("\n"))):
        try:
            if line[0] in "{[":
                items += _items(parse_json(line.removesuffix(",")))
            elif not line.startswith(COMMENT):
                problem = "neither JSON nor line protocol"
                items.append(parse_line(line) or ValueError(f"{problem}: {quoted(line)}"))
        except ValueError as error:
            items.append(ValueError(str(error)))
    if not items:
        raise ValueError("the message holds only comments")
    return items


def split(message: Any, source: Source | None) -> list[Record | str]:
    """Split a parsed message into records. An unusable record becomes a string that says why."""
    records = list(islice(_records(message, source), MAX_RECORDS + 1))
    _check_count(len(records))
    return records


def _records(message: Any, source: Source | None) -> Iterator[Record | str]:
    for outer in _without_envelopes(message, source):
        inner = find(source.records, outer) if source else None
        for item in [outer] if inner is None else _items(inner):
            if not isinstance(item, dict):
                yield _no_object(item)
            elif source and source.is_mapping and not _is_ours(item, source):
                yield rows.mapped(item, outer, source)
            else:
                yield from _recognised(item, source)


def _without_envelopes(message: Any, source: Source | None) -> Iterator[Any]:
    for item in _items(message):
        if not connect.is_envelope(item):
            yield item
            continue
        payload = connect.payload_of(item)
        if payload is None:
            raise ValueError("the message is a tombstone: its Kafka Connect payload is null")
        # Source connectors for MQTT and files pass the original message on as text.
        if isinstance(payload, str):
            try:
                payload = parse(payload.encode())
            except ValueError as error:
                raise ValueError(f"the Kafka Connect payload is unreadable: {error}") from None
        if source and any(path.lstrip("$.").startswith("payload") for path in source.paths):
            yield item | {"payload": payload}
        else:
            yield from _items(payload)


def _is_ours(item: Json, source: Source) -> bool:
    paths = (source.asset, source.time, source.age)
    is_unmapped = all(p in (None, "asset_id", "time", "age") or p not in item for p in paths)
    return is_unmapped and rows.is_ours(item)


def _recognised(item: Json, source: Source | None) -> Iterator[Record | str]:
    # Azure IoT Hub puts the original message inside `body`.
    for body in _items(item["body"]) if isinstance(item.get("body"), dict | list) else [item]:
        for part in parts_of(body):
            if not isinstance(part, dict):
                yield _no_object(part)
                continue
            paths = {"asset": source.asset, "component": source.component} if source else {}
            found = {role: find(path, part, body, item) for role, path in paths.items()}
            for record in _dialect_records(part, body):
                if found and isinstance(record, Record):
                    record.roles |= {role: v for role, v in found.items() if v is not None}
                yield record


def parts_of(body: Any) -> list[Any]:
    """The messages in a Telegraf, Sparkplug or OPC UA batch. Any other body is one message."""
    if isinstance(body, dict) and isinstance(body.get("metrics"), list):
        return _items(body["metrics"])
    is_network = isinstance(body, dict) and "Messages" in body
    return _items(body["Messages"] or []) if is_network else [body]


def _dialect_records(part: dict[str, Any], whole: Json) -> Sequence[Record | str]:
    if isinstance(part.get("fields"), dict):
        return [telegraf.record_of(part)]
    if "seq" in whole and isinstance(whole.get("metrics"), list):
        return [_sparkplug(part, whole.get("timestamp"))]
    if (found := opc_ua.records_of(part, whole)) is not None:
        return found
    for sign, paths in _LORAWAN.items():
        if sign.partition(".")[0] in part and (device_id := find(sign, part)):
            name, time, port, values = (find(path, part) for path in paths.split())
            return _uplink(name or device_id, time, port, values)
    return [rows.record_of(part)]


def _sparkplug(metric: Json, sent: Any) -> Record | str:
    """A Sparkplug B metric that a bridge has turned into JSON."""
    if "alias" in metric and not metric.get("name"):
        return "Sparkplug B metrics that have an alias and no name are not supported"
    record = rows.record_of({"value": None, "timestamp": sent, **metric})
    if (quality := find("properties.Quality", metric)) is not None:
        code = quality.get("value") if isinstance(quality, dict) else quality
        # Translate Sparkplug's code 500, which would otherwise be read as a good OPC DA code.
        record.roles["quality"] = "Stale" if code == _SPARKPLUG_STALE else code
    return record


def _uplink(device: Any, time: Any, port: Any, values: Any) -> list[Record | str]:
    """The reading in a LoRaWAN event. Events without a port, such as joins, have no data."""
    if isinstance(values, dict):
        return [rows.record_of({"asset": device, "time": time, "values": values})]
    return ["the uplink is not decoded; give its device a payload codec"] if port else []


def _items(value: Any) -> list[Any]:
    items = value if isinstance(value, list) else [value]
    _check_count(len(items))
    return items


def _check_count(records: int) -> None:
    if records > MAX_RECORDS:
        raise ValueError(f"the message holds more than {MAX_RECORDS:,} records")


def _no_object(item: Any) -> str:
    return str(item) if isinstance(item, ValueError) else f"expected an object, not {quoted(item)}"
