"""One message → checked readings and records. Kafka and files of messages both go through here."""

from typing import Any

from pydantic import ValidationError

from wearwatch.ingest.limits import MAX_PLAIN_NUMBER
from wearwatch.ingest.parsing.aliases import quoted
from wearwatch.ingest.parsing.numbers import BAD, Above, Below
from wearwatch.ingest.parsing.timestamps import AmbiguousDate
from wearwatch.ingest.payloads.assembly import Contents, Part, Problem, assemble
from wearwatch.ingest.payloads.dialects import parse, split
from wearwatch.ingest.payloads.ordinary import OrdinaryReader
from wearwatch.ingest.payloads.plans import Field, Plan, Plans, key_of
from wearwatch.ingest.payloads.records import Json, roles_of
from wearwatch.ingest.payloads.validation import Conventions, measurement, optional_number
from wearwatch.ingest.pivot import datetime_of
from wearwatch.ingest.tag_mapping import METER, PRESENCE
from wearwatch.messages import MaintenanceRecord
from wearwatch.messages.inputs import MAX_SIGNALS
from wearwatch.plant.sources import Source

_MAX_KEY_BYTES = 16_384
# An OPC UA key frame resends unchanged values. Any older than this takes the message's time.
_FRESH_SECONDS = 10.0


