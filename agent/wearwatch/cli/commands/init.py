"""`wearwatch init`"""

import os
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from wearwatch.cli import fit_options as shared
from wearwatch.cli.file_options import CONSOLE, FileFlags, reads_files
from wearwatch.cli.kafka_options import plant_at
from wearwatch.cli.output import JsonOption, option, warn
from wearwatch.errors import InputError

if TYPE_CHECKING:
    from wearwatch.ingest import Inputs
    from wearwatch.messages import Input
    from wearwatch.plant import Plant

_SAMPLE = 10_000


@reads_files
def init(
    files: shared.Files = None,
    out: Annotated[Path, typer.Option(metavar="PLANT", help="The plant file to write.")] = Path(
        "plant.toml"
    ),
    broker: Annotated[str | None, option("HOST:PORT", "Sample Kafka in place of files.")] = None,
    topic: Annotated[
        list[str] | None, option("NAME", "Repeat for several. Default: the only one there is.")
    ] = None,
    asset_path: Annotated[
        str | None,
        option("PATH", "Where messages name the asset, such as tags.pump. Default: from the data."),
    ] = None,
    settings: Annotated[
        Path | None,
        option("FILE", "A plant file, with or without types, that has [kafka] or other settings."),
    ] = None,
    signal: shared.Signals = None,
    time_unit: shared.TimeUnit = None,
    lead_time: shared.LeadTime = None,
    learn_for: shared.LearnFor = None,
    context: shared.Context = None,
    preset: shared.Preset = None,
    as_json: JsonOption = False,
    *,
    flags: FileFlags,
) -> None:
    """Write a first plant file from a Kafka topic or files, with no costs or history."""
    from wearwatch.api.fit_result import FitResult
    from wearwatch.cli.init_report import save_and_report
    from wearwatch.fitting import FitOptions, plant_text
    from wearwatch.fitting.options import given_options
    from wearwatch.fitting.starter import starter_types

    given = given_options(locals())
    shared.check_destination(out, files or [])
    if files and topic:
        raise InputError("give files or --topic, not both")
    broker = broker or (None if files else os.environ.get("WEARWATCH_BROKER"))
    if not (files or broker or settings):
        raise InputError("give files of readings, or --broker and --topic to sample Kafka")
    plant = _base_plant(settings, time_unit, flags)
    plant = plant_at(plant, broker) if broker else plant
    if files:
        plant = _with_source(plant, files, asset_path, flags)
        known = plant if settings or plant.sources else None
        inputs, unit = _sample_files(files, known, time_unit, flags)
        given = ({"time_unit": unit} if unit else {}) | given
    else:
        inputs, plant = _sample_topics(plant, topic, asset_path, flags.asset)
    with CONSOLE.progress("Choosing") as show:
        proposals = starter_types(inputs, FitOptions(**given), inputs.report.units, show)
    keys = {key: getattr(plant, key) for key in sorted(plant.model_fields_set - {"types"})}
    result = FitResult(plant_text(proposals, keys, command="init"), proposals)
    save_and_report(
        result, inputs, out, as_json, ["predict", out, *files] if files else ["run", out]
    )


def _base_plant(settings: Path | None, unit: str | None, flags: FileFlags) -> "Plant":
    """A plant with the settings for the new plant file, and a placeholder type for all assets."""
    import tomllib

    from wearwatch.api.fit import settled_by_flags

    try:
        keys = tomllib.loads(settings.read_text("utf-8-sig")) if settings else {}
    except (OSError, ValueError, RecursionError) as error:
        raise InputError(f"--settings {settings}: {getattr(error, 'strerror', error)}") from None
    keys["types"] = shared.any_asset_plant(unit).types
    plant = shared.validated_plant(keys)
    return shared.validated_plant(keys | settled_by_flags(plant, **flags.keywords()))


def _with_source(
    plant: "Plant", files: Sequence[Path], asset_path: str | None, flags: FileFlags
) -> "Plant":
    from wearwatch.fitting.topic_sample import with_source_of_files
    from wearwatch.ingest.files.jsonl import sample_messages

    if flags.asset and not asset_path:
        return plant
    messages = sample_messages(files, flags.encoding, _SAMPLE)
    plant, remarks = with_source_of_files(plant, messages, asset_path)
    for remark in remarks:
        warn(remark)
    return plant


def _sample_files(
    files: Sequence[Path], plant: "Plant | None", unit: str | None, flags: FileFlags
) -> "tuple[Inputs, str | None]":
    from wearwatch.api.data import load
    from wearwatch.fitting.starter import plant_reading
    from wearwatch.history.build import signals_in

    # The files may be read twice, so hold back the warnings until the last read.
    read_with = partial(load, files, reporter=CONSOLE, warn=False, **flags.keywords())
    read = read_with(plant, time_unit=unit, every_signal=True)
    stated_unit, signals = read.time_unit, read.report.signals_after_assets
    if signals:
        base = plant or shared.any_asset_plant()
        read = read_with(plant_reading(base, signals, unit or stated_unit))
    elif plant and plant.tags:
        # Tag patterns work only for signals that the plant file lists, so list them first.
        named = [rule.signal for rule in plant.tags if rule.signal and "{" not in rule.signal]
        wanted = [name for name in (*signals_in(read), *named) if name != "age"]
        read = read_with(plant_reading(plant, wanted, unit), every_signal=True)
    for remark in read.report.remarks():
        warn(remark)
    return read, stated_unit


def _sample_topics(
    plant: "Plant", topics: Sequence[str] | None, asset_path: str | None, asset: str | None
) -> "tuple[Inputs, Plant]":
    from wearwatch.fitting.topic_sample import read_sample
    from wearwatch.history.parts import in_time_order
    from wearwatch.ingest import Inputs
    from wearwatch.stream.kafka.reader import sample_messages

    topics = topics or [_only_topic(plant)]
    named = {key: value for key, value in [("asset", asset_path), ("asset_id", asset)] if value}
    known: dict[str, Any] = {name: dict(source) for name, source in plant.sources.items()}
    keys = {key: getattr(plant, key) for key in plant.model_fields_set}
    plant = shared.validated_plant(
        keys | {"sources": known | {name: known.get(name, {}) | named for name in topics}}
    )
    inputs: list[Input] = []
    sources = dict(plant.sources)
    for name in topics:
        records = sample_messages(plant.kafka, name, _SAMPLE)
        if not records:
            raise InputError(f"the topic {name!r} is empty; try again once it has messages")
        sample = read_sample([(r.value, r.time) for r in records], plant, sources[name])
        shared.warn_of_problems(sample.problems)
        if not sample.inputs:
            raise InputError(
                f"none of the last {len(records):,} message(s) of {name!r} could be read; see "
                "--asset-path and --asset, or map its fields under [sources] in --settings"
            )
        for remark in sample.remarks(sources[name], repr(name)):
            warn(remark)
        inputs, sources[name] = inputs + sample.inputs, sample.source
    return Inputs.of(in_time_order(inputs)), plant.model_copy(update={"sources": sources})


def _only_topic(plant: "Plant") -> str:
    from wearwatch.stream.kafka.reader import topic_names

    kafka = plant.kafka
    ours = {*kafka.written_topics, *dict(kafka.topics).values()} - {kafka.topics.readings}
    names = [name for name in topic_names(kafka) if name not in ours and not name.startswith("_")]
    if len(names) != 1:
        raise InputError(f"name a --topic, of: {', '.join(sorted(names)[:20]) or 'none so far'}")
    return names[0]
