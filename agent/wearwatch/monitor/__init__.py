"""The pure core: (asset states, inputs) → (asset states, events)."""

from wearwatch.monitor.core import Monitor
from wearwatch.monitor.outcome import Outcome, Rejection
from wearwatch.monitor.packed import PackedStates
from wearwatch.monitor.sample import Sample
from wearwatch.monitor.state import AssetState
from wearwatch.monitor.storage import FORMAT_VERSION, decode_state, encode_state

__all__ = [
    "FORMAT_VERSION",
    "AssetState",
    "Monitor",
    "Outcome",
    "PackedStates",
    "Rejection",
    "Sample",
    "decode_state",
    "encode_state",
]
