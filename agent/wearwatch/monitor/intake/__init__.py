"""Entering inputs in a part's journal, however late they come, and taking them out again."""
