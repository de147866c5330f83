"""One message → readings and maintenance records."""

from collections.abc import Sequence
from typing import NamedTuple

from pydantic import TypeAdapter, ValidationError

from wearwatch.messages import Input, Reading
from wearwatch.plant import Plant

_own_reading = TypeAdapter(Reading).validator.validate_json
_ANY: TypeAdapter[Input | list[Input]] = TypeAdapter(Input | list[Input])


class Decoded(NamedTuple):
    inputs: Sequence[Input]
    problems: list[str]
    ignored: int


class Decoder:
    def __init__(self, plant: Plant | None) -> None:
        self.topics: tuple[str, ...] = ()

    def decode(self, topic: str, value: bytes | None) -> Decoded:
        if not value:
            return Decoded([], ["the message is empty"], 0)
        try:
            return Decoded([_own_reading(value)], [], 0)
        except ValidationError:
            pass
        try:
            found = _ANY.validate_json(value)
        except ValidationError as error:
            return Decoded([], [error.errors()[0]["msg"]], 0)
        return Decoded(found if isinstance(found, list) else [found], [], 0)
