"""Learns each part's normal behaviour from its own readings, and detects departures from it."""

from wearwatch.baseline.detector import Detector
from wearwatch.baseline.fleet import FleetPrior
from wearwatch.baseline.results import Assessment, BaselineView, Level, SignalView
from wearwatch.baseline.settings import BaselineSettings
from wearwatch.baseline.state import BaselineState

__all__ = [
    "Assessment",
    "BaselineSettings",
    "BaselineState",
    "BaselineView",
    "Detector",
    "FleetPrior",
    "Level",
    "SignalView",
]
