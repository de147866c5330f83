"""OPC UA's JSON encodings (Part 6, versions 1.04 and 1.05), as PubSub uses them (Part 14)."""

from typing import Any

from wearwatch.ingest.payloads.records import Json, Record, Series, identifier, texts

_VALUE_KEYS = {"Value", "Body", "Type", "UaType", "Status", "StatusCode"}
_SIMPLE = (float, int, bool)
_TIME_KEYS = ("SourceTimestamp", "ServerTimestamp")
_SURE_VALUE_KEYS = {"Body", "UaType", *_TIME_KEYS}
_WRITER_KEYS = {"DataSetWriterId", "DataSetWriterName", "MetaDataVersion", "MinorVersion"}
_HEADER_KEYS = _WRITER_KEYS | {
    *("PublisherId", "WriterGroupName", "SequenceNumber", "Timestamp", "Status", "MessageType")
}
_STATUS_CODE_TYPE = (19, "StatusCode")
# OPC UA's minimum and maximum DateTime mean "no time". The binary encoding's minimum is in 1601.
_NULL_TIMES = ("0001-01-01", "1601-01-01", "9999-12-31")


def records_of(message: Json, network: Json) -> list[Record] | None:
    """Split a DataSetMessage into records by time and status. None if it is not OPC UA."""
    sent, inherited = _time(message.get("Timestamp")), message.get("Status")
    fields: Json | None
    labels: tuple[Any, ...]
    if "NodeId" in message and ("Value" in message or "Status" in message):
        # This is the format of OPC Publisher's "samples" mode.
        name, *aliases = texts(message.get("DisplayName"), message["NodeId"]) or ("",)
        labels, fields = (None, message.get("ApplicationUri"), *aliases), {name: message}
    elif (fields := _fields_of(message, network)) is None:
        return None
    else:
        # Unless it runs with --strict, OPC Publisher sends the writer's name in place of its id.
        writer = message.get("DataSetWriterId")
        writer = writer if isinstance(writer, str) and not writer.isdecimal() else None
        labels = (message.get("DataSetWriterName") or writer, network.get("PublisherId"))
    if fields is message:
        sent = inherited = None
    # A key frame resends unchanged values with old timestamps, so they still hold when it is sent.
    confirmed = sent if message.get("MessageType") == "ua-keyframe" else None
    records: list[Record] = []
    last_time, last_status = object(), None
    for name, field in fields.items():
        # Shortcuts for the two commonest forms: a bare value, and a value with only a timestamp.
        if type(field) is not dict:
            value, status, time = field, inherited, sent
        elif len(field) == 2 and "SourceTimestamp" in field and type(field.get("Value")) in _SIMPLE:
            value, status, time = field["Value"], None, field["SourceTimestamp"]
        else:
            value, status, time = _unwrap(field, sent, inherited)
        if time != last_time or status != last_status:
            roles = {"time": _time(time) or sent, "quality": status, "confirmed": confirmed}
            values: dict[str, Any] = {}
            records.append(Record(_series, labels, values, roles))
            last_time, last_status = time, status
        values[name] = value
    return records


def _series(writer: Any, publisher: Any, *aliases: str) -> Series:
    def names(field: str, asset: str | None) -> tuple[str, ...]:
        nodes = (field, *aliases)
        return texts(*nodes, *map(identifier, nodes), *(f"{w}.{field}" for w in texts(writer)))

    series = Series({}, texts(writer, publisher), bool(texts(writer)), names)
    return series._replace(is_tagged=True, is_opc_ua=True, is_undated=True)


def _fields_of(message: Json, network: Json) -> Json | None:
    """The fields of a DataSetMessage, or None if it is not one. A keep-alive has no fields."""
    if "Payload" in message or _has_ua_type(message):
        payload = message.get("Payload")
        return payload if isinstance(payload, dict) else {}
    if message.keys() <= _HEADER_KEYS and (message.keys() & _WRITER_KEYS or _has_ua_type(network)):
        return {}
    # A publisher can be set to leave out the header. The message is then just the fields.
    if _has_ua_type(network) or (message and all(map(_is_data_value, message.values()))):
        return message
    return None


def _unwrap(field: Any, time: Any, inherited: Any) -> tuple[Any, Any, Any]:
    """Extract the value, status and time from nested OPC UA Variants and DataValues.

    A publisher sends a StatusCode in place of a bad value. It sends an uncertain value as a
    DataValue inside a Variant.
    """
    own = None
    while isinstance(field, dict):
        if is_status(field):
            return None, own or field, time
        if field and not (field.keys() & _VALUE_KEYS or _is_data_value(field)):
            break
        time = next(filter(None, (_time(field.get(key)) for key in _TIME_KEYS)), time)
        own = field.get("StatusCode", field.get("Status", own))
        if "SourceTimestamp" in field:
            # A DataValue with no status is Good. The message's status may be about another field.
            inherited = None
        is_status_code = field.get("UaType", field.get("Type")) in _STATUS_CODE_TYPE
        field = field.get("Body", field.get("Value"))
        if is_status_code:
            return None, own or field, time
    return field, inherited if own is None else own, time


def is_status(value: Any) -> bool:
    return isinstance(value, dict) and bool(value) and value.keys() <= {"Code", "Symbol"}


def _is_data_value(value: Any) -> bool:
    return isinstance(value, dict) and not _SURE_VALUE_KEYS.isdisjoint(value)


def _has_ua_type(message: Json) -> bool:
    kind = message.get("MessageType")
    return isinstance(kind, str) and kind.startswith("ua-")


def _time(value: Any) -> Any:
    return None if isinstance(value, str) and value.startswith(_NULL_TIMES) else value
