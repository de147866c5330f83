"""Public data and published values, which live outside the repository."""

import json
import os
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
SHARED = Path(os.environ.get("WEARWATCH_SHARED", ROOT.parent / "shared"))


def shared(relative):
    """A path under the shared folder; the test skips where it is absent. Call it inside a test."""
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"needs {relative} of the public data (set WEARWATCH_SHARED)")
    return path


@cache
def _cases():
    return json.loads(shared("papers/reference.json").read_text())["cases"]


def references(prefix):
    """The recomputed cases of the papers whose id starts with the prefix."""
    found = [case for case in _cases() if case["id"].startswith(prefix)]
    assert found, f"no reference case starts with {prefix}"
    return found


def reference(case_id):
    (case,) = [case for case in references(case_id) if case["id"] == case_id]
    return case
