"""The plant file of a running group: its versions, and the point at which each takes effect."""
