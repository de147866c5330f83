"""The fleet-wide pages, API and entry form of `wearwatch serve`."""
