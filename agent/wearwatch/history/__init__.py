"""Turning recorded inputs into the lives of parts, and into cross-validation folds."""
