"""The real routes of `serve`, with a monitor and a list in place of the workers and Kafka."""

import http.client
import time
from contextlib import contextmanager
from datetime import timedelta
from urllib.parse import urlsplit

from tests.support.plants import LINER, RING, ring_clearance
from tests.support.web import NOW, HandFedAgent, served
from wearwatch.messages import MaintenanceRecord, Reading
from wearwatch.plant import Plant
from wearwatch.scheduling.schedule import Schedule, calendar_of, plan_visits
from wearwatch.web.access import Access
from wearwatch.web.serve.routes import PlanningHandlers
from wearwatch.web.serve.store import Activity, IndexedSchedule, NotConfirmed, Store
from wearwatch.web.worker_protocol import Freshness

TOKEN = "a token for tests only"


class HandFedService(HandFedAgent):
    def __init__(self, plant, clock=time.time):
        super().__init__(plant=plant)
        self.clock, self.written, self.down = clock, {}, False
        self.store = Store(plant, Schedule([], calendar_of(plant, clock())))
        self.fresh = Freshness(0.0)

    def take(self, *inputs):
        self.publish(self.monitor.step(self.held, inputs))

    def tick(self):
        self.publish(self.monitor.tick(self.held, NOW))

    def ring(self, asset_id, age, days_ago=0, meter=None):
        """A wear ring that was read every 300 hours up to this age."""
        for each in range(age % 300, age + 1, 300):
            time = NOW - timedelta(days_ago, hours=age - each)
            values, origin = {"clearance_mm": round(ring_clearance(each), 3)}, (meter or age) - age
            if origin and each == age % 300:
                self.take(
                    MaintenanceRecord(
                        asset_id=asset_id,
                        time=time - timedelta(hours=each + 0.01),
                        age=float(origin),
                        event="replacement",
                    )
                )
            self.take(
                Reading(asset_id=asset_id, time=time, age=float(origin + each), values=values)
            )

    def publish(self, outcome):
        self.held = self.held | outcome.states
        for key, state in outcome.states.items():
            if not state.only_points:
                self.store.keep_story(key, self.monitor.story(key, state).to_json())
        for key, advice in outcome.schedules.items():
            self.store.advice[key] = advice
            if advice is None:
                del self.store.advice[key]
        for event in outcome.events:
            names = (event.subject, event.data.component)
            self.store.note(Activity(event.id, event.type, event.time, *names, event.data.reason))

    def replan(self):
        store, plant = self.store, self.monitor.plant
        schedule = plan_visits(plant, store.advice.values(), calendar_of(plant, self.clock()))
        store.schedule = IndexedSchedule(schedule, {a.asset_id for a in store.advice.values()})
        store.rank(self.clock())

    def freshness(self):
        return self.fresh

    def warnings(self):
        return []

    def was_written(self, key):
        return key in self.written

    async def write(self, key, item, activity):
        self.attempt = item
        if self.down:
            raise NotConfirmed("Kafka does not answer")
        self.written[key] = item
        self.take(item)
        return True


@contextmanager
def planning_site(service, token=TOKEN):
    access = Access(service.monitor.plant.page, token)
    handlers = PlanningHandlers(service.store, service, access, service.clock)
    with served(service, handlers.application()):
        yield service


def pump_site(table=RING, **tables):
    plant = Plant.model_validate({"types": {"part": table | {"assets": ["*"]}}} | tables)
    return planning_site(HandFedService(plant))


def post(url, body, **headers):
    """The status, headers and text, with no redirect followed. `_` in a header's name is `-`."""
    address = urlsplit(url)
    connection = http.client.HTTPConnection(address.netloc, timeout=60)
    named = {name.replace("_", "-"): value for name, value in headers.items()}
    connection.request("POST", f"{address.path}?{address.query}", body.encode(), named)
    with connection.getresponse() as response:
        result = response.status, response.headers, response.read().decode()
    connection.close()
    return result


def mill_plant(**tables):
    """`kiln` has two components, and every other asset is one liner."""
    liner = LINER | {"assets": ["*"], "time_unit": "weeks", "sensors": {"wear": {"max": 30}}}
    types = {part: liner | {"assets": ["kiln"], "component": part} for part in ("inlet", "outlet")}
    schedule = {"setup_cost": 10}
    return Plant.model_validate({"types": {"liner": liner} | types, "schedule": schedule} | tables)
