"""Adds inputs to a part's journal, however late they come, and removes retracted ones."""
