"""Plants, files and messages for the tests of intake."""

import json
from datetime import UTC, datetime

from tests.support.plants import LINER
from wearwatch.ingest import Decoder, ReadOptions, load_inputs
from wearwatch.messages import Reading
from wearwatch.plant import Plant


def plant_with(part=None, **top):
    """Liners `GB*`, which read `wear`."""
    table = LINER | {"assets": ["GB*"], "time_unit": "hours", "signals": ["wear"]} | (part or {})
    return Plant.model_validate({"types": {"part": table}} | top)


def decode(message, plant=None, topic="readings", sent=None):
    if not isinstance(message, bytes):
        message = (message if isinstance(message, str) else json.dumps(message)).encode()
    return Decoder(plant or plant_with()).decode(topic, message, sent)


def load(folder, *contents, plant=None, names=("GB1.csv", "b.csv", "c.csv"), **options):
    paths = [folder / name for name in names[: len(contents)]]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_inputs(paths, plant, ReadOptions(**options))


def utc(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def brief(inputs):
    """Each input as asset, time (or else age), and values or event. A flagged value is "bad"."""
    return [
        (
            item.asset_id,
            item.time.astimezone(UTC).isoformat(" ")[:-6] if item.time else item.age,
            item.values | dict.fromkeys(item.bad, "bad")
            if isinstance(item, Reading)
            else item.event,
        )
        for item in inputs
    ]
