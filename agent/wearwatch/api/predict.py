"""`wearwatch.predict`: the latest advice for each asset."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Unpack

from pydantic import TypeAdapter

from wearwatch.api.data import Data, FileKeywords, PlantLike, as_plant, load
from wearwatch.api.feed import feed
from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.api.result import Result
from wearwatch.errors import InputError
from wearwatch.ingest import Inputs
from wearwatch.ingest.files.report import ReadReport
from wearwatch.messages import Advice, Event, Input, MaintenanceRecord, split_key
from wearwatch.monitor import AssetState, Monitor, Sample, SampleTable

_BATCH = 2048
_ADVICE = TypeAdapter(Advice)


@dataclass(frozen=True, repr=False)
class Prediction(Result):
    """The latest advice: a row for each asset, or for each of its components."""

    advice: list[Advice]
    """The `Advice` for each asset or component."""
    states: dict[str, AssetState] = field(compare=False)
    """The state of each part after the last input."""

    def to_dicts(self) -> list[dict[str, Any]]:
        return [_ADVICE.dump_python(each) for each in self.advice]

    def _shown_columns(self) -> tuple[str, ...]:
        life = [f"remaining_life_{key}" for key in ("p05", "p50", "p95", "restricted_mean")]
        return ("asset_id", "component", "age", "time_unit", "status", "action", *life, "reason")


def predict(
    plant: PlantLike,
    data: Data,
    *,
    horizon: float | None = None,
    reporter: Reporter = WARNINGS,
    **keywords: Unpack[FileKeywords],
) -> Prediction:
    """Give the latest advice for each asset in the data, as `wearwatch predict` does.

    Args:
        plant: The path of a plant file, or a plant from `load_plant` or `fit`.
        data: The readings and maintenance records: a path, a pandas or polars frame, or a list of
            them.
        horizon: A duration in the type's time unit. If given, the advice also has
            `remaining_life.restricted_mean`: the mean remaining life, with any longer life counted
            as `horizon`.
        reporter: Receives the warnings and the progress. By default, each warning is raised as a
            `DataWarning` and no progress is shown.
        **keywords: How to read the data: `asset`, `column`, `event`, `good_quality`, `date_order`,
            `time_zone`, `decimal`, `encoding` and `max_rows`. `help(wearwatch.FileKeywords)`
            explains each.

    Returns:
        A `Prediction`, with a row for each asset or component.
    """
    if horizon is not None and not 0 < horizon < math.inf:
        raise InputError(f"--horizon must be a finite number above 0, not {horizon:g}")
    monitor = Monitor(as_plant(plant))
    states: dict[str, AssetState] = {}
    inputs = load(data, monitor.plant, reporter, **keywords).as_sent()
    list(advance(monitor, states, inputs, reporter, plan=False))
    keys = sorted(key for key, state in states.items() if not state.retired)
    # An asset is retired only if all its states are. An asset monitored at several sensor positions
    # always has one unused state that is marked as retired.
    retired = {split_key(key)[0] for key in states} - {split_key(key)[0] for key in keys}
    if retired:
        reporter.warn(f"no advice for {len(retired):,} retired asset(s)")
    advice = []
    with reporter.progress("Planning") as show:
        for done, key in enumerate(keys):
            monitor.settle({key: states[key]})
            current = None if horizon else states[key].advice
            advice.append(current or monitor.advise(key, states[key], horizon))
            show(done / len(keys))
    return Prediction(advice, states)


def advance(
    monitor: Monitor,
    states: dict[str, AssetState],
    inputs: Inputs,
    reporter: Reporter = WARNINGS,
    *,
    plan: bool,
) -> Iterator[Event]:
    """Run the inputs through the monitor, yielding events and updating `states` in place."""
    report, ignored, resent = ReadReport(), 0, 0
    fed, numbers = feed(inputs), list[int]()

    def batch() -> Iterator[Input | Sample | SampleTable]:
        numbers.clear()
        for number, item in islice(fed, _BATCH):
            numbers.append(number)
            yield item

    if states:
        yield from _retract_from_stored(monitor, states, inputs.settled, reporter, plan)
    with reporter.progress("Monitoring") as show:
        while True:
            outcome = monitor.step_in_place(states, batch(), plan=plan)
            if not numbers:
                break
            states.update(outcome.states)
            ignored, resent = ignored + outcome.ignored, resent + outcome.resent
            for position, _, reason in outcome.rejections:
                report.leave_out(*inputs.origin(numbers[position]), f"rejected: {reason}")
            yield from outcome.events
            show(numbers[-1] / len(inputs))
    for remark in report.remarks():
        reporter.warn(remark)
    if ignored:
        reporter.warn(f"ignored {ignored:,} reading(s) with no signal of their asset's type")
    if resent:
        reporter.warn(f"{resent:,} input(s) repeated an earlier one exactly, and counted once")


def _retract_from_stored(
    monitor: Monitor,
    states: dict[str, AssetState],
    retractions: Sequence[MaintenanceRecord],
    reporter: Reporter,
    plan: bool,
) -> Iterator[Event]:
    """Apply retractions to `states` too, as an earlier run may have read the retracted entries."""
    for retraction in retractions:
        outcome = monitor.step(states, [retraction], plan=plan)
        for _, cause, reason in outcome.rejections:
            if cause != "unmatched":
                reporter.warn(f"{retraction.asset_id}: {reason}")
        if not outcome.rejections:
            states.update(outcome.states)
            yield from outcome.events