class Reader:
    """Reads one topic or file. The result for a message never depends on earlier messages."""

    def __init__(
        self,
        conventions: Conventions,
        source: Source | None = None,
        asset: str | None = None,
        last_resort: str | None = None,
    ) -> None:
        """The default asset id is `asset`, or else the sender's name, or else `last_resort`."""
        self._rules, self._source = conventions, source if source and source.paths else None
        asset = asset or (source.asset_id if source else None)
        self._plans = Plans(conventions, asset, last_resort)
        ordinary = OrdinaryReader(self._plans, self._source)
        self.read_ordinary, self.pack_all = ordinary.read, ordinary.packer.pack_all

    def read(self, value: bytes, sent: float | None = None) -> Contents:
        """Decode a message. `sent` is its Kafka timestamp, used as in `Decoder.decode`."""
        if part := self.read_ordinary(value):
            return Contents([part] if part.asset else [], [], [*part.ignored])
        return self.read_any(value, sent)

    def read_any(self, value: bytes, sent: float | None) -> Contents:
        contents = Contents([], [], [])
        try:
            records = split(parse(value), self._source)
        except ValueError as error:
            records = [str(error)]
        for record in records:
            if isinstance(record, str):
                contents.problems.append(Problem(record))
                continue
            if len(key := key_of(record)) > _MAX_KEY_BYTES:
                contents.problems.append(Problem("the names and tags of a record are too long"))
                break
            try:
                plans, where = self._plans, (record.describe, key)
                plan = plans.cached.get(where) or plans.keep(where, plans.new(*where))
                roles = plan.series.roles | record.roles
                is_work = roles.get("event") is not None
                if record.values or not is_work:
                    self._read_values(record.values, roles, plan, sent, contents)
                if is_work:
                    self._read_work(record.values, roles, plan, sent, contents)
            except ValueError as error:
                contents.problems.append(Problem(str(error), None, type(error) is AmbiguousDate))
        if len(contents.items) > 1 or not contents.is_plain:
            assemble(contents, self._rules)
        return contents

    def _read_values(
        self, given: Json, roles: Json, plan: Plan, sent: float | None, contents: Contents
    ) -> None:
        series, fields, flag = plan.series, plan.fields, roles.get("quality")
        is_good = flag is None or self._rules.quality.is_simply_good(flag, series.is_opc_ua)
        is_good = is_good and "above" not in roles and "below" not in roles
        parts: list[Part] = []
        values: dict[str | None, Any] = {}
        asset, is_wanted, problems = None, False, len(contents.problems)
        for name, value in given.items():
            field = fields[name] if name in fields else self._plans.field(plan, name)
            if type(field) is not Field:
                contents.ignored.append(str(field))
                continue
            if is_good and type(value) in field.plain_types and abs(value) < MAX_PLAIN_NUMBER:
                number = value * field.scale + field.offset
            elif field.accepts and not field.accepts(value):
                contents.ignored.append(name)
                continue
            elif (number := self._unusual(name, value, field, roles, plan, contents)) is None:
                is_wanted = True
                continue
            # If a signal appears twice in one record, its second value starts a new reading.
            if field.asset != asset or field.signal in values:
                asset, values = field.asset, {}
                parts.append(Part(asset, None, None, values, plan.component, plan.entered_by))
            values[field.signal] = number
        if len(given) > MAX_SIGNALS and any(len(part.values) > MAX_SIGNALS for part in parts):
            raise ValueError(f"a reading may hold {MAX_SIGNALS:,} signals at most")
        if not (parts or is_wanted):
            parts = self._without_values(given, roles, plan, sent)
        elif not (parts or series.is_tagged or len(contents.problems) > problems):
            raise ValueError("all its values are null")
        if parts:
            time, age = self._clock(roles, plan, sent)
            for part in parts:
                # The age (key None) and the dummy `PRESENCE` are not real signals, so remove them.
                meter = part.values.pop(None, -1.0)
                part.time, part.age = time, float(meter) if 0 <= meter < BAD else age
                is_present = part.values.pop(PRESENCE, None) is not None
                if is_present or part.values or part.age != age:
                    contents.items.append(part)

    def _without_values(
        self, given: Json, roles: Json, plan: Plan, sent: float | None
    ) -> list[Part]:
        """Read a record with no signal to keep. It may still give an age or show the asset runs."""
        series, owner = plan.series, plan.asset or self._plans.default_asset
        if not series.is_tagged:
            if owner is None:
                raise ValueError("it has no `asset_id`, and is in no dialect that wearwatch knows")
            self._clock(roles, plan, sent)
            if not given and not series.is_ours:
                raise ValueError("it has neither an object of `values` nor an `event`")
        if owner and not given and (series.is_ours or roles.get("age") is not None):
            return [Part(owner, None, None, {PRESENCE: 0.0}, plan.component, plan.entered_by)]
        return []

    def _unusual(
        self, name: str, value: Any, field: Field, roles: Json, plan: Plan, contents: Contents
    ) -> Any:
        """Read a value that needs more than scaling, such as "<0.1". None if nothing is usable."""
        if field.signal == PRESENCE:
            return 0.0
        contents.is_plain = False
        quality, flag, is_opc_ua = self._rules.quality, roles.get("quality"), plan.series.is_opc_ua
        if isinstance(flag, dict) and flag.keys().isdisjoint(("Code", "Symbol")):
            flag = flag.get(name)
        bound = quality.limit_of(flag) if is_opc_ua and value is not None else None
        if not bound and quality.is_good(flag, False, is_opc_ua) is False:
            return BAD
        for side, kind in (("above", Above), ("below", Below)):
            bound = kind if name in roles.get(side, ()) else bound
        try:
            if isinstance(value, bool) and plan.series.is_ours and not self._is_switch(field):
                raise ValueError(f"{str(value).lower()} is not a number")
            if isinstance(value, list) and field.signal is None:
                raise ValueError("it is an array")
            return None if value is None else measurement(value, field.scale, field.offset, bound)
        except ValueError as error:
            contents.reject(field.asset, field.signal or METER, error)
            return None

    def _is_switch(self, field: Field) -> bool:
        kinds = self._rules.types_for(field.asset, None)
        return not kinds or any(k.running and k.running.signal == field.signal for k in kinds)

    def _read_work(
        self, values: Json, roles: Json, plan: Plan, sent: float | None, contents: Contents
    ) -> None:
        if not isinstance(word := roles["event"], str):
            raise ValueError(f"the event must be text, not {quoted(word)}")
        if (event := self._rules.events.meaning(word)) is None:
            contents.ignored.append(word)
            return
        if (asset := plan.asset or self._plans.default_asset) is None:
            raise ValueError("the maintenance record has no `asset_id`")
        time, age = self._clock(roles, plan, sent)
        efficiency = optional_number(roles.get("efficiency"), "efficiency")
        if efficiency is not None and efficiency > 1:
            raise ValueError(f"the efficiency {efficiency:g} is above 1")
        # Telegraf may send the event as a tag and its details as fields, so look in both.
        given = {role: values[key] for role, key in roles_of(*values).items()} | dict(roles)
        fields = self._rules.details_of(event, given, sent)
        fields |= {"efficiency": efficiency, "component": plan.component}
        fields |= {"time": datetime_of(time), "age": age, "entered_by": plan.entered_by}
        try:
            contents.items.append(MaintenanceRecord(asset_id=asset, event=event, **fields))
        except ValidationError as error:
            raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None

    def _clock(self, roles: Json, plan: Plan, sent: float | None) -> tuple[float | None, ...]:
        stamp, instant = roles.get("time"), self._rules.calendar.instant
        age = optional_number(roles.get("age"), "age")
        if age is not None and age < 0:
            raise ValueError(f"the age {age:g} is negative")
        if stamp is None or stamp == "":
            if age is None and not (plan.series.is_undated and sent is not None):
                raise ValueError("it has neither `time` nor `age`")
            return (instant(sent) if age is None else None), age
        time = round(instant(stamp, sent), 6)
        confirmed = instant(roles["confirmed"], sent) if roles.get("confirmed") else time
        return (confirmed if confirmed - time > _FRESH_SECONDS else time), age
