"""Files, message dialects and waveforms, turned into readings and maintenance records."""
