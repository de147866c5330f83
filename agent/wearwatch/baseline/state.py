"""What a baseline remembers of one part."""

import math

from msgspec import Struct, msgpack

from wearwatch.baseline.regression import ContextRegression
from wearwatch.baseline.track import LEARNING, WARNING, SignalTrack


class BaselineState(Struct, array_like=True, gc=False):
    """One part's baseline, changed in place. It is stored by position, so never reorder fields."""

    regression: ContextRegression
    tracks: list[SignalTrack]
    level: int = LEARNING
    """The highest alarm `Level` among the signals."""
    departures: int = 0
    departed_at: float = -math.inf
    new_context: bool = False
    """Whether the latest context is unlike any that has been learned."""
    raised_at: float | None = None
    """The age at which the level rose to `WARNING`, for as long as it stays there or above."""

    def note_level(self) -> None:
        self.level = max([track.level for track in self.tracks])
        if self.level < WARNING:
            self.raised_at = None
        elif self.raised_at is None:
            self.raised_at = min(track.departure.age for track in self.tracks if track.departure)

    def accept(self) -> None:
        """After "no fault found": take the level that was inspected as normal."""
        for index, track in enumerate(self.tracks):
            if shift := track.accept():
                self.regression.adjust(index, 1.0, shift)
        self.note_level()

    def after_repair(self) -> None:
        """End the alarms. Later readings are judged against the level before the fault."""
        for track in self.tracks:
            track.after_repair()
        self.note_level()

    def copy(self) -> "BaselineState":
        # Encoding and decoding is far quicker than `copy.deepcopy`.
        return _decode(msgpack.encode(self))


_decode = msgpack.Decoder(BaselineState).decode
