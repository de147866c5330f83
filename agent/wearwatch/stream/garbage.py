"""Running Python's garbage collector on a timer, in the commands that run for months."""

import gc
import threading
import time

_SECONDS = 10.0
# A full garbage collection pauses everything else. It may take only this share of the time, so with
# a large fleet it is rare.
_FULL_SHARE = 0.0005


def manage_garbage() -> None:
    """Make garbage collection rare. Call this after the imports, so that it never scans modules.

    The high threshold keeps collections from scanning every reading of a fetch. An idle process
    would take hours to reach that threshold and would grow meanwhile, so a thread also collects.
    """
    gc.freeze()
    gc.set_threshold(100_000, 10, 100)
    threading.Thread(target=_keep_collecting, name="garbage", daemon=True).start()


def _keep_collecting() -> None:
    full_at = 0.0
    while True:
        time.sleep(_SECONDS)
        if time.monotonic() < full_at:
            gc.collect(generation=1)
            continue
        began = time.thread_time()
        gc.collect()
        full_at = time.monotonic() + (time.thread_time() - began) / _FULL_SHARE
