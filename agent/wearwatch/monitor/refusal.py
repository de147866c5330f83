"""Why an input cannot be used."""

from typing import Literal

Cause = Literal[
    "unknown_asset",
    "too_many_assets",
    "late",
    "misdated",
    "no_age",
    "retired",
    "quarantined",
    "unmatched",
    "retracted",
]


class Refusal(Exception):
    """Raised for an unusable input. Internal to the monitor: callers see a `Rejection`."""

    def __init__(self, cause: Cause, reason: str) -> None:
        super().__init__(reason)
        self.cause = cause
