"""The pure core of wearwatch. From asset states and inputs, it makes new states and events."""

from wearwatch.monitor.decisions.current import Explanation
from wearwatch.monitor.monitor import Monitor
from wearwatch.monitor.outcome import Outcome, Rejection
from wearwatch.monitor.sample import Sample, SampleTable
from wearwatch.monitor.state.codec import FORMAT_VERSION, decode_state, encode_state
from wearwatch.monitor.state.packed_store import PackedStates
from wearwatch.monitor.state.schema import AssetState

__all__ = [
    "FORMAT_VERSION",
    "AssetState",
    "Explanation",
    "Monitor",
    "Outcome",
    "PackedStates",
    "Rejection",
    "Sample",
    "SampleTable",
    "decode_state",
    "encode_state",
]
