"""From the arguments of an API function to a plant, inputs and lifetimes."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypedDict, Unpack

from wearwatch.api.reporter import WARNINGS, Reporter
from wearwatch.errors import InputError
from wearwatch.ingest import Inputs, ReadOptions, load_inputs
from wearwatch.ingest.files.frames import as_sources
from wearwatch.ingest.files.lifetime_table import Lifetimes, is_lifetime_table, read_lifetimes
from wearwatch.plant import Plant, load_plant

Data = Any
"""A path, a pandas or polars frame, or a list of them."""
PlantLike = Plant | str | os.PathLike[str]


class FileKeywords(TypedDict, total=False):
    """Keywords that say how to read the data. Every function that reads data accepts them.

    Most files need none. Where one is needed, the error names it by its command-line flag.

    Args:
        asset: The id of the asset, for a file that does not name one. The default is the file's
            name.
        column: The role of each column that is not recognised by its header, such as `{"age":
            "Hours"}` or `["age=Hours"]`. The role `ignore` sets a column aside.
        event: What the work orders mean. Give a mapping from codes to events, such as `{"PM02":
            "replacement"}`, or one event for every row, such as `"failure"`.
        good_quality: The quality flag, or list of flags, that the source uses for a good value.
        date_order: How to read a date such as 01/02/03: `"dmy"`, `"mdy"` or `"ymd"`.
        time_zone: The zone of times that do not name one, such as `"Europe/Berlin"`. The default is
            the plant file's zone, or else UTC.
        decimal: The decimal mark, `"point"` or `"comma"`. It settles how to read 1,234.
        encoding: The code page of a text file that is not Unicode, such as `"cp1251"`.
        max_rows: The most rows to read into memory. The default is 20 million.
    """

    asset: str | None
    column: Mapping[str, str | Sequence[str]] | Sequence[str] | None
    date_order: str | None
    time_zone: str | None
    decimal: str | None
    encoding: str | None
    event: str | Mapping[str, str] | Sequence[str] | None
    good_quality: Sequence[str | int] | str | int | None
    max_rows: int | None


def as_plant(plant: PlantLike) -> Plant:
    if isinstance(plant, str | os.PathLike):
        return load_plant(Path(plant))
    if not isinstance(plant, Plant):
        raise TypeError(f"expected a plant or a plant file's path, not {type(plant).__name__}")
    return plant


def source_names(data: Data) -> list[str]:
    return [source.name for source in as_sources(data)]


def read_options(**keywords: Unpack[FileKeywords]) -> ReadOptions:
    for name in keywords.keys() - FileKeywords.__annotations__.keys():
        raise TypeError(f"unexpected keyword argument {name!r}")
    given: dict[str, Any] = {name: value for name, value in keywords.items() if value is not None}
    if isinstance(given.get("good_quality"), str | int):
        given["good_quality"] = [given["good_quality"]]
    default_event, event_names = _events(given.pop("event", ()))
    columns = _columns(given.pop("column", {}))
    return ReadOptions(
        columns=columns, default_event=default_event, event_names=event_names, **given
    )


def load(
    data: Data,
    plant: Plant | None,
    reporter: Reporter = WARNINGS,
    *,
    time_unit: str | None = None,
    every_signal: bool = False,
    has_state: bool = False,
    warn: bool = True,
    **keywords: Unpack[FileKeywords],
) -> Inputs:
    """Read readings and maintenance records. With `warn`, report what was left out.

    With no plant, ages whose table states a unit are converted to `time_unit`. With a plant,
    `every_signal` also keeps the values that it does not ask for.
    """
    if not (sources := as_sources(data)):
        raise InputError("no data was given")
    options = replace(
        read_options(**keywords),
        time_unit=time_unit,
        every_signal=every_signal,
        has_state=has_state,
    )
    with reporter.progress("Reading") as show:
        inputs = load_inputs(sources, plant, options, show)
    for remark in inputs.report.remarks() if warn else ():
        reporter.warn(remark)
    return inputs


def load_lifetimes(
    data: Data,
    reporter: Reporter = WARNINGS,
    *,
    time_unit: str | None = None,
    **keywords: Unpack[FileKeywords],
) -> Lifetimes | None:
    """Read lifetime tables and report their warnings. Returns None for any other data."""
    sources = as_sources(data)
    options = replace(read_options(**keywords), time_unit=time_unit)
    tables = [source for source in sources if is_lifetime_table(source, options)]
    others = [source for source in sources if source not in tables]
    if others:
        tables = [table for table in tables if is_lifetime_table(table, options, True)]
    if not tables:
        return None
    for other in others:
        if isinstance(other, Path) and not other.exists():
            raise InputError(f"{other} does not exist")
        raise InputError(
            f"{tables[0]} is a lifetime table, which cannot be combined with {other}; to use "
            "both, write its events as `failure` and `suspension`"
        )
    lifetimes = read_lifetimes(tables, options)
    for note in lifetimes.notes:
        reporter.warn(note)
    return lifetimes


def _columns(given: Mapping[str, str | Sequence[str]] | Sequence[str]) -> dict[str, list[str]]:
    if isinstance(given, Mapping):
        return {
            role: [str(headers)] if isinstance(headers, str | int) else list(map(str, headers))
            for role, headers in given.items()
        }
    columns: dict[str, list[str]] = {}
    for text in [given] if isinstance(given, str) else given:
        role, equals, header = text.partition("=")
        if not equals:
            raise InputError(f"--column takes ROLE=HEADER, such as age=Hours, not {text!r}")
        columns.setdefault(role.strip().lower(), []).append(header)
    return columns


def _events(given: str | Mapping[str, str] | Sequence[str]) -> tuple[str | None, dict[str, str]]:
    if isinstance(given, Mapping):
        return None, {str(code): event for code, event in given.items()}
    pairs = [text.rpartition("=") for text in ([given] if isinstance(given, str) else given)]
    defaults = {event.strip().lower() for _, equals, event in pairs if not equals}
    if len(defaults) > 1:
        raise InputError("--event takes one event for all rows, or CODE=EVENT for each code")
    names = {code: event.strip().lower() for code, equals, event in pairs if equals}
    return next(iter(defaults), None), names
