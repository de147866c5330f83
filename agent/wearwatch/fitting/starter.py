"""A first plant file, from a sample of readings with no costs and no failures."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import takewhile

from wearwatch.errors import InputError
from wearwatch.fitting.options import NO_MODEL, FitOptions
from wearwatch.fitting.proposal import Proposal, propose
from wearwatch.history.build import build_fleet, chosen_signals, clock_type, signals_in
from wearwatch.messages import Input, Reading
from wearwatch.models.fitting import FitError
from wearwatch.plant import Plant
from wearwatch.plant.units import seconds_per

_DAY = 86_400.0
_TWO_WEEKS = 14 * _DAY


def plant_reading(plant: Plant, signals: Collection[str], unit: str | None = None) -> Plant:
    """The plant's settings, with one type that reads these signals of any asset."""
    kind = clock_type(unit or "hours", limits={signal: {"alarm": 0} for signal in signals})
    return Plant.model_validate(dict(plant) | {"types": {"part": kind}})


def starter_types(inputs: Sequence[Input], options: FitOptions) -> dict[str, Proposal]:
    """A baseline for each group of assets that send much the same signals."""
    options = replace(options, model=NO_MODEL)
    asked = (*(options.signals or ()), *(options.context or ()))
    chosen_signals(asked, signals_in(inputs))
    sent: dict[str, set[str]] = defaultdict(set)
    for item in inputs:
        if isinstance(item, Reading) and item.values:
            sent[item.asset_id].update(item.values)
    groups = _groups({a: s for a, s in sent.items() if s & set(options.signals or s)})
    if not groups:
        raise InputError("the sample holds no reading with a value")
    proposals = {}
    for number, assets in enumerate(groups, start=1):
        own = [item for item in inputs if item.asset_id in assets]
        proposal = _propose(own, options)
        patterns, name = _patterns(sorted(assets), sent.keys() - assets), "part"
        if len(groups) > 1:
            name = re.sub(r"[\W\d_]+$", "", _common_prefix(assets))
            name = name if name and name not in proposals else f"group_{number}"
        proposals[name] = replace(proposal, asset_type=proposal.asset_type.changed(assets=patterns))
    return proposals


def _propose(inputs: Sequence[Input], options: FitOptions) -> Proposal:
    found = signals_in(inputs)
    fleet = build_fleet(inputs, found, time_unit=options.time_unit)
    own = replace(
        options,
        signals=options.signals and tuple(name for name in options.signals if name in found),
        context=options.context and tuple(name for name in options.context if name in found),
    )
    try:
        proposal = propose(fleet, own)
    except FitError:
        proposal = _unfitted(inputs, own)
    baseline, seconds = proposal.asset_type.baseline, seconds_per(options.time_unit)
    assert baseline is not None
    warnings = proposal.warnings
    if options.learn_for is None and seconds and baseline.learn_for * seconds < _DAY:
        warnings += (
            f"the sample is short, so `learn_for` is only "
            f"{proposal.asset_type.terms.span(baseline.learn_for)}. It should span the usual loads "
            "and temperatures, which for most machines takes two weeks: see --learn-for",
        )
    advice = "Once work orders record failures, `wearwatch fit --against` this file improves on it."
    # A later refit should try the models too.
    return replace(
        proposal, options=replace(own, model="auto"), warnings=warnings, more_data=(advice,)
    )


def _unfitted(inputs: Sequence[Input], options: FitOptions) -> Proposal:
    """A default baseline, for a sample in which nothing varies."""
    seconds, context = seconds_per(options.time_unit), options.context or ()
    learn_for = options.learn_for or (seconds and _TWO_WEEKS / seconds)
    watched = [name for name in options.signals or signals_in(inputs) if name not in context]
    if not learn_for or not watched:
        need = "a signal that is not context" if learn_for else "--learn-for"
        raise InputError(f"the sample is too short to choose the baseline's settings; give {need}")
    baseline = {"learn_for": learn_for, "signals": watched, "context": context}
    keys = {"baseline": baseline | {"preset": options.preset}, "lead_time": options.lead_time}
    counts = {"assets": len({item.asset_id for item in inputs}), "readings": len(inputs)}
    return Proposal(
        clock_type(options.time_unit, limits={}, **keys),
        options,
        "The sample holds {readings:,} reading(s) of {assets:,} asset(s).".format(**counts),
        counts | {"lives": 0, "failures": 0, "suspensions": 0},
        "Nothing in it varies yet, so the baseline has its default settings.",
    )


def _groups(sent: dict[str, set[str]]) -> list[set[str]]:
    """Group the assets: each joins the first group that shares more than half of the signals."""
    groups: list[tuple[set[str], set[str]]] = []
    for asset in sorted(sent, key=lambda asset: (-len(sent[asset]), asset)):
        own = sent[asset]
        alike = (
            assets for signals, assets in groups if 2 * len(own & signals) > len(own | signals)
        )
        if (assets := next(alike, None)) is None:
            groups.append((own, assets := set()))
        assets.add(asset)
    return [assets for _, assets in groups]


def _common_prefix(names: Collection[str]) -> str:
    pairs = zip(min(names), max(names), strict=False)
    return "".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def _patterns(assets: Sequence[str], others: Collection[str]) -> tuple[str, ...]:
    """A `prefix*` pattern, which also covers new assets; the plain ids if it matches `others`."""
    prefix = _common_prefix(assets).rstrip("0123456789") if others else ""
    return tuple(assets) if any(other.startswith(prefix) for other in others) else (f"{prefix}*",)
