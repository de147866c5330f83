"""Typed decoders for the fields of Telegraf's metrics, one for each set of field names.

Decoding into a `Struct` takes less than half the time of decoding into a dictionary, and it
checks the names and the types as it goes.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Annotated, Any

from msgspec import Meta, Struct, defstruct, json

from wearwatch.ingest.limits import MAX_PLAIN_NUMBER
from wearwatch.ingest.payloads.frames import Column, Frame
from wearwatch.ingest.payloads.metrics import Scalar

# Once the cached decoders use this much memory, new sets of fields go by the slower path.
_MAX_BYTES = 64 * 2**20
_BYTES_A_SHAPE, _BYTES_A_FIELD = 2700, 550
# A number beyond `MAX_PLAIN_NUMBER` is left to the slower path, which checks for overflow.
_AGE = Annotated[float, Meta(ge=0, lt=MAX_PLAIN_NUMBER)]
_VALUE = Annotated[float, Meta(gt=-MAX_PLAIN_NUMBER, lt=MAX_PLAIN_NUMBER)] | bool


class Shape(Struct, gc=False):
    """How to get from the JSON of a metric's fields to a packed reading."""

    decode: Callable[[Any], Any]
    """Decodes the fields. Raises `ValidationError` unless their names and types match exactly."""
    count: int
    """The number of values to pack. They come first in the struct, in the frame's column order."""
    mask: bytes
    has_quality: bool
    """Whether the decoded struct has a `quality` attribute."""


class Shapes:
    def __init__(self) -> None:
        self._known: dict[tuple[object, ...], Shape | None] = {}
        self._bytes = 0

    def get(
        self, frame: Frame, names: Collection[str], read: Mapping[Column, str], quality: str | None
    ) -> Shape | None:
        """Get a decoder for these field `names`. `read` gives the field that holds each signal."""
        key = (frame, tuple(names), tuple(read.items()), quality)
        if key not in self._known and self._bytes < _MAX_BYTES:
            self._bytes += _BYTES_A_SHAPE + _BYTES_A_FIELD * len(names)
            self._known[key] = _new_shape(frame, names, read, quality)
        return self._known.get(key)


def _new_shape(
    frame: Frame, names: Collection[str], read: Mapping[Column, str], quality: str | None
) -> Shape | None:
    columns = [column for column in frame.optional if column in read]
    types: dict[str, Any] = {read[each]: _AGE if each is None else _VALUE for each in columns}
    types |= {name: Scalar for name in names if name not in types}
    # A field's name need not be a Python identifier, so the attributes are numbered.
    attributes = {name: "quality" if name == quality else f"f{n}" for n, name in enumerate(types)}
    try:
        fields = defstruct(
            "Fields",
            [(attributes[name], kind) for name, kind in types.items()],
            rename={attribute: name for name, attribute in attributes.items()},
            forbid_unknown_fields=True,
            gc=False,
        )
    except ValueError:  # msgspec refuses field names that need escaping in JSON
        return None
    return Shape(json.Decoder(fields).decode, len(columns), frame.mask_of(read), bool(quality))
