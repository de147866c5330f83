"""The detectors that watch a part: its model, the plant's limits, and its baseline."""

from wearwatch.monitor.detectors.base import Detector, Finding
from wearwatch.monitor.detectors.baseline import BaselineDetector
from wearwatch.monitor.detectors.limits import LimitDetector
from wearwatch.monitor.detectors.model import ModelDetector

# The model runs first, so that the other detectors can skip a value that it finds impossible.
DETECTORS: tuple[Detector, ...] = (ModelDetector(), LimitDetector(), BaselineDetector())

__all__ = ["DETECTORS", "Detector", "Finding", "ModelDetector"]
