"""Building one asset type for `init`: its baseline, its units and its ISO vibration limit."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from wearwatch.baseline import BaselineSettings, FleetPrior
from wearwatch.baseline.context import find_context
from wearwatch.baseline.fit import fit_baseline
from wearwatch.baseline.impulsiveness import rises_too_early
from wearwatch.baseline.presets import is_early_indicator, unit_in_name, velocities
from wearwatch.baseline.settings import FEWEST_PEERS
from wearwatch.errors import InputError
from wearwatch.fitting.baseline_fit import default_baseline
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.proposal import Proposal
from wearwatch.fitting.sample import Sample
from wearwatch.fitting.sensor_limits import sensors_for
from wearwatch.fitting.signal_choice import SignalChoice, choose_signals, temperature_unit
from wearwatch.fitting.signal_roles import CONDITION, Role
from wearwatch.fitting.training import training_set
from wearwatch.formatting import readable, span
from wearwatch.history.build import UNKNOWN_START, Histories, build_fleet, clock_type
from wearwatch.history.lifetimes import usual_gap, with_columns
from wearwatch.models.fitting import FitError, History
from wearwatch.plant import AssetType
from wearwatch.plant.sensors import Running
from wearwatch.time_units import seconds_per

_HOUR = 3600.0
_WEEK = 168 * _HOUR
# The usual learning period is a week. It is shortened if lives last under `_SHORT_LIFE` weeks.
_SHORT_LIFE = 4
# For sparse readings such as oil samples, the baseline learns from a third of the readings, but
# from at least 6 and at most 60.
_FEWEST_READINGS, _ENOUGH_READINGS = 6, 60
_MOST_CONTEXT = 12
# With more machines than this, `peers` is left unset, because the list would swamp the plant file.
_MOST_PEERS = 500
# To alarm, vibration must stay in ISO 20816 zone D (damaging) for this long, so that a start-up
# does not trigger it.
_ZONE_SECONDS, _MOST_ZONE_READINGS = _HOUR / 2, 1000
# A velocity with no stated unit is assumed to be in mm/s only if its median is below this.
_PLAUSIBLE_VELOCITY = 50.0
_NEXT = "Once work orders record failures, `wearwatch fit --against` this file improves on it."


class Machines(NamedTuple):
    assets: list[str]
    roles: dict[str, Role]
    """The role of each signal that all these machines send."""
    running: Running | None


def starter_type(sample: Sample, machines: Machines, options: FitOptions) -> Proposal:
    roles, running = machines.roles, machines.running
    inputs = sample.inputs(machines.assets)
    choice = choose_signals(roles, options)
    signals = (*choice.watched, *choice.context)
    fleet = build_fleet(inputs, signals, time_unit=options.time_unit, running=running)
    lives = [life for life in fleet.histories if len(life.ages)]
    if options.context is None and lives:
        choice = _with_context_from_data(choice, lives, roles)
    baseline, period_note = _baseline(sample, machines, fleet, choice, options)
    units, unit_notes = _units(sample, machines, baseline)
    baseline = _with_zone_limit(baseline, sample, machines.assets, units)
    baseline = _with_peers(baseline, sample, machines, options.time_unit, units)
    kind = clock_type(
        options.time_unit,
        limits={},
        lead_time=options.lead_time,
        baseline=baseline,
        running=running,
        units=units,
    )
    counts = {
        "assets": len(machines.assets),
        "lives": len(fleet.histories),
        "failures": sum(life.failed for life in fleet.histories),
        "suspensions": sum(not life.failed for life in fleet.histories),
        "readings": sample.reading_count(machines.assets),
    }
    # Record the choice of signals and the learning period, so that a later refit keeps them. With
    # `model="auto"`, that refit will also try models.
    has_unused = any(len(sample.signals(asset)) > len(signals) for asset in machines.assets)
    refit = replace(
        options,
        model="auto",
        learn_for=baseline.learn_for,
        context=choice.context,
        signals=choice.watched if has_unused else None,
    )
    return Proposal(
        kind.changed(sensors=sensors_for(kind, lives, signals)),
        refit,
        "The sample holds {readings:,} reading(s) of {assets:,} asset(s).".format(**counts),
        counts,
        period_note,
        notes=(_running_note(running), *_zone_notes(kind), *_peer_notes(baseline), *unit_notes),
        warnings=tuple(each for each in fleet.warnings if UNKNOWN_START not in each),
        more_data=(_NEXT,),
    )


def _with_context_from_data(
    choice: SignalChoice, lives: Sequence[History], roles: Mapping[str, Role]
) -> SignalChoice:
    """Treat unrecognised signals as operating conditions, if they largely explain the others."""
    if not any(roles[name] is Role.UNKNOWN for name in choice.watched):
        return choice
    found = find_context(lives, (*choice.watched, *choice.context))
    room = max(_MOST_CONTEXT - len(choice.context), 0)
    more = [name for name in found if roles[name] is Role.UNKNOWN][:room]
    watched = tuple(name for name in choice.watched if name not in more)
    return SignalChoice(watched, (*choice.context, *more)) if watched else choice


def _baseline(
    sample: Sample,
    machines: Machines,
    fleet: Histories,
    choice: SignalChoice,
    options: FitOptions,
) -> tuple[BaselineSettings, str]:
    roles, watched, signals = machines.roles, choice.watched, fleet.signals
    lives = with_columns(fleet.histories, [signals.index(name) for name in watched])
    week = _week_of_running(sample, machines.assets, options.time_unit)
    is_dated = any(len(sample.times(asset)) for asset in machines.assets)
    alarming = tuple(n for n in watched if not _only_warns(n, roles[n], fleet)) or watched
    of_lives = None
    # If undated readings begin in the second half of a life, take them as an extract from a running
    # plant, and not as a whole life.
    starts = [life.ages[0] / life.end_age for life in lives if len(life.ages) and life.end_age]
    is_stretch = is_dated or (bool(starts) and np.median(starts) > 0.5)
    if not (week and is_stretch) or _are_whole_short_lives(fleet.histories, week):
        of_lives = _fitted_to_lives(fleet, choice, options)
    if of_lives is not None:
        learn_for, why = of_lives.learn_for, "a share of the lives in the sample"
        only_warn = set(of_lives.signals) - set(of_lives.alarm_signals or of_lives.signals)
        alarming = tuple(name for name in alarming if name not in only_warn) or alarming
    elif week:
        learn_for = max(week, _enough_readings(lives))
        why = "a week, to see its usual loads" if learn_for == week else "as its readings are few"
    elif not options.learn_for:
        raise InputError("the sample is too short to choose a learning period; give --learn-for")
    if options.learn_for:
        learn_for, why = options.learn_for, "as --learn-for says"

    # Estimate the fleet's normal levels only from parts observed for at least `learn_for`.
    seen = [x for x in fleet.histories if len(x.ages) and np.ptp(x.ages) >= learn_for]
    keys: dict[str, Any] = {"learn_for": learn_for, "context": choice.context}
    presets = {
        name: options.preset or roles[name].value
        for name in watched
        if options.preset or roles[name] in CONDITION
    }
    priors: dict[str, FleetPrior] = {}
    for name in watched if seen else ():
        preset: Any = presets.get(name)
        priors |= fit_baseline(seen, signals, watch=[name], preset=preset, **keys).baseline.fleet
    keys |= {"signals": watched, "preset": presets or None, "fleet": priors}
    baseline = BaselineSettings(**keys, alarm_signals=alarming if alarming != watched else None)
    period = span(learn_for, options.time_unit)
    return baseline, f"Each machine learns what is normal from {period} of running: {why}."


def _only_warns(signal: str, role: Role, fleet: Histories) -> bool:
    if role is Role.IMPULSIVENESS:
        return rises_too_early(signal, fleet.histories, fleet.signals.index(signal))
    return is_early_indicator(signal)


def _fitted_to_lives(
    fleet: Histories, choice: SignalChoice, options: FitOptions
) -> BaselineSettings | None:
    options = replace(options, signals=choice.watched, context=choice.context)
    try:
        data = training_set(fleet, options)
    except FitError:
        return None
    fitted = default_baseline(data, options, [n for n in choice.context if n in data.signals])
    return fitted.baseline if fitted else None


def _week_of_running(sample: Sample, assets: Sequence[str], unit: str) -> float | None:
    """Convert a week to the unit of age. For a unit such as cycles, use the sample's rate."""
    if seconds := seconds_per(unit):
        return _WEEK / seconds
    rates = []
    for asset in assets:
        ages = sample.dated_ages(asset)
        if len(times := sample.times(asset)) > 1 and len(ages) > 1:
            rates.append(np.maximum(np.diff(ages), 0).sum() / np.ptp(times))
    rates = [rate for rate in rates if rate > 0]
    return float(f"{_WEEK * np.median(rates):.2g}") if rates else None


