"""A part's age, run state and sensor faults, as worked out from its journal."""
