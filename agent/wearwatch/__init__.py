"""Streaming condition monitoring: sensor readings in, maintenance decisions out.

The names in `__all__` are the Python API. Modules inside the package may change at any time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wearwatch.errors import InputError
    from wearwatch.ingest import read_inputs
    from wearwatch.messages import Advice, Event, MaintenanceRecord, Reading
    from wearwatch.monitor import Monitor
    from wearwatch.plant import load_plant, parse_plant

__all__ = [
    "Advice",
    "Event",
    "InputError",
    "MaintenanceRecord",
    "Monitor",
    "Reading",
    "load_plant",
    "parse_plant",
    "read_inputs",
]

_HOMES = {
    "InputError": "errors",
    "Monitor": "monitor",
    "load_plant": "plant",
    "parse_plant": "plant",
    "read_inputs": "ingest",
}


def __getattr__(name: str) -> Any:
    # Importing on first use keeps numpy and scipy out of the command's start-up.
    if name not in __all__:
        raise AttributeError(f"module 'wearwatch' has no attribute {name!r}")
    return getattr(import_module(f"wearwatch.{_HOMES.get(name, 'messages')}"), name)


def __dir__() -> list[str]:
    return __all__
