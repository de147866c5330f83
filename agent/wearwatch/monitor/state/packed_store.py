"""A compact in-memory store for the states of many assets."""

from collections.abc import Iterator, Mapping
from typing import Any

from msgspec import msgpack
from msgspec.structs import replace

from wearwatch.monitor.journal.journal import Block
from wearwatch.monitor.state.codec import FORMAT_VERSION, decode_state, encode_state
from wearwatch.monitor.state.schema import AssetState

_MOST_UNPACKED = 1000
# Beyond this many assets, small states are also compressed, which makes them 40% smaller.
_MOST_UNCOMPRESSED = 50_000
_BLOCKS_WORTH_SHARING = 12

_encode_into = msgpack.Encoder().encode_into
_decode = msgpack.Decoder(AssetState).decode


class PackedStates(Mapping[str, AssetState]):
    """A mapping of states, which keeps each as MessagePack bytes once there are many.

    A state is some forty objects. In a large fleet they are not in the processor's cache, and
    visiting them takes longer than decoding them from one piece of memory.
    """

    def __init__(self) -> None:
        self._held: dict[str, AssetState | bytes | tuple[bytes, list[Block]]] = {}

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
        if type(held) is tuple:
            state = _decode(held[0])
            state.journal.blocks[:0] = held[1]
            return state
        if type(held) is not bytes:
            return held
        return decode_state(held) if held[0] == FORMAT_VERSION else _decode(held)

    def view(self) -> Mapping[str, AssetState]:
        """The states, for another thread to read while this one goes on changing states."""
        if self.packing:
            return self
        snapshot = PackedStates()
        snapshot._pack(self)
        return snapshot

    def update(self, states: Mapping[str, AssetState]) -> None:
        """Store these states without copying them. The caller must not change them afterwards."""
        if self.packing:
            self._pack(states)
        else:
            self._held.update(states)
            if self.packing:
                self._pack(self)

    def _pack(self, states: Mapping[str, AssetState]) -> None:
        # Encode into a buffer and copy it, because `encode` over-allocates by up to half.
        held, buffer = self._held, bytearray()
        for asset_id, state in states.items():
            blocks = state.journal.blocks
            if len(blocks) < _BLOCKS_WORTH_SHARING:
                if len(held) >= _MOST_UNCOMPRESSED:
                    held[asset_id] = encode_state(state)
                else:
                    _encode_into(state, buffer)
                    held[asset_id] = bytes(buffer)
                continue
            # Compressed journal blocks never change, so store them apart and skip encoding them.
            count = next(n for n, block in enumerate(blocks) if block.unpacked is not None)
            _encode_into(
                replace(state, journal=replace(state.journal, blocks=blocks[count:])), buffer
            )
            held[asset_id] = bytes(buffer), blocks[:count]
