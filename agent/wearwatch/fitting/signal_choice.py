"""Choosing which signals `init` watches for faults, and which are operating context."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from wearwatch.baseline.presets import words_of
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.sample import Sample
from wearwatch.fitting.signal_roles import CONDITION, CONTEXT, Role, role_of

# The most operating conditions to correct for. Each one makes the baseline slower to learn.
_MOST_CONTEXT = 8
# With fewer values than this, a signal may look like a flag, a counter or a constant by chance.
_VALUES_TO_TELL = 20
# An ambient temperature in this range is too hot to be Celsius, so it is taken as Fahrenheit.
_AMBIENT_IN_FAHRENHEIT = 55.0, 125.0
# A frequency above this is a wireless sensor's radio frequency, and not a motor's drive frequency.
_RADIO_FREQUENCY = 1e5
_IN_KELVIN = 230.0, 500.0
# If all of a machine's temperatures are above this, they are more likely Fahrenheit than Celsius.
_COOL_IN_FAHRENHEIT = 75.0
_US_UNITS = ("in/s", "ips", "psi", "psig", "°F")


class SignalChoice(NamedTuple):
    watched: tuple[str, ...]
    context: tuple[str, ...]


def roles_in(sample: Sample) -> dict[str, Role]:
    names = sorted({name for asset in sample.assets for name in sample.signals(asset)})
    return {name: _by_values(sample, name, role_of(name, sample.unit(name))) for name in names}


def _by_values(sample: Sample, signal: str, role: Role) -> Role:
    is_frequency = role is Role.PROCESS and "freq" in signal.lower()
    if is_frequency and sample.pooled(signal).min() > _RADIO_FREQUENCY:
        return Role.SENSOR
    if role is not Role.UNKNOWN:
        return role
    series = [sample.values(a, signal) for a in sample.assets if signal in sample.signals(a)]
    steps = np.concatenate([np.diff(each) for each in series])
    if len(steps) < _VALUES_TO_TELL:
        return role
    if not steps.any():
        return Role.SETTING
    if set(np.unique(sample.pooled(signal))) == {0, 1}:
        return Role.STATUS
    # A signal that nearly always rises by the same step is a counter. Wear is never so regular.
    step = np.median(steps)
    return Role.COUNTER if step > 0 and np.isclose(steps, step).mean() > 0.9 else role


def choose_signals(named_roles: Mapping[str, Role], options: FitOptions) -> SignalChoice:
    """Choose which signals to monitor and which are operating conditions, unless `options` says."""
    offered = [name for name in named_roles if options.signals is None or name in options.signals]
    # A falling delivery pressure shows wear only if the flow is known. Otherwise it just follows
    # demand, so it is not watched. It is never used as context, because correcting for it would
    # hide a fault that lowered it.
    has_flow = any(named_roles[name] is Role.FLOW for name in offered)
    roles = {
        name: Role.UNKNOWN if has_flow and role is Role.DELIVERY else role
        for name, role in named_roles.items()
    }
    if options.context is not None:
        context = [name for name in options.context if name in roles]
        offered = [name for name in offered if name not in context]
        operating = []
    else:
        operating = [name for name in offered if roles[name] in (*CONTEXT, Role.PROCESS)]
        context = _context_among(operating, roles)
    if options.signals is None:
        watched = [name for name in offered if roles[name] in (*CONDITION, Role.UNKNOWN)]
    else:
        watched = [name for name in offered if name not in operating]
    # If no signal shows condition directly, watch the current, power, load, flow or pressure.
    for role in (Role.CURRENT, Role.POWER, Role.LOAD, Role.FLOW, Role.DELIVERY):
        watched = watched or [name for name in offered if named_roles[name] is role]
    watched = watched or (offered if options.signals else [])
    return SignalChoice(tuple(watched), tuple(name for name in context if name not in watched))


def _context_among(operating: Sequence[str], roles: Mapping[str, Role]) -> list[str]:
    """Choose the operating conditions: one speed, one load and so on, then process variables.

    One of a kind is enough: the currents of three phases tell no more than one of them.
    """
    by_length = sorted(operating, key=len)
    firsts = {roles[name]: name for name in reversed(by_length)}
    chosen = [firsts[role] for role in CONTEXT if role in firsts]
    process = [name for name in by_length if roles[name] is Role.PROCESS]
    # Put temperatures first: an inlet temperature affects a machine more than supply voltage does.
    process.sort(key=lambda name: "temp" not in name.lower())
    return [*chosen, *process][:_MOST_CONTEXT]


def temperature_unit(sample: Sample, roles: Mapping[str, Role], signal: str) -> str:
    """The unit to assume for a temperature that states none."""
    low, high = _IN_KELVIN
    if words_of(signal).endswith((" k", "kelvin")) and low < sample.median(signal) < high:
        return "K"
    unstated = [name for name in roles if not sample.unit(name)]
    ambients = [sample.median(name) for name in unstated if roles[name] is Role.AMBIENT]
    low, high = _AMBIENT_IN_FAHRENHEIT
    if ambients and low < ambients[0] < high:
        return "°F"
    # A low ambient reading is plausible in both Celsius and Fahrenheit. So consider Fahrenheit only
    # if other signals have US units.
    if not any(sample.unit(name) in _US_UNITS for name in roles):
        return "°C"
    own = [sample.median(name) for name in unstated if roles[name] is Role.TEMPERATURE]
    return "°F" if own and min(own) > _COOL_IN_FAHRENHEIT else "°C"
