"""`wearwatch`, rigged to kill or freeze itself at one step of the commit order.

SABOTAGE_STEP names the step, SABOTAGE_AFTER how often it passes unharmed, and SABOTAGE_SIGNAL
what happens then. With SABOTAGE_MODEL, the wear model raises on one reading. Topics have no ids
until the file SABOTAGE_NO_IDS_UNTIL exists. Each input takes SABOTAGE_DELAY seconds longer.
No file can grow past SABOTAGE_FILE_LIMIT bytes, as if the disk were full. With SABOTAGE_KEEP, the
routed topic is purged at once, of what is older than so many seconds.
"""

import inspect
import itertools
import os
import resource
import signal
import time
from pathlib import Path

from wearwatch.cli.main import main
from wearwatch.models.power_wear import PowerWear
from wearwatch.monitor import Monitor, SampleTable
from wearwatch.monitor.state import packed_store
from wearwatch.stream import housekeeping
from wearwatch.stream.kafka import admin
from wearwatch.stream.kafka.faust_adapter import FaustAdapter
from wearwatch.stream.kafka.producer import AsyncProducer
from wearwatch.stream.live_plant.plant_topic import PlantTopic
from wearwatch.stream.processing import checkpoint_pages
from wearwatch.stream.processing import task as tasks
from wearwatch.stream.processing.conversion import Conversion
from wearwatch.stream.processing.task import PartitionTask
from wearwatch.stream.repartition.stage import Repartitioner

FATAL_WEAR = 0.0123456789

# The class, its method, whether to strike before the call, and for a send the topic.
STEPS = {
    "some batches sent": (AsyncProducer, "send", False, "routed"),
    "batches acknowledged": (Repartitioner, "_send", False, None),
    "offsets committed": (FaustAdapter, "commit", False, None),
    "some events sent": (AsyncProducer, "send", False, "events"),
    "events acknowledged": (PartitionTask, "checkpoint", True, None),
    "some pages sent": (AsyncProducer, "send", False, "state"),
    "changelog acknowledged": (FaustAdapter, "write_table", True, None),
    "table written": (FaustAdapter, "write_table", False, None),
}
AROUND_A_CHANGE = {
    "before the verdict": (PlantTopic, "decide", True, None),
    "after the verdict": (PlantTopic, "decide", False, None),
    "a partition converted": (Conversion, "report", False, None),
}
LATE_WRITES = {
    "before a schedule": (AsyncProducer, "send", True, "schedules"),
    "before a page": (AsyncProducer, "send", True, "state"),
}


def rig(step, after, number):
    owner, name, before, topic = (STEPS | AROUND_A_CHANGE | LATE_WRITES)[step]
    original, passes = getattr(owner, name), itertools.count()

    def strike(now, self, arguments):
        if now and (topic is None or arguments[0].endswith(topic)) and next(passes) == after:
            if owner in (AsyncProducer, Repartitioner):
                (self if owner is AsyncProducer else self._context.producer)._producer.flush(30)
            os.kill(os.getpid(), number)

    async def rigged_coroutine(self, *arguments, **named):
        strike(before, self, arguments)
        result = await original(self, *arguments, **named)
        strike(not before, self, arguments)
        return result

    def rigged(self, *arguments):
        strike(before, self, arguments)
        original(self, *arguments)
        strike(not before, self, arguments)

    setattr(owner, name, rigged_coroutine if inspect.iscoroutinefunction(original) else rigged)


def failing_update(self, state, age, values, update=PowerWear.update):
    if values[0] == FATAL_WEAR:
        raise ZeroDivisionError("a bug in the model")
    return update(self, state, age, values)


def slow_step(self, states, inputs, step=Monitor.step_in_place, **named):
    def slowly():
        for item in inputs:
            is_table = isinstance(item, SampleTable)
            count = len(item) if is_table else 1
            yield item
            taken = count - len(item) if is_table else count
            time.sleep(taken * float(os.environ["SABOTAGE_DELAY"]))

    return step(self, states, slowly(), **named)


if __name__ == "__main__":
    # A few assets are then treated as a large fleet is: packed, and saved in several parts.
    checkpoint_pages.MAX_PAGE_BYTES, tasks._PAGES_IN_FLIGHT = 2000, 2
    checkpoint_pages.FRAGMENT_BYTES = 8000
    packed_store._MOST_UNPACKED, tasks._ASSETS_PER_STEP = 2, 3
    if step := os.environ.get("SABOTAGE_STEP"):
        number = signal.Signals[os.environ.get("SABOTAGE_SIGNAL", "SIGKILL")]
        rig(step, int(os.environ["SABOTAGE_AFTER"]), number)
    if os.environ.get("SABOTAGE_MODEL"):
        PowerWear.update = failing_update
    if os.environ.get("SABOTAGE_DELAY"):
        Monitor.step_in_place = slow_step
    if limit := int(os.environ.get("SABOTAGE_FILE_LIMIT", 0)):
        resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))
    if keep := os.environ.get("SABOTAGE_KEEP"):
        housekeeping._PURGE_SECONDS, housekeeping._ROUTED_KEPT_SECONDS = 0.2, float(keep)
    if marker := os.environ.get("SABOTAGE_NO_IDS_UNTIL"):
        admin._id_of = lambda topic, real=admin._id_of: real(topic) if Path(marker).exists() else ""
    main()
