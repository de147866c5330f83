"""Streaming condition monitoring: sensor readings in, maintenance decisions out."""
