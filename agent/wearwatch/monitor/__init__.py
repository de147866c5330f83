"""The pure core: (asset states, inputs) → (asset states, events)."""

from wearwatch.monitor.core import Monitor
from wearwatch.monitor.outcome import Outcome, Rejection
from wearwatch.monitor.state import AssetState
from wearwatch.monitor.storage import FORMAT_VERSION, decode_state, encode_state

__all__ = [
    "FORMAT_VERSION",
    "AssetState",
    "Monitor",
    "Outcome",
    "Rejection",
    "decode_state",
    "encode_state",
]
