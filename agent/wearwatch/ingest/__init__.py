"""Files, message dialects and waveforms → readings and maintenance records."""

from wearwatch.ingest.decoder import Decoded, Decoder
from wearwatch.ingest.files import load_inputs, read_inputs
from wearwatch.ingest.inputs import Inputs
from wearwatch.ingest.options import ReadOptions

__all__ = ["Decoded", "Decoder", "Inputs", "ReadOptions", "load_inputs", "read_inputs"]
