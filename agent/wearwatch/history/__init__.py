"""Turns recorded inputs into the lives of parts, and splits those into folds
for cross-validation."""
