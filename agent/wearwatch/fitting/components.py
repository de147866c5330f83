"""Fitting a type for each component of a machine."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from wearwatch.fitting.averaging import for_raw_readings
from wearwatch.fitting.options import FitOptions
from wearwatch.fitting.proposal import Proposal, propose
from wearwatch.fitting.running_rule import rule_for_a_history
from wearwatch.history.build import (
    Histories,
    chosen_signals,
    clock_type,
    histories_to_fit,
    signals_in,
)
from wearwatch.history.parts import components_in
from wearwatch.ingest import Inputs
from wearwatch.messages import Input
from wearwatch.models.fitting import FitError
from wearwatch.plant import Plant
from wearwatch.progress import Progress, step_of, unshown

_ONLY_TYPE, _WHOLE_MACHINE = "part", "machine"


def propose_types(
    inputs: Iterable[Input], options: FitOptions, progress: Progress = unshown
) -> dict[str, Proposal]:
    """Fit a type per component, and one for the machine that watches the remaining signals."""
    inputs = Inputs.of(inputs)
    signals = signals_in(inputs)
    chosen_signals((*(options.signals or ()), *(options.context or ())), signals)
    components = components_in(inputs)
    whole = _ONLY_TYPE if components == [None] else _WHOLE_MACHINE
    while whole in components:
        whole += "_"
    names = {name or whole: name for name in sorted(components, key=lambda name: name is None)}
    running = rule_for_a_history(inputs)
    keys = {"repairable": options.repairable, "lead_time": options.lead_time, "running": running}
    clocks = {
        name: clock_type(options.time_unit, component=component, **keys)
        for name, component in names.items()
    }
    fleets = histories_to_fit(Plant(types=clocks), inputs)
    of_whole = [own for (_, component), own in inputs.signals_by_part.items() if not component]
    shared = tuple(sorted({name for own in of_whole for name in own}, key=signals.index))
    proposals: dict[str, Proposal] = {}
    for number, (name, component) in enumerate(names.items()):
        fleet, own = fleets[name], options
        if component is not None:
            own = replace(options, component=component, shared=shared)
        elif proposals:
            own = replace(options, signals=tuple(_untaken(shared, options, proposals)))
            if not own.signals and not any(life.failed or life.repairs for life in fleet.histories):
                continue
        try:
            proposal = propose(
                fleet,
                _for_this_fleet(own, fleet, len(names) > 1),
                progress=step_of(progress, number, len(names)),
            )
        except FitError as error:
            raise error if len(names) == 1 else FitError(f"{name}: {error}") from None
        if running is not None:
            note = f"It counts as running, and ages, only while {running}."
            kind = proposal.asset_type.changed(running=running)
            proposal = replace(proposal, asset_type=kind, notes=(*proposal.notes, note))
        proposals[name] = for_raw_readings(proposal, fleet)
    return proposals


def _untaken(
    shared: Sequence[str], options: FitOptions, proposals: dict[str, Proposal]
) -> Iterator[str]:
    taken = {name for each in proposals.values() for name in each.asset_type.watched_signals}
    return (name for name in options.signals or shared if name in shared and name not in taken)


def _for_this_fleet(options: FitOptions, fleet: Histories, one_of_several: bool) -> FitOptions:
    """Drop the failure level from the options if the component has no readings of its own."""
    if not one_of_several or options.failure_level is None:
        return options
    offered = [name for name in options.signals or fleet.signals if name not in options.shared]
    has_gauge = any(len(life.ages) for life in fleet.narrowed(offered).histories)
    return options if has_gauge else replace(options, failure_level=None)
