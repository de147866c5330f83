"""A cache of `lookahead`'s solutions, in memory and in the folder that $WEARWATCH_CACHE names.

A solution depends only on its key and on the code, so using the cache never changes the advice.
"""

import json
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from hashlib import sha256
from pathlib import Path
from typing import Any

import numpy as np

from wearwatch.models.base import Model
from wearwatch.policies.lookahead.value_iteration import ValueFunction

_MOST_IN_MEMORY, _MOST_FILES = 32, 500
_in_memory: dict[str, ValueFunction] = {}


def cached(model: Model[Any], terms: object, solve: Callable[[], ValueFunction]) -> ValueFunction:
    """The result of `solve`, which may depend only on the model and on `repr(terms)`."""
    key = f"{model.model_dump_json()} {terms!r}"
    values = _in_memory.pop(key, None)
    if values is None:
        path = _path(model, key)
        values = _read(path) if path else None
        if values is None:
            values = solve()
            if path:
                _write(path, values)
    _in_memory[key] = values
    for stale in list(_in_memory)[:-_MOST_IN_MEMORY]:
        _in_memory.pop(stale, None)
    return values


def _path(model: Model[Any], key: str) -> Path | None:
    folder = os.environ.get("WEARWATCH_CACHE")
    # A plugin's model is not cached on disk, since the key does not cover its code.
    if not folder or not type(model).__module__.startswith("wearwatch."):
        return None
    return Path(folder, "lookahead", f"{sha256(_code_digest() + key.encode()).hexdigest()}.json")


@cache
def _code_digest() -> bytes:
    digest = sha256(np.__version__.encode())
    for package in ("distributions", "models", "policies"):
        for source in sorted((Path(__file__).parents[2] / package).rglob("*.py")):
            digest.update(source.read_bytes())
    return digest.digest()


def _read(path: Path) -> ValueFunction | None:
    """The solution in a file, or None if it is missing or damaged."""
    try:
        checksum, _, text = path.read_bytes().partition(b"\n")
    except OSError:
        return None
    if checksum != sha256(text).hexdigest().encode():
        return None
    cost_rate, features, log_shares = json.loads(text)
    return ValueFunction(cost_rate, np.array(features), np.array(log_shares))


def _write(path: Path, values: ValueFunction) -> None:
    text = json.dumps([values.cost_rate, values.features.tolist(), values.log_shares.tolist()])
    with suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{sha256(text.encode()).hexdigest()}\n{text}", newline="\n")
        for old in sorted(path.parent.glob("*.json"), key=os.path.getmtime)[:-_MOST_FILES]:
            old.unlink()
