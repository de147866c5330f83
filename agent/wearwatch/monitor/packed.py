"""The states of many assets, in little memory."""

from collections.abc import Iterator, Mapping
from typing import Any

from msgspec import Struct, msgpack
from msgspec.structs import replace

from wearwatch.messages import Advice
from wearwatch.monitor.state import AssetState

_MOST_UNPACKED = 1000

_encode_into = msgpack.Encoder().encode_into
_decode = msgpack.Decoder(AssetState).decode


class _Packed(Struct, gc=False):
    advice: Advice | None
    """Kept whole: it seldom changes, and would take twice as long to decode as the rest."""
    rest: bytes


class PackedStates(Mapping[str, AssetState]):
    """Packs states once there are many. Another thread may read while one writes.

    A state is some forty objects. In a large fleet they are not in the processor's cache, and
    visiting them takes longer than decoding them from one piece of memory.
    """

    def __init__(self) -> None:
        self._held: dict[str, AssetState | _Packed] = {}

    @property
    def packing(self) -> bool:
        return len(self._held) >= _MOST_UNPACKED

    def __len__(self) -> int:
        return len(self._held)

    def __iter__(self) -> Iterator[str]:
        return iter(list(self._held))

    def __getitem__(self, asset_id: str) -> AssetState:
        state: AssetState | None = self.get(asset_id)
        if state is None:
            raise KeyError(asset_id)
        return state

    def get(self, asset_id: str, default: Any = None) -> Any:
        held = self._held.get(asset_id, default)
        if type(held) is not _Packed:
            return held
        state = _decode(held.rest)
        state.advice = held.advice
        return state

    def update(self, states: Mapping[str, AssetState]) -> None:
        if not self.packing:
            self._held.update(states)
            return
        # The encoder's own bytes would keep up to half their size in spare room.
        held, buffer = self._held, bytearray()
        for asset_id, state in states.items():
            _encode_into(replace(state, advice=None), buffer)
            held[asset_id] = _Packed(state.advice, bytes(buffer))
