"""A first plant file, from a sample of readings with no costs and no failures."""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import takewhile

from wearwatch.errors import InputError
from wearwatch.fitting.options import NO_MODEL, FitOptions
from wearwatch.fitting.proposal import Proposal
from wearwatch.fitting.running_rule import running_rules
from wearwatch.fitting.sample import Sample
from wearwatch.fitting.signal_choice import choose_signals, roles_in
from wearwatch.fitting.signal_roles import Role
from wearwatch.fitting.starter_type import Machines, starter_type
from wearwatch.history.build import chosen_signals, clock_type
from wearwatch.messages import Input
from wearwatch.plant import Plant
from wearwatch.progress import Progress, unshown

# Machines that differ only in signals with these roles can share an asset type.
_NEVER_READ = (Role.SENSOR, Role.COUNTER, Role.SETTING)
# The progress bar's position after the values are read, and after the assets are grouped.
_SHARE_TO_READ, _SHARE_TO_GROUP = 0.25, 0.4

Signals = tuple[str, ...]


def plant_reading(plant: Plant, signals: Collection[str], unit: str | None = None) -> Plant:
    """A copy of `plant` whose only type covers every asset and reads these signals."""
    kind = clock_type(unit or "hours", limits={signal: {"alarm": 0} for signal in signals})
    return Plant.model_validate(dict(plant) | {"types": {"part": kind}})


def starter_types(
    inputs: Iterable[Input],
    options: FitOptions,
    units: Mapping[str, str] = {},
    progress: Progress = unshown,
) -> dict[str, Proposal]:
    """Propose a type for each group of assets that send the same signals."""
    options, sample = replace(options, model=NO_MODEL), Sample(inputs, units)
    roles = roles_in(sample)
    chosen_signals((*(options.signals or ()), *(options.context or ())), tuple(roles))
    progress(_SHARE_TO_READ)
    if not roles:
        raise InputError("the sample holds no reading with a value")
    read = _signals_read(sample, roles, options)
    groups = _groups(sample, read, roles, options)
    groups, guests = _with_broken_sensors(sample, groups, read)
    if not groups:
        found = ", ".join(f"{name} ({role})" for name, role in list(roles.items())[:12])
        raise InputError(
            f"no signal seems to show a machine's condition, of {found}; name one with --signal"
        )
    proposals: dict[str, Proposal] = {}
    for number, machines in enumerate(groups, start=1):
        joining = guests.get(tuple(machines.roles), {})
        assets, name = [*machines.assets, *joining], "part"
        if len(groups) > 1:
            name = re.sub(r"[\W\d_]+$", "", _common_prefix(assets))
            name = name if name and name not in proposals else f"group_{number}"
        progress(_SHARE_TO_GROUP + (1 - _SHARE_TO_GROUP) * len(proposals) / len(groups))
        proposal = starter_type(sample, machines, options)
        patterns = _patterns(assets, set(sample.assets) - set(assets))
        sent = {signal for asset in assets for signal in sample.signals(asset)}
        proposals[name] = replace(
            proposal,
            asset_type=proposal.asset_type.changed(assets=patterns),
            notes=(*proposal.notes, *map(_broken_sensor_note, joining.items())),
            roles={signal: role for signal, role in roles.items() if signal in sent},
        )
    return proposals


def _signals_read(
    sample: Sample, roles: Mapping[str, Role], options: FitOptions
) -> dict[str, Signals]:
    """Each asset's signals, without those that no type would read."""
    named = {*(options.signals or ()), *(options.context or ())}
    return {
        asset: tuple(
            sorted(n for n in sample.signals(asset) if n in named or roles[n] not in _NEVER_READ)
        )
        for asset in sample.assets
    }


def _with_broken_sensors(
    sample: Sample, groups: list[Machines], read: Mapping[str, Signals]
) -> tuple[list[Machines], dict[Signals, dict[str, list[str]]]]:
    """Move each asset that differs from a group only by sensors that are bad throughout the sample.

    In a type of its own, those sensors would stay unwatched once mended. Returns the groups without
    these assets and, by a group's signals, the assets that join it with their bad signals.
    """
    guests: dict[Signals, dict[str, list[str]]] = defaultdict(dict)
    every = sorted({name for machines in groups for name in machines.roles})
    flagged = {asset: sample.always_flagged(asset, every) for asset in read}
    hosts = Counter(tuple(m.roles) for m in groups if not all(map(flagged.get, m.assets)))
    for asset, bad in flagged.items():
        if bad and hosts[whole := tuple(sorted([*read[asset], *bad]))] == 1:
            guests[whole][asset] = bad
    moved = {asset for own in guests.values() for asset in own}
    rest = (m._replace(assets=[a for a in m.assets if a not in moved]) for m in groups)
    return [machines for machines in rest if machines.assets], guests


def _broken_sensor_note(guest: tuple[str, list[str]]) -> str:
    asset, signals = guest
    return f"Every value of {', '.join(signals)} on {asset} is flagged as bad, so check the sensor."


def _groups(
    sample: Sample, read: Mapping[str, Signals], roles: Mapping[str, Role], options: FitOptions
) -> list[Machines]:
    """Group the assets that can be monitored, by their signals and how a stop is detected."""
    alike: dict[Signals, list[str]] = defaultdict(list)
    for asset, signals in read.items():
        alike[signals].append(asset)
    groups = []
    for signals, assets in alike.items():
        own = {name: roles[name] for name in signals}
        if choose_signals(own, options).watched:
            groups += [
                Machines(each, own, rule) for each, rule in running_rules(sample, assets, own)
            ]
    return groups


def _common_prefix(names: Collection[str]) -> str:
    pairs = zip(min(names), max(names), strict=False)
    return "".join(first for first, _ in takewhile(lambda pair: pair[0] == pair[1], pairs))


def _patterns(assets: Sequence[str], others: Collection[str]) -> tuple[str, ...]:
    """A pattern `prefix*` for these assets, or a list of their ids if it would match `others`."""
    prefix = _common_prefix(assets).rstrip("0123456789") if others else ""
    return tuple(assets) if any(other.startswith(prefix) for other in others) else (f"{prefix}*",)
