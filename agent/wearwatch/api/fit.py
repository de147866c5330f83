"""`wearwatch.fit`: learning a plant file from a history."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Unpack

import numpy as np

from wearwatch.api.data import Data, FileKeywords, PlantLike, as_plant, load, read_options
from wearwatch.api.fit_result import Adoption, FitResult
from wearwatch.api.lifetime_tables import lifetime_histories
from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.errors import InputError
from wearwatch.evaluation.backtest import backtest_lives, saving
from wearwatch.fitting import FitOptions, Proposal, plant_text, propose, propose_types
from wearwatch.fitting.averaging import for_raw_readings
from wearwatch.fitting.options import given_options
from wearwatch.fitting.refitting import options_of, repropose
from wearwatch.history.build import Histories, histories_to_fit
from wearwatch.history.parts import in_time_order
from wearwatch.ingest import Inputs
from wearwatch.messages import Input
from wearwatch.parallel import job_count
from wearwatch.plant import AssetType, Plant
from wearwatch.progress import Progress, step_of

_FOLDS = 5
_MIN_FAILURES = 3
# A refit is adopted only if it is unlikely to raise costs by more than this fraction.
_TOLERATED_LOSS = 0.02


def fit(
    data: Data,
    *,
    out: str | os.PathLike[str] | None = None,
    model: str | None = None,
    signal: str | Sequence[str] | None = None,
    failure_level: float | None = None,
    typical_life: float | None = None,
    repairable: bool = False,
    time_unit: str | None = None,
    inspection_cost: float | None = None,
    preventive_cost: float | None = None,
    failure_cost: float | None = None,
    lead_time: float | None = None,
    learn_for: float | None = None,
    context: str | Sequence[str] | None = None,
    preset: str | None = None,
    folds: int | None = None,
    jobs: int | None = None,
    against: PlantLike | None = None,
    reporter: Reporter = WARNINGS,
    **keywords: Unpack[FileKeywords],
) -> FitResult:
    """Learn a plant from a history of readings and work orders, as `wearwatch fit` does.

    Costs are in any one currency, and durations are in `time_unit`. A cost that is left out gets a
    placeholder, which is marked as such in the plant file.

    Args:
        data: The history: a path, a pandas or polars frame, or a list of them. It holds readings
            and maintenance records, or else a table with one row for each life.
        out: Where to save the plant file. By default nothing is written.
        model: The kind of model, such as `"degradation"`, or `"baseline"` for no model. By default,
            cross-validation chooses one.
        signal: The signal, or list of signals, to learn from. The default is all of them.
        failure_level: The reading at which a part counts as failed, such as a wear limit. Leave it
            out if there is no such limit.
        typical_life: The median life that you expect. It steadies a fit that has few failures.
        repairable: True if a failed asset is repaired and carries on. By default, a failure ends
            the part's life.
        time_unit: The unit of the ages, such as `"cycles"`. The default is the unit that the data
            states, or else hours.
        inspection_cost: The cost of taking one reading. Give 0 for a permanent sensor.
        preventive_cost: The cost of a planned replacement.
        failure_cost: The whole cost of a failure, including the replacement and the lost output.
        lead_time: The time from ordering a replacement to completing it. The default is 0.
        learn_for: How long the baseline watches each new part to learn what is normal for it. By
            default this is chosen from the data.
        context: The signal, or list of signals, that describes operating conditions and not wear,
            such as speed, load or ambient temperature. By default these are found from the data.
        preset: The kind of quantity that all the baseline's signals measure: `"vibration"`,
            `"impulsiveness"`, `"temperature"`, `"differential-pressure"` or `"wear-debris"`. By
            default it is inferred from each signal's name.
        folds: The number of cross-validation folds, or 0 to skip cross-validation. The default is
            5, or 10 when there are few failures.
        jobs: How many processes to use. The default is $WEARWATCH_JOBS, or else one for each core.
            The result is the same for any number.
        against: The plant that is running now, or its path. Its types are fitted again, keeping its
            settings for whatever is not given here, and the result says whether to adopt the new
            fit.
        reporter: Receives the warnings and the progress. By default, each warning is raised as a
            `DataWarning` and no progress is shown.
        **keywords: How to read the data: `asset`, `column`, `event`, `good_quality`, `date_order`,
            `time_zone`, `decimal`, `encoding` and `max_rows`. `help(wearwatch.FileKeywords)`
            explains each.

    Returns:
        A `FitResult`, which holds the plant and the reasons for each choice.

    >>> import pandas
    >>> lives = pandas.DataFrame({"time": range(600, 1800, 100), "event": 1})
    >>> result = fit(lives, inspection_cost=0, preventive_cost=1, failure_cost=5, folds=0)
    >>> result.plant.types["part"].model.kind
    'proportional-hazards'
    """
    given = given_options(locals())
    running = None if against is None else as_plant(against)
    result = fit_history(data, (), given, running, {}, reporter, **keywords)
    if out is not None:
        result.save(out, reporter)
    for warning in result.warnings:
        reporter.warn(warning)
    return result


def fit_history(
    data: Data | None,
    streamed: Sequence[Input],
    given: Mapping[str, Any],
    running: Plant | None,
    plant_keys: Mapping[str, Any],
    reporter: Reporter,
    **keywords: Unpack[FileKeywords],
) -> FitResult:
    """Fit to `data` and to `streamed`, the inputs from Kafka. `given` holds `FitOptions` values."""
    given = {**given, "jobs": job_count(given.get("jobs"))}
    options, table, inputs = FitOptions(**given), None, Inputs.of(())
    unit = next(iter(running.types.values())).time_unit if running else given.get("time_unit")
    units: dict[str, str] = {}
    if data is not None and not streamed:
        table = lifetime_histories(data, None, options.repairable, reporter, unit, **keywords)
        unit = table.time_unit or unit if table else unit
    if data is not None and table is None:
        inputs = load(data, running, reporter, time_unit=unit, every_signal=True, **keywords)
        unit, units = inputs.time_unit or unit, inputs.report.units
    if unit and running is None:
        given = {"time_unit": unit} | given
    inputs = Inputs.of(in_time_order([*streamed, *inputs])) if streamed else inputs
    plant_keys = settled_by_flags(running, **keywords) | dict(plant_keys)

    with reporter.progress("Fitting") as show:
        if running is not None:
            return _against(running, inputs, table, given, plant_keys, show)
        options = FitOptions(**given)
        if table is None:
            proposals = propose_types(inputs, options, show)
        else:
            proposals = {"part": propose(table, options, progress=show)}
    if "time_unit" not in given and (table or not np.isnan(inputs.store.columns().age).all()):
        note = "Ages are taken to be in hours; if they are not, give --time-unit."
        proposals = {name: replace(p, notes=(note, *p.notes)) for name, p in proposals.items()}
    proposals = {name: _with_units(each, units) for name, each in proposals.items()}
    return FitResult(plant_text(proposals, plant_keys), proposals)


def _with_units(proposal: Proposal, units: Mapping[str, str]) -> Proposal:
    """Keep the units that the files stated, so that later files are converted to them."""
    kind = proposal.asset_type
    own = {name: units[name] for name in kind.wanted_signals if name in units}
    return replace(proposal, asset_type=kind.changed(units=own)) if own else proposal


def settled_by_flags(plant: Plant | None, **keywords: Unpack[FileKeywords]) -> dict[str, Any]:
    """Translate file-reading flags, such as `--time-zone`, into the plant file's keys."""
    flags = read_options(**keywords)
    keys = {
        "time_zone": flags.time_zone,
        "date_order": flags.date_order,
        "good_quality": tuple(flags.good_quality),
        "event_names": flags.event_names
        and {**(plant.event_names if plant else {}), **flags.event_names},
    }
    return {key: value for key, value in keys.items() if value}


