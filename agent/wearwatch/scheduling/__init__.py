"""Groups the advised jobs into visits.

It keeps no state and has no clock, so the caller gives the time and the previous schedule.
"""
