"""Asset state as bytes: one byte of format version, then MessagePack, compressed with Zstandard."""

import os
from collections.abc import Mapping
from pathlib import Path

from cramjam import DecompressionError, zstd
from msgspec import DecodeError, msgpack

from wearwatch.errors import InputError
from wearwatch.monitor.journal.journal import compressed
from wearwatch.monitor.state import format_1
from wearwatch.monitor.state.schema import AssetState

FORMAT_VERSION = 2

_VERSION_BYTE = bytes([FORMAT_VERSION])
_FILE_MARK = b"wearwatch state\n"
_encode = msgpack.Encoder().encode
_decode_state = msgpack.Decoder(AssetState).decode


def encode_state(state: AssetState) -> bytes:
    return _VERSION_BYTE + compressed(_encode(state))


def decode_state(stored: bytes) -> AssetState:
    if stored and stored[0] > FORMAT_VERSION:
        raise InputError(
            f"the stored state has format version {stored[0]}, but this wearwatch reads up to "
            f"{FORMAT_VERSION}; upgrade it"
        )
    try:
        version, body = stored[:1], stored[1:]
        is_old = version == b"\x01"
        state = (
            format_1.migrate(memoryview(body)) if is_old else _decode_state(zstd.decompress(body))
        )
        _ = state.advice  # decoded here, so that damage is found on loading
    except (DecodeError, DecompressionError) as error:
        raise InputError(f"the stored state is damaged: {error}") from None
    return state


def load_states(path: Path) -> dict[str, AssetState]:
    """The states in a file that `save_states` wrote."""
    try:
        stored = path.read_bytes()
        if not stored.startswith(_FILE_MARK):
            raise InputError("not a wearwatch state file")
        assets = msgpack.decode(stored[len(_FILE_MARK) :], type=dict[str, bytes])
        return {asset_id: decode_state(state) for asset_id, state in assets.items()}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except DecodeError as error:
        raise InputError(f"{path}: the stored state is damaged: {error}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def save_states(path: Path, states: Mapping[str, AssetState]) -> None:
    """Replace the file in one step, so that a crash leaves the old one whole."""
    assets = {asset_id: encode_state(states[asset_id]) for asset_id in sorted(states)}
    draft = path.with_name(f"{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(_FILE_MARK + _encode(assets))
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
