"""The routes of `serve` that accept readings and records, from the form or as JSON."""

import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from hashlib import blake2b
from zoneinfo import ZoneInfo

from aiohttp import web
from pydantic import ValidationError
from pydantic_core import to_json

from wearwatch.formatting import sentence
from wearwatch.messages import part_key
from wearwatch.messages.story import Story
from wearwatch.plant import AssetType
from wearwatch.web import log
from wearwatch.web.access import posted_form
from wearwatch.web.asset import Asset
from wearwatch.web.charts.asset import levels_of
from wearwatch.web.pages import link_to
from wearwatch.web.serve import api, entries
from wearwatch.web.serve.doubts import doubts, last_meter
from wearwatch.web.serve.entries import Entry, EntryWriter, Errors, ReadingEntry, RecordEntry
from wearwatch.web.serve.form import KINDS, SHELVE_DAYS, Form, errors_of
from wearwatch.web.serve.store import Backend, NotConfirmed, Store
from wearwatch.web.server import Handlers, see_other
from wearwatch.web.wording import label

_RESULTS = {201: "stored", 200: "duplicate", 401: "denied", 403: "denied", 422: "invalid"}
_NOT_SIGNED_IN = "You are not signed in."


@dataclass(frozen=True)
class Outcome:
    status: int
    errors: Errors = field(default_factory=dict)
    key: str = ""
    doubts: Sequence[str] = ()


@dataclass(frozen=True)
class Target:
    """The asset or component that a form is for, with its types, advice and log."""

    asset_id: str
    component: str | None
    kinds: list[AssetType]
    parts: list[Asset]
    stories: dict[str, Story]
    undone: log.Line | None
    """The entry of the log that is to be undone or corrected."""

    @property
    def signals(self) -> list[str]:
        return entries.signals_of(self.kinds, self.parts, self.component)


def json_reply(value: object, status: int = 200) -> web.Response:
    return web.Response(body=to_json(value), status=status, content_type="application/json")


