"""Limits on input, far above real use. Those on names and signals are in `messages.inputs`."""

MAX_MESSAGE_BYTES = 16 * 2**20
MAX_RECORDS = 100_000
"""In one message."""
MAX_NESTING = 200
"""Of JSON. The parser's own limit, stated here."""
MAX_SAMPLES = 2**21
"""In one waveform."""
MAX_PROBLEMS = 20
"""Reported for one message; the rest are counted."""
MAX_COLUMNS = 16_384
MAX_DOCUMENT_BYTES = 256 * 2**20
"""Of a file that is one JSON document, and so has to be parsed at once."""
