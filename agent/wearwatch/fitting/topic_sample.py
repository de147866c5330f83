"""Working out from a sample of messages which of their tags names the asset."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from enum import IntEnum
from typing import Any, NamedTuple

from wearwatch.errors import InputError
from wearwatch.fitting.starter import plant_reading
from wearwatch.history.build import signals_in
from wearwatch.ingest.payloads.decoder import Decoder
from wearwatch.ingest.payloads.dialects import parse, parts_of, split
from wearwatch.ingest.payloads.records import Json, Record, find, levels
from wearwatch.ingest.tag_mapping import signals_after_prefixes
from wearwatch.messages import Input, Reading
from wearwatch.plant import Plant
from wearwatch.plant.sources import Source

_TOPIC = "sample"
_MAX_PATHS = 16
_POLL_SECONDS = 60.0
_STATE = re.compile(r"quality|status|state|mode|unit(s|_of.*)$", re.IGNORECASE)
_EQUIPMENT = re.compile(
    r"(\w+\.)?(pump|motor|fan|blower|turbine|compressor|gearbox|conveyor|mill|chiller|generator"
    r"|engine|rig)[ _.-]?(id|name|no|number|tag)?",
    re.IGNORECASE,
)
_IDENTITY = re.compile(r"id$|serial|eui$|unit$|device|equip|mach", re.IGNORECASE)
_CONTAINER_ID = re.compile(r"[0-9a-f]{12}")
_HIERARCHIES = ("tags.id", "tags.topic")

_Labels = frozenset[tuple[str, str]]
"""A message's text fields that may identify its asset, as (path, text) pairs."""


class _Evidence(IntEnum):
    """The kinds of evidence that a path names the asset, strongest first."""

    EQUIPMENT = 0
    MODBUS_DEVICE = 1
    SEVERAL_HOSTS = 2
    SEVERAL_IDS = 3
    ONE_HOST = 4
    NONE = 5


class TopicSample(NamedTuple):
    source: Source
    inputs: list[Input]
    problems: Counter[str]
    merged: bool
    """Whether two different series would feed the same signal of one asset at the same time."""

    def remarks(self, given: Source, what: str) -> Iterator[str]:
        """Tell the user which settings were inferred. `what` names the topic or the files."""
        if self.merged:
            yield f"warning: in {what}, different tags feed one signal; see --asset-path"
        if self.source.asset and not given.asset:
            yield f"assets of {what} are named by `{self.source.asset}`; if not, see --asset-path"
        if self.source.component and not given.component:
            yield f"measuring points of {what} are named by `{self.source.component}`"


class _Item(NamedTuple):
    value: bytes | None
    sent: float | None
    labels: _Labels = frozenset()
    is_telegraf: bool = False
    names_asset: bool = False


class _Span(NamedTuple):
    first: float
    last: float


def read_sample(
    messages: Sequence[tuple[bytes | None, float | None]],
    plant: Plant,
    source: Source,
    in_files: bool = False,
) -> TopicSample:
    """Decode (message, Kafka timestamp) pairs, inferring the settings that `source` leaves out.

    With `in_files`, the asset id defaults to the file's name, so a field is less readily chosen.
    """
    items = [item for value, sent in messages for item in _items(value, sent)]
    found, spans = _decode(items, plant, source)
    if source.is_mapping:
        return found
    evidence = _candidates(items, spans)
    has_tags = any(item.is_telegraf for item in items)

    def trials(key: str, paths: Iterable[str]) -> Iterator[tuple[str, TopicSample]]:
        for path in [path for path in paths if path != found.source.asset][:_MAX_PATHS]:
            trial, _ = _decode(items, plant, found.source.model_copy(update={key: path}))
            if trial.inputs:
                yield path, trial

    is_named = 2 * sum(item.names_asset for item in items) >= len(items)
    if not (source.asset or source.asset_id or is_named):
        leaves, best = signals_after_prefixes(signals_in(found.inputs)), None
        is_optional = leaves or (in_files and not has_tags)
        weakest = _Evidence.SEVERAL_IDS if is_optional else _Evidence.NONE
        paths = [path for path, reason in evidence.items() if reason <= weakest]
        for path, trial in trials("asset", paths if has_tags or not found.inputs else ()):
            # Accept a tag that names equipment even if two series then map to the same asset and
            # signal. Those series are separated into components below.
            if evidence[path] is _Evidence.EQUIPMENT or not trial.merged:
                best = trial
                break
            best = None if leaves else best or trial
        if leaves and best is None:
            return _decode(items, plant_reading(plant, leaves), source)[0]
        found = best or found
    if found.merged and found.source.component is None:
        counts = Counter(path for path, _ in {label for item in items for label in item.labels})
        paths = sorted((path for path in evidence if counts[path] > 1), key=counts.__getitem__)
        found = next((trial for _, trial in trials("component", paths) if not trial.merged), found)
    return found