def _against(
    running: Plant,
    inputs: Inputs,
    table: Histories | None,
    given: Mapping[str, Any],
    plant_keys: Mapping[str, Any],
    progress: Progress,
) -> FitResult:
    if table is not None and len(running.types) > 1:
        raise InputError("a lifetime table needs a plant file of one type")
    for name, kind in running.types.items():
        for key in {"time_unit", "repairable"} & given.keys():
            if given[key] != getattr(kind, key):
                raise InputError(f"`{key}` of type {name!r} cannot change in a refit")
    fleets = dict.fromkeys(running.types, table) if table else histories_to_fit(running, inputs)
    fleets = {name: fleet for name, fleet in fleets.items() if fleet.histories}
    if not fleets:
        raise InputError("the history holds no life of an asset that the running plant file covers")
    proposals: dict[str, Proposal] = {}
    for number, (name, fleet) in enumerate(fleets.items()):
        kind = running.types[name]
        options = replace(options_of(kind), **given)
        proposal = repropose(kind, fleet, options, step_of(progress, number, 2 * len(fleets)))
        proposals[name] = for_raw_readings(proposal, fleet)
    own_keys = {key: getattr(running, key) for key in sorted(running.model_fields_set - {"types"})}
    result = FitResult(plant_text(proposals, own_keys | dict(plant_keys), running.types), proposals)
    adoptions = {
        name: _adoption(
            result.plant.types[name],
            running.types[name],
            fleet,
            proposals[name],
            step_of(progress, len(fleets) + number, 2 * len(fleets)),
        )
        for number, (name, fleet) in enumerate(fleets.items())
    }
    return replace(result, adoptions=adoptions)


def _adoption(
    new: AssetType, running: AssetType, fleet: Histories, proposal: Proposal, progress: Progress
) -> Adoption:
    """Decide whether the `new` fit should replace the `running` one, by backtesting both."""
    failures, jobs = proposal.counts["failures"], proposal.options.jobs
    if failures < _MIN_FAILURES or len(fleet.histories) < 2:
        return Adoption(False, None, None, f"{failures} failure(s) are too few to compare the two")
    try:
        tested = backtest_lives(new, fleet, folds=_FOLDS, progress=progress, jobs=jobs)
    except InputError as error:
        return Adoption(False, None, None, f"the new fit could not be cross-validated: {error}")
    share, interval = saving(tested, backtest_lives(running, fleet))
    side = "less" if share > 0 else "more"
    reason = f"on assets that it had not seen, the new fit costs {abs(share):.1%} {side}"
    if interval is None:
        return Adoption(False, share, None, f"{reason}, but the assets are too few to be sure")
    reason += f" (90% interval of the saving: {interval[0]:.1%} to {interval[1]:.1%})"
    adopt = share > 0 and interval[0] > -_TOLERATED_LOSS
    doubt = ", which may be chance" if share > 0 and not adopt else ""
    return Adoption(adopt, share, interval, reason + doubt)
