"""Offline calculators: the best fixed rule for a kind of part, from a few figures."""