def with_source_of_files(
    plant: Plant, messages: Sequence[bytes], asset_path: str | None
) -> tuple[Plant, list[str]]:
    """Infer how the files' messages name assets, and set that as the readings topic's source."""
    topic = plant.kafka.topics.readings
    given = plant.sources.get(topic, Source())
    if asset_path:
        parts = (item.value for message in messages for item in _items(message, None))
        if not any(_has_path(part or b"", asset_path) for part in parts):
            raise InputError(
                f"--asset-path {asset_path}: no JSON or line protocol in the files has that path; "
                "for a table, give --column asset=HEADER"
            )
        given = given.model_copy(update={"asset": asset_path})
    elif plant.sources or not messages:
        return plant, []
    sample = read_sample([(message, None) for message in messages], plant, given, in_files=True)
    if sample.source.paths:
        plant = plant.model_copy(update={"sources": {**plant.sources, topic: sample.source}})
    return plant, list(sample.remarks(given, "the files"))


def _has_path(message: bytes, path: str) -> bool:
    with suppress(ValueError):
        parsed = parse(message)
        return find(path, parsed, *parts_of(parsed)) is not None
    return False


def _candidates(items: Sequence[_Item], spans: dict[_Labels, _Span]) -> dict[str, _Evidence]:
    """List the message paths that may name the asset, most likely first."""
    values: dict[str, set[str]] = defaultdict(set)
    for path, text in {label for item in items for label in item.labels}:
        values[path].add(text)
    has_tags = any(item.is_telegraf for item in items)

    def evidence_of(path: str) -> _Evidence:
        several = len(values[path]) > 1
        if _EQUIPMENT.fullmatch(path):
            return _Evidence.EQUIPMENT
        if path == "tags.name" and "tags.slave_id" in values:
            return _Evidence.MODBUS_DEVICE
        # A host name that is a container's id cannot name the asset. It changes at each restart,
        # even if the sample shows none.
        if path == "tags.host" and not all(map(_CONTAINER_ID.fullmatch, values[path])):
            return _Evidence.SEVERAL_HOSTS if several else _Evidence.ONE_HOST
        is_numbered = all(re.search(r"\d", text) for text in values[path])
        is_id = is_numbered and path.endswith("]") if has_tags else _IDENTITY.search(path)
        return _Evidence.SEVERAL_IDS if several and is_id else _Evidence.NONE

    def rank(path: str) -> tuple[object, ...]:
        reason, count = evidence_of(path), len(values[path])
        # Among recognised tags, such as line and pump, prefer the one with more distinct values.
        # Among other tags prefer fewer values, since a tag with many may be naming the signals.
        is_coarse_better = has_tags and reason is _Evidence.NONE
        is_number = all(text.isdecimal() for text in values[path])
        is_last_resort = path in ("tags.host", *_HIERARCHIES)
        count = count if is_coarse_better else -count
        return reason, count, is_last_resort, path == "name", is_number, path

    # Skip fields whose value differs in most messages, such as times and message ids.
    paths = [path for path in values if has_tags or 2 * len(values[path]) <= len(items) + 1]
    paths = [p for p in paths if _EQUIPMENT.fullmatch(p) or not _only_succeeds(p, values, spans)]
    return {path: evidence_of(path) for path in sorted(paths, key=rank)}


