"""Files, message dialects and waveforms → readings and maintenance records."""

from wearwatch.ingest.decoder import Decoded, Decoder
from wearwatch.ingest.files import Inputs, load_inputs, read_inputs
from wearwatch.ingest.options import ReadOptions

__all__ = ["Decoded", "Decoder", "Inputs", "ReadOptions", "load_inputs", "read_inputs"]
