"""A reading in the form that the monitor works on."""

from msgspec import Struct

from wearwatch.messages import Reading


class _OptionalFields(Struct, array_like=True, omit_defaults=True, kw_only=True, gc=False):
    """Keyword-only fields are encoded last, so the positions of a subclass's fields are stable."""

    entered_by: str | None = None
    above: tuple[str, ...] = ()
    below: tuple[str, ...] = ()
    component: str | None = None


class Sample(_OptionalFields):
    """A `Reading` that has been validated already, and is cheap to make and to decode."""

    asset_id: str
    time: float | None
    """Seconds since the epoch."""
    age: float | None
    values: dict[str, float]
    bad: tuple[str, ...]


def sample_of(reading: Reading) -> Sample:
    return Sample(
        reading.asset_id,
        None if reading.time is None else reading.time.timestamp(),
        reading.age,
        reading.values,
        reading.bad,
        entered_by=reading.entered_by,
        above=reading.above,
        below=reading.below,
        component=reading.component,
    )
