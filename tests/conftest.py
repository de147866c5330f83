import gc
import os
import tempfile

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("WEARWATCH_JOBS", "1")

import pytest
from hypothesis import settings

_cache = tempfile.TemporaryDirectory(prefix="wearwatch-cache-")
os.environ["WEARWATCH_CACHE"] = _cache.name

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_collection_finish():
    # Otherwise each full garbage collection would scan every imported module.
    gc.freeze()
    gc.set_threshold(100_000, 10, 10)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark the tests that need a browser, and start with the files that take longest."""
    for item in items:
        if "browser" in getattr(item, "fixturenames", ()):
            item.add_marker("browser")
    slow = ("tests/faults/test_workers", "tests/test_tutorial", "tests/test_", "tests/faults")
    items.sort(key=lambda item: [*map(item.nodeid.startswith, slow), True].index(True))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """In CI everything must be there, so a skip is a failure."""
    report = yield
    if report.skipped and os.environ.get("WEARWATCH_NO_SKIPS"):
        report.outcome = "failed"
        report.longrepr = f"skipped, which CI forbids: {report.longrepr}"
    return report