class EntryRoutes:
    def __init__(self, site: Handlers, store: Store, backend: Backend) -> None:
        self._site, self._store, self._backend, self._access = site, store, backend, site.access
        self._writer = EntryWriter(store, backend)
        self.results = dict.fromkeys([*_RESULTS.values(), "unavailable"], 0)

    def routes(self) -> list[web.RouteDef]:
        return [
            web.get("/entry", self.blank_form),
            web.post("/entry", self.submit_form),
            web.post("/api/readings", self.submit_json),
            web.post("/api/records", self.submit_json),
        ]

    async def blank_form(self, request: web.Request) -> web.Response:
        target = await self._target(request)
        form = {"kind": request.query.get("kind", "reading" if target.signals else "")}
        if target.undone and "correct" in request.query:
            form = _as_typed(target.undone, target.signals, ZoneInfo(self._store.plant.time_zone))
        form["entered_by"] = self._access.remembered_name(request)
        return await self._form(request, target, form, Outcome(200))

    async def submit_form(self, request: web.Request) -> web.Response:
        if refusal := self._access.refusal(request):
            self._count(403)
            raise web.HTTPForbidden(text=f"Nothing was saved: {refusal}.\n")
        form, target = await posted_form(request), await self._target(request)
        user = self._access.proxy_user(request)
        name = user or form.get("entered_by", "").strip() or None
        wanted, errors = self._parse(request, target, form, name)
        has_token = self._access.has_token(request, form.get("token", ""))
        if user or has_token:
            told = [(p, target.stories[p.key]) for p in target.parts if p.key in target.stories]
            found = doubts(wanted, told, self._site.clock())
            unconfirmed = found if form.get("confirmed") != _confirmation_hash(form) else []
            outcome = await self._enter(wanted, errors, form.get("request_id", ""), unconfirmed)
        elif self._access.takes_token:
            outcome = Outcome(401, errors | {"token": "This is not the access token."})
        else:
            outcome = Outcome(401, errors | {"form": _NOT_SIGNED_IN})
        if not outcome.doubts:
            self._count(outcome.status)
        if outcome.errors or outcome.doubts:
            response = await self._form(request, target, form, outcome, has_token)
        else:
            response = see_other(link_to(target.asset_id, target.component) + "&saved")
        if has_token:
            self._access.remember(request, response, (name or "")[:100])
        return response

    async def submit_json(self, request: web.Request) -> web.Response:
        user = self._access.proxy_user(request)
        if refusal := self._access.refusal(request):
            outcome = Outcome(403, {"form": sentence(refusal)})
        elif not (user or self._access.has_token(request)):
            outcome = Outcome(401, {"form": _NOT_SIGNED_IN})
        else:
            kind = ReadingEntry if request.path.endswith("readings") else RecordEntry
            try:
                entry = kind.model_validate_json(await request.read())
            except ValidationError as error:
                outcome = Outcome(422, errors_of(error))
            else:
                entry.entered_by = user or entry.entered_by
                outcome = await self._enter([entry], {}, request.headers.get("Idempotency-Key", ""))
        self._count(outcome.status)
        if not outcome.errors:
            return json_reply(api.Receipt(outcome.key, outcome.status == 200), outcome.status)
        response = json_reply(api.ErrorReply(outcome.errors), outcome.status)
        if outcome.status == 401:
            response.headers["WWW-Authenticate"] = "Bearer"
        return response

    async def _target(self, request: web.Request) -> Target:
        asset_id, component = request.query.get("id", ""), request.query.get("component") or None
        plant = self._store.plant
        if not (asset_id and (kinds := entries.types_of(plant, asset_id, component))):
            raise web.HTTPNotFound
        parts = await self._site.parts_of(asset_id, component)
        names = [component] if component else plant.components_of(asset_id)
        keys = dict.fromkeys([*(p.key for p in parts), *(part_key(asset_id, n) for n in names)])
        stories = await self._site.in_thread(
            lambda: {key: story for key in keys if (story := self._store.story(key))}
        )
        wanted = request.query.get("correct") or request.query.get("undo")
        undone = next((x for x in log.lines_of(stories.values(), plant) if x.id == wanted), None)
        if wanted and undone is None:
            raise web.HTTPNotFound
        return Target(asset_id, component, kinds, parts, stories, undone)

    def _parse(
        self, request: web.Request, target: Target, typed: Mapping[str, str], name: str | None
    ) -> tuple[list[Entry], Errors]:
        """The entries to send, in order. A correction is a retraction and a new entry."""
        known = {"asset_id": target.asset_id, "component": target.component, "entered_by": name}
        zone = ZoneInfo(self._store.plant.time_zone)
        form, wanted = Form(typed, zone, self._site.clock()), list[Entry]()
        if target.undone:
            old = target.undone.entry
            voids = {"event": "retract", "retracts": old.kind, "time": old.time, "age": old.meter}
            try:
                wanted.append(RecordEntry.model_validate(known | voids))
            except ValidationError as error:
                form.errors = errors_of(error)
        if "undo" not in request.query:
            for entry in form.entries(target.signals, **known):
                if target.undone and entry.time and target.undone.entry.time:
                    entry.time = _corrected_time(entry, entry.time, target.undone.entry.time)
                wanted.append(entry)
        if target.undone and _can_retract_last(wanted, target):
            # Send the retraction last, so that the monitor always has the old entry or the new one.
            # If a replacement were retracted first, the old part's alarm would be raised again.
            wanted = wanted[1:] + wanted[:1]
        return wanted, form.errors

    async def _enter(
        self, wanted: Sequence[Entry], errors: Errors, request_id: str, doubts: Sequence[str] = ()
    ) -> Outcome:
        """Write the entries in order, unless one is invalid or the user must confirm `doubts`."""
        now, key, unwritten = self._site.clock(), "", dict[str, Entry]()
        for entry in wanted:
            # With neither a request id nor a time, we cannot tell whether this entry is a repeat.
            # So give it a random key, and it is always written.
            salt = request_id or ("" if entry.time else secrets.token_hex())
            if self._backend.was_written(key := self._writer.key_of(entry, salt)):
                continue
            parts = await self._site.parts_of(entry.asset_id, entry.component)
            found = entries.check(entry, self._store.plant, parts, now)
            if any(name.startswith("values.") for name in errors):
                found.pop("values", None)
            errors, unwritten[key] = found | errors, entry
        if errors:
            return Outcome(422, errors)
        if doubts and unwritten:
            return Outcome(200, doubts=doubts)
        try:
            items = {k: self._writer.input_of(entry, k, now) for k, entry in unwritten.items()}
            first = [await self._writer.write(k, item, now) for k, item in items.items()]
        except ValidationError as error:
            return Outcome(422, errors_of(error))
        except NotConfirmed as cause:
            return Outcome(503, {"form": f"Not saved yet: {cause}. Send it again in a moment."})
        return Outcome(201 if any(first) else 200, key=key)

    async def _form(
        self,
        request: web.Request,
        target: Target,
        form: Mapping[str, str],
        outcome: Outcome,
        trusted: bool = False,
    ) -> web.Response:
        site, access, kinds, parts = self._site, self._access, target.kinds, target.parts
        names = {part.advice.component for part in await site.parts_of(target.asset_id)}
        components = sorted(
            filter(None, names.union(self._store.plant.components_of(target.asset_id)))
        )
        offered = {
            kind: text
            for kind, text in KINDS.items()
            if not entries.refusal_of(kind, kinds, parts, target.component)
            and (target.signals or kind != "reading")
        }
        return await site.page(
            "entry.html",
            outcome.status,
            target=target,
            undoing="undo" in request.query,
            components=components,
            # A record with no component renews all components, so the user must choose explicitly.
            chosen=bool(
                target.component or target.undone or not components or "whole" in request.query
            ),
            latest={s: x for story in target.stories.values() for s, x in story.latest.items()},
            meter=max(filter(None, map(last_meter, target.stories.values())), default=None),
            labels={s: label(s, kind) for kind in kinds for s in target.signals},
            levels={s: x for kind in kinds for s in target.signals if (x := levels_of(s, kind))},
            # Signals that can be negative need a full keyboard: a phone's number pad has no minus.
            signed={s for kind in kinds for s, x in kind.sensors.items() if (x.min or 0) < 0},
            needs_meter=entries.needs_meter(kinds, parts),
            kinds=offered,
            shelve_days=SHELVE_DAYS,
            form=form,
            errors=outcome.errors,
            doubts=outcome.doubts,
            seal=_confirmation_hash(form) if outcome.doubts else form.get("confirmed", ""),
            request_id=form.get("request_id") or secrets.token_hex(16),
            enabled=access.enabled,
            user=access.proxy_user(request),
            asks_token=access.takes_token and not (trusted or access.has_token(request)),
            **site.context(request),
        )

    def _count(self, status: int) -> None:
        self.results[_RESULTS.get(status, "unavailable")] += 1


