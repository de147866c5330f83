"""A first plant file, from a sample of readings with no costs and no failures."""

import re
from collections import defaultdict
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
    groups = _groups(sample, roles, options)
    if not groups:
        found = ", ".join(f"{name} ({role})" for name, role in list(roles.items())[:12])
        raise InputError(
            f"no signal seems to show a machine's condition, of {found}; name one with --signal"
        )
    proposals: dict[str, Proposal] = {}
    for number, machines in enumerate(groups, start=1):
        assets, name = machines.assets, "part"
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
            roles={signal: role for signal, role in roles.items() if signal in sent},
        )
    return proposals


def _groups(sample: Sample, roles: Mapping[str, Role], options: FitOptions) -> list[Machines]:
    """Group the assets that can be monitored, by their signals and how a stop is detected."""
    named = {*(options.signals or ()), *(options.context or ())}
    alike: dict[tuple[str, ...], list[str]] = defaultdict(list)
    for asset in sample.assets:
        read = (n for n in sample.signals(asset) if n in named or roles[n] not in _NEVER_READ)
        alike[tuple(sorted(read))].append(asset)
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
