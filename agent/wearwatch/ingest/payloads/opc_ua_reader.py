"""The fast path for OPC UA PubSub messages in which every value is a good number.

The general decoder works out once what each field stands for.
"""

from functools import lru_cache
from typing import Annotated

from msgspec import DecodeError, Meta, Struct, json

from wearwatch.ingest.limits import MAX_MESSAGE_BYTES, MAX_PLAIN_NUMBER, MAX_RECORDS
from wearwatch.ingest.payloads.json_formats import Record, records_in
from wearwatch.ingest.payloads.validation import Assembly, Conventions
from wearwatch.ingest.pivot import reading_of
from wearwatch.ingest.tag_mapping import METER, PRESENCE, Target
from wearwatch.messages import Reading
from wearwatch.messages.inputs import MAX_NAME_LENGTH

_CACHED_FIELDS = 2**18

_Name = Annotated[str, Meta(max_length=MAX_NAME_LENGTH)]
# The built-in types from Boolean to Double.
_NumberType = Annotated[int, Meta(ge=1, le=11)]


# Any other key, such as a status, sends the message to the general decoder.
class _Variant(Struct, forbid_unknown_fields=True, rename="pascal", gc=False):
    type: _NumberType
    body: float | bool


class _DataValue(Struct, forbid_unknown_fields=True, rename="pascal", gc=False):
    value: float | bool | _Variant
    source_timestamp: str
    server_timestamp: str = ""
    ua_type: _NumberType = 11


class _DataSetMessage(Struct, forbid_unknown_fields=True, rename="pascal", gc=False):
    payload: dict[_Name, float | bool | _DataValue]
    timestamp: str = ""
    data_set_writer_name: _Name = ""
    data_set_writer_id: int | str = 0
    message_type: str = ""
    sequence_number: int = 0
    meta_data_version: dict[str, int] | None = None
    minor_version: int = 0


class _NetworkMessage(Struct, forbid_unknown_fields=True, rename="pascal", gc=False):
    messages: list[_DataSetMessage]
    publisher_id: _Name | int = ""
    message_id: str = ""
    message_type: str = ""
    writer_group_name: str = ""
    data_set_writer_group: str = ""
    data_set_class_id: str = ""


_decode = json.Decoder(_NetworkMessage | list[_NetworkMessage]).decode


class OpcUaReader:
    """Reads one topic. Its cache changes how fast a message is read, and never the result."""

    def __init__(self, conventions: Conventions, asset_id: str | None) -> None:
        self._conventions, self._asset_id = conventions, asset_id
        self._target = lru_cache(_CACHED_FIELDS)(self._find_target)

    def read(self, value: bytes, sent: float | None) -> tuple[list[Reading], int] | None:
        """The readings and the number of values ignored, or None for the general decoder."""
        # Each field and each message has a colon, so this keeps within the limit on records.
        if len(value) > MAX_MESSAGE_BYTES or value.count(b":") > MAX_RECORDS:
            return None
        try:
            found = _decode(value)
            return self._readings(found if isinstance(found, list) else [found], sent)
        except (DecodeError, ValueError):
            return None

    def _readings(
        self, networks: list[_NetworkMessage], sent: float | None
    ) -> tuple[list[Reading], int] | None:
        moments: dict[tuple[str, float], dict[str, float]] = {}
        times: dict[str, float] = {}
        ignored = 0
        for publisher, message in ((n.publisher_id, m) for n in networks for m in n.messages):
            for key, field in message.payload.items():
                target = self._target(publisher, message.data_set_writer_name, key)
                if target is None:
                    ignored += 1
                    continue
                asset, signal, scale, offset = target
                if isinstance(field, _DataValue):
                    value, stamp = field.value, field.source_timestamp
                    number = value.body if isinstance(value, _Variant) else value
                else:
                    number, stamp = field, message.timestamp
                if stamp not in times:
                    times[stamp] = self._conventions.calendar.instant(stamp, sent)
                scaled = number * scale + offset
                if not (asset and abs(number) + abs(scaled) < MAX_PLAIN_NUMBER):
                    return None
                values = moments.setdefault((asset, times[stamp]), {})
                if signal in values or (signal == METER and scaled < 0):
                    return None
                values[signal] = scaled
        return [
            reading_of(asset, time, values.pop(METER, None), values)
            for (asset, time), values in moments.items()
        ], ignored

    def _find_target(self, publisher: str | int, writer: str, key: str) -> Target | None:
        """None for an ignored field. A target with no asset needs the general decoder."""
        message = {"DataSetWriterName": writer, "Payload": {key: 0.0}}
        (record,) = records_in({"PublisherId": publisher, "Messages": [message]}, None)
        assert isinstance(record, Record)
        ((_, target),) = Assembly(self._conventions, self._asset_id).targets(record, None)
        if target is None:
            return None
        waveforms = self._conventions.waveforms_for(target.asset or "", None)
        return target._replace(asset=None) if target.signal in (PRESENCE, *waveforms) else target