def _are_whole_short_lives(lives: Sequence[History], week: float) -> bool:
    """Whether most lives ended within the sample and were short, as on a test rig."""
    left = Counter(life.asset_id for life in lives)
    ended = []
    for life in lives:
        left[life.asset_id] -= 1
        if life.failed or left[life.asset_id]:
            ended.append(life.end_age)
    return 2 * len(ended) > len(lives) and bool(np.median(ended) < _SHORT_LIFE * week)


def _enough_readings(lives: Sequence[History]) -> float:
    """How long it takes to get enough readings to learn from; 0 if the sample does not show."""
    read = [life for life in lives if len(life.ages) > 1]
    # Measure gaps from the first reading on. The age before it is not a gap between readings.
    gap = usual_gap([replace(life, entry_age=life.ages[0]) for life in read]) if read else None
    if gap is None:
        return 0.0
    third = np.median([np.ptp(life.ages) for life in read]) / gap / 3
    return float(f"{round(np.clip(third, _FEWEST_READINGS, _ENOUGH_READINGS)) * gap:.3g}")


def _units(
    sample: Sample, machines: Machines, baseline: BaselineSettings
) -> tuple[dict[str, str], list[str]]:
    running = [machines.running.signal] if machines.running else []
    used = dict.fromkeys((*baseline.signals, *baseline.context, *running))
    stated = {name: unit for name in used if (unit := sample.unit(name))}
    assumed = {
        name: temperature_unit(sample, machines.roles, name)
        for name in used
        if machines.roles[name] in (Role.TEMPERATURE, Role.AMBIENT)
    }
    for name in velocities(baseline.signals, stated):
        if sample.median(name) < _PLAUSIBLE_VELOCITY:
            assumed[name] = "mm/s"
    assumed = {name: unit for name, unit in assumed.items() if name not in stated}
    units = {name: unit for name, unit in (stated | assumed).items() if unit != unit_in_name(name)}
    listed = " and ".join(dict.fromkeys(assumed.values()))
    return units, [f"Where the data states no unit, `units` assumes {listed}."] if assumed else []


