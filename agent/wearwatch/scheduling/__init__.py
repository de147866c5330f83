"""Groups the advised jobs into visits. The caller supplies the time and the last schedule."""
