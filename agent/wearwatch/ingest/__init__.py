"""Turns files, messages in many formats, and waveforms into readings and maintenance records."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from wearwatch.ingest.files.dataset import Inputs
from wearwatch.ingest.files.options import ReadOptions
from wearwatch.ingest.payloads.decoder import Decoded, Decoder

if TYPE_CHECKING:
    from wearwatch.ingest.files.reader import load_inputs, read_inputs

__all__ = ["Decoded", "Decoder", "Inputs", "ReadOptions", "load_inputs", "read_inputs"]


def __getattr__(name: str) -> Any:
    # Importing on first use keeps Arrow out of the workers, which read no files.
    if name in ("load_inputs", "read_inputs"):
        return getattr(import_module("wearwatch.ingest.files.reader"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