def _with_zone_limit(
    baseline: BaselineSettings, sample: Sample, assets: Sequence[str], units: Mapping[str, str]
) -> BaselineSettings:
    """Add an alarm at a velocity that is in ISO 20816 zone D for every class of machine."""
    named = [n for n in velocities(baseline.signals, units) if n in units or unit_in_name(n)]
    if not named:
        return baseline
    gaps = np.concatenate([np.diff(sample.times(asset, named[0])) for asset in assets])
    gap = float(np.median(gaps)) if len(gaps) else _HOUR
    # Require three readings in a row, or two if three would span more than a day.
    fewest = 3 if gap <= 8 * _HOUR else 2
    readings = min(max(math.ceil(_ZONE_SECONDS / gap), fewest), _MOST_ZONE_READINGS)
    keys = {"machine_class": "unknown", "velocity": tuple(named), "zone_readings": readings}
    return baseline.model_copy(update=keys)


def _with_peers(
    baseline: BaselineSettings,
    sample: Sample,
    machines: Machines,
    time_unit: str,
    units: Mapping[str, str],
) -> BaselineSettings:
    """With no ambient temperature, compare the machines with each other to allow for weather."""
    detector = baseline.detector((), time_unit, units=units)
    dated = [asset for asset in machines.assets if len(sample.times(asset))]
    # A learning period under a day suggests a test rig. Parts on a rig probably run one after
    # another, so they cannot be compared as peers.
    is_plant = not detector.rules[0].cannot_wait(0.0)
    if not (detector.without_ambient and is_plant and FEWEST_PEERS <= len(dated) <= _MOST_PEERS):
        return baseline
    return baseline.model_copy(update={"peers": tuple(sorted(dated))})


def _peer_notes(baseline: BaselineSettings) -> list[str]:
    note = "With no ambient signal, the machines in `peers` show each other the weather."
    return [note] if baseline.peers else []


def _running_note(running: Running | None) -> str:
    if running is None:
        return (
            "No speed, state, current or power tells when it runs, so there is no `running` rule."
        )
    return f"It counts as running while {running}."


def _zone_notes(kind: AssetType) -> list[str]:
    limits = [f"{name} at {readable(x.alarm)}" for name, x in kind.effective_limits.items()]
    if not limits:
        return []
    return [
        f"From the first day it alarms on {', '.join(limits)}, which is zone D of ISO 20816-3 for "
        "every class. Set `machine_class` for tighter limits."
    ]
