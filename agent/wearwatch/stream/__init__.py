"""The Faust worker: topics, state and commit order."""
