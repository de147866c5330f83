"""Working out from a sample of a topic how its messages name their asset."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from wearwatch.fitting.starter import plant_reading
from wearwatch.history.build import signals_in
from wearwatch.ingest.payloads.decoder import Decoder, parse_json
from wearwatch.ingest.payloads.json_formats import Record, records_in
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.tag_mapping import signals_after_prefixes
from wearwatch.messages import Input, Reading
from wearwatch.plant import Plant
from wearwatch.plant.sources import Source

_TOPIC = "sample"
_MAX_PATHS = 12
_STATE = re.compile(r"quality|status|state|mode|unit(s|_of.*)$", re.IGNORECASE)
_EQUIPMENT = re.compile(r"id$|serial|pump|motor|fan|turbine|unit|device|equip|mach", re.IGNORECASE)


class TopicSample(NamedTuple):
    source: Source
    inputs: list[Input]
    problems: Counter[str]
    merged: bool
    """Whether messages with different tags still feed one signal of one asset."""


class _Item(NamedTuple):
    value: bytes | None
    sent: float | None
    labels: dict[str, str]
    """Text that may identify the asset, by its path in the message."""
    is_telegraf: bool = False
    names_asset: bool = False


def read_sample(
    messages: Sequence[tuple[bytes | None, float | None]], plant: Plant, source: Source
) -> TopicSample:
    """Decode (value, Kafka timestamp) pairs, inferring the settings that `source` leaves out."""
    items = [item for value, sent in messages for item in _items(value, sent)]
    found = _decode(items, plant, source)
    if source.is_mapping:
        return found
    if not (source.asset or source.asset_id) and not any(item.names_asset for item in items):
        if leaves := signals_after_prefixes(signals_in(found.inputs)):
            return _decode(items, plant_reading(plant, leaves), source)
        if not found.inputs or any(item.is_telegraf for item in items):
            found = _best_path(items, plant, found, "asset")
    if found.merged and found.source.component is None:
        separated = _best_path(items, plant, found, "component")
        found = found if separated.merged else separated
    return found


def _best_path(items: Sequence[_Item], plant: Plant, found: TopicSample, key: str) -> TopicSample:
    """Choose a path that keeps the series apart. Prefer one named like equipment, then `host`."""
    values = defaultdict(set)
    for item in items:
        for path, label in item.labels.items():
            values[path].add(label)
    # Skip fields that differ in most messages, such as times and message ids.
    paths = [p for p in values if p.startswith("tags.") or 2 * len(values[p]) <= len(items) + 1]
    paths.sort(key=lambda p: (not _EQUIPMENT.search(p), p != "tags.host", -len(values[p]), p))
    best = None
    for path in paths[:_MAX_PATHS]:
        if path != found.source.asset:
            trial = _decode(items, plant, found.source.model_copy(update={key: path}))
            if trial.inputs and not trial.merged:
                return trial
            best = best or (trial if trial.inputs else None)
    return best or found


def _decode(items: Sequence[_Item], plant: Plant, source: Source) -> TopicSample:
    decoder = Decoder(plant.model_copy(update={"sources": {_TOPIC: source}}), every_signal=True)
    inputs, problems, series = list[Input](), Counter[str](), defaultdict(set)
    for item in items:
        decoded = decoder.decode(_TOPIC, item.value, item.sent)
        inputs += decoded.inputs
        problems.update(decoded.problems)
        for each in decoded.inputs if item.is_telegraf else ():
            for signal in each.values if isinstance(each, Reading) else ():
                series[each.asset_id, each.component, signal].add(frozenset(item.labels.items()))
    return TopicSample(source, inputs, problems, any(len(tags) > 1 for tags in series.values()))


def _items(value: bytes | None, sent: float | None) -> Iterator[_Item]:
    """The message split into its metrics or rows. One that cannot be split stays whole."""
    parts: list[Any]
    try:
        text = (value or b"").decode().strip()
        parsed = parse_json(text) if text[:1] in "{[" else [*map(parse_line, text.splitlines())]
        batch = parsed.get("metrics", [parsed]) if isinstance(parsed, dict) else parsed
        parts = batch if isinstance(batch, list) else [parsed]
    except ValueError:
        parts = []
    if not parts or not all(isinstance(part, dict) for part in parts):
        yield _Item(value, sent, {})
        return
    for part in parts:
        is_telegraf = isinstance(part.get("fields"), dict)
        labelled = {key: part.get(key) for key in ("name", "tags")} if is_telegraf else part
        labels = {path: text for path, text in _texts(labelled) if not _STATE.search(path)}
        try:
            named = any(isinstance(r, Record) and r.asset for r in records_in(part, None))
        except ValueError:
            named = False
        yield _Item(json.dumps(part).encode(), sent, labels, is_telegraf, named)


def _texts(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for key, value in table.items():
        if isinstance(value, str):
            yield prefix + key, value
        elif isinstance(value, dict) and not prefix:
            yield from _texts(value, f"{key}.")