def _only_succeeds(path: str, others: Iterable[str], spans: dict[_Labels, _Span]) -> bool:
    """Whether the tag at `path` has one value at a time, like a container id after restarts."""
    tables = [(dict(labels), span) for labels, span in spans.items()]
    for other in others:
        groups: dict[str | None, dict[str, _Span]] = defaultdict(dict)
        for table, span in tables:
            if path in table:
                _widen(groups[table.get(other)], table[path], span)
        changing = [group.values() for group in groups.values() if len(group) > 1]
        if changing and not any(map(_overlap, changing)):
            return True
    return False


def _overlap(spans: Iterable[_Span]) -> bool:
    """Whether any two series are active at the same time, for longer than a restart takes."""
    latest, *later = sorted(spans)
    for span in later:
        lengths = [each.last - each.first for each in (latest, span)]
        shared = min(latest.last, span.last) - span.first
        # If both spans are single messages, they overlap if they are close enough in time to come
        # from one round of polling.
        if shared >= (min(lengths) / 10 if any(lengths) else -_POLL_SECONDS):
            return True
        latest = max(latest, span, key=lambda each: each.last)
    return False


def _widen(spans: dict[Any, _Span], key: object, span: _Span) -> None:
    known = spans.get(key, span)
    spans[key] = _Span(min(known.first, span.first), max(known.last, span.last))


def _decode(
    items: Sequence[_Item], plant: Plant, source: Source
) -> tuple[TopicSample, dict[_Labels, _Span]]:
    """Decode the sample with this source. Also returns each Telegraf series' time span."""
    decoder = Decoder(plant.model_copy(update={"sources": {_TOPIC: source}}), every_signal=True)
    inputs, problems, spans = list[Input](), Counter[str](), dict[_Labels, _Span]()
    feeds: dict[tuple[str, str | None, str], set[_Labels]] = defaultdict(set)
    for item in items:
        decoded = decoder.decode(_TOPIC, item.value, item.sent)
        inputs += decoded.inputs
        problems.update(decoded.problems)
        for each in decoded.inputs if item.is_telegraf else ():
            time = each.time.timestamp() if each.time else 0.0
            _widen(spans, item.labels, _Span(time, time))
            for signal in each.values if isinstance(each, Reading) else ():
                feeds[each.asset_id, each.component, signal].add(item.labels)
    merged = any(_overlap(map(spans.__getitem__, series)) for series in feeds.values())
    return TopicSample(source, inputs, problems, merged), spans


def _items(value: bytes | None, sent: float | None) -> list[_Item]:
    with suppress(ValueError):
        message = parse(value or b"")
        parts = message if isinstance(message, list) else parts_of(message)
        if parts and all(isinstance(part, dict) for part in parts):
            is_split = isinstance(message, list) or all("fields" in part for part in parts)
            return [_item(part, sent) for part in (parts if is_split else [message])]
    return [_Item(value, sent)]


def _item(part: Json, sent: float | None) -> _Item:
    is_telegraf = isinstance(part.get("fields"), dict)
    labelled = {key: part.get(key) for key in ("name", "tags")} if is_telegraf else part
    labels = {path: text for path, text in _texts(labelled) if not _STATE.search(path)}
    if "tags.slave_id" in labels:
        labels.pop("tags.type", None)  # this tag names the Modbus register type, not a machine
    for path in labels.keys() & _HIERARCHIES:
        names = levels(labels[path])
        # The last level of an OPC UA node id names the variable, so it cannot be the machine.
        for level, name in enumerate(names[:-1] if path == "tags.id" else names):
            labels |= {f"{path}[{level}]": name} if name and len(names) > 1 else {}
    records = (record for record in split(part, None) if isinstance(record, Record))
    named = any(record.all_roles().get("asset") for record in records)
    return _Item(json.dumps(part).encode(), sent, frozenset(labels.items()), is_telegraf, named)


def _texts(table: Json, prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, str):
            yield prefix + key, value
        elif isinstance(value, dict):
            yield from _texts(value, f"{prefix}{key}.")
