"""Streaming condition monitoring: sensor readings in, maintenance decisions out.

The names in `__all__` are the Python API. Modules inside the package may change at any time.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from wearwatch.api.backtest import backtest
    from wearwatch.api.data import FileKeywords
    from wearwatch.api.fit import fit
    from wearwatch.api.predict import predict
    from wearwatch.api.replay import load_states, replay, save_states
    from wearwatch.api.reporter import DataWarning
    from wearwatch.api.simulate import simulate
    from wearwatch.distributions import LifeDistribution, TabulatedLife
    from wearwatch.errors import InputError
    from wearwatch.ingest import read_inputs
    from wearwatch.messages import Advice, Event, MaintenanceRecord, Reading
    from wearwatch.models.base import Model, ReadingFault, SignalTraits, SimulatedUnit
    from wearwatch.models.fitting import FitError, FitHints, Fitted, History
    from wearwatch.monitor import Monitor
    from wearwatch.plant import load_plant, parse_plant
    from wearwatch.policies.base import Decision, DecisionContext, Economics, Planner, Policy

_NAMES_BY_MODULE = {
    "api.predict": ["predict"],
    "api.replay": ["replay", "load_states", "save_states"],
    "api.reporter": ["DataWarning"],
    "api.backtest": ["backtest"],
    "api.simulate": ["simulate"],
    "api.fit": ["fit"],
    "api.data": ["FileKeywords"],
    "errors": ["InputError"],
    "ingest": ["read_inputs"],
    "messages": ["Advice", "Event", "MaintenanceRecord", "Reading"],
    "monitor": ["Monitor"],
    "plant": ["load_plant", "parse_plant"],
    # For writing a model or a policy.
    "distributions": ["LifeDistribution", "TabulatedLife"],
    "models.base": ["Model", "ReadingFault", "SignalTraits", "SimulatedUnit"],
    "models.fitting": ["FitError", "FitHints", "Fitted", "History"],
    "policies.base": ["Decision", "DecisionContext", "Economics", "Planner", "Policy"],
}

__all__ = [
    "Advice",
    "DataWarning",
    "Decision",
    "DecisionContext",
    "Economics",
    "Event",
    "FileKeywords",
    "FitError",
    "FitHints",
    "Fitted",
    "History",
    "InputError",
    "LifeDistribution",
    "MaintenanceRecord",
    "Model",
    "Monitor",
    "Planner",
    "Policy",
    "Reading",
    "ReadingFault",
    "SignalTraits",
    "SimulatedUnit",
    "TabulatedLife",
    "backtest",
    "fit",
    "load_plant",
    "load_states",
    "parse_plant",
    "predict",
    "read_inputs",
    "replay",
    "save_states",
    "simulate",
]


def __getattr__(name: str) -> Any:
    # Importing on first use keeps numpy and scipy out of the command's start-up.
    if name == "testing":
        return import_module("wearwatch.testing")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(f"wearwatch.{module}"), name)
    raise AttributeError(f"module 'wearwatch' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