def _confirmation_hash(form: Mapping[str, str]) -> str:
    """A hash of the figures that the user confirmed. If one is changed, the form asks again."""
    checked = ("kind", "value", "age", "date", "time")
    content = sorted((k, text) for k, text in form.items() if k.startswith(checked) and text)
    return blake2b(ascii(content).encode(), digest_size=8).hexdigest()


def _can_retract_last(wanted: Sequence[Entry], target: Target) -> bool:
    """Whether a correction's new entries can safely be sent before its retraction."""
    if target.undone is None or target.undone.entry.time is None:
        # If the old entry has no time, its retraction matches by age and would cancel both entries.
        return False
    # The monitor keeps only recent inputs, and further back can undo only the latest replacement.
    # So if a new entry is older than those inputs, the retraction must come first.
    starts = [story.journal_start for story in target.stories.values() if story.journal_start]
    return all(new.time >= start for new in wanted[1:] if new.time for start in starts)


def _corrected_time(entry: Entry, typed: datetime, old: datetime) -> datetime:
    """Choose the time of a corrected entry.

    The form shows no seconds, so if `typed` is in the same minute as `old`, it was not edited.
    """
    shown = old.astimezone(typed.tzinfo).replace(second=0, microsecond=0)
    if typed != shown:
        return typed
    # A retraction cancels entries at the old time, so shift the new entry by a second. Readings
    # move back and maintenance moves forward, so a reading taken before the work stays before it.
    return old.astimezone(UTC) + timedelta(seconds=-1 if isinstance(entry, ReadingEntry) else 1)


def _as_typed(line: log.Line, signals: Sequence[str], zone: ZoneInfo) -> dict[str, str]:
    """Fill in the form's fields from a log entry, so that the user can correct it."""
    entry = line.entry
    form = {"kind": entry.kind, "work_order": entry.work_order or ""}
    if entry.kind == "reading":
        values = dict(pair.rpartition(" ")[::2] for pair in entry.text.split(", "))
        form |= {f"value{n}": values.get(signal, "") for n, signal in enumerate(signals)}
    else:
        form["note"] = entry.text
    if entry.efficiency is not None:
        form["efficiency"] = f"{100 * entry.efficiency:.10g}"
    if entry.meter is not None:
        form["age"] = f"{entry.meter:.12g}"
    if entry.time is not None:
        local = entry.time.astimezone(zone)
        form |= {"date": f"{local:%Y-%m-%d}", "time": f"{local:%H:%M}"}
    return form
