"""Defines the replies of the JSON API, and builds its OpenAPI description."""

from datetime import datetime
from importlib.metadata import version
from typing import Any, get_args

from pydantic import TypeAdapter
from pydantic.dataclasses import dataclass

from wearwatch.messages import Advice
from wearwatch.messages.visits import Visit, VisitStatus
from wearwatch.web.asset import GROUPS, SECTIONS, Alarm, Asset, Group
from wearwatch.web.exports import moment
from wearwatch.web.fleet import SORTS
from wearwatch.web.serve.entries import ReadingEntry, RecordEntry
from wearwatch.web.serve.store import Activity

DEFAULT_LIMIT, MAX_LIMIT = 1000, 1_000_000


@dataclass(frozen=True)
class PartAdvice:
    """An asset, or one of its components. `due_at` and `order_by` are the dates on the page."""

    advice: Advice
    alarms: list[Alarm]
    group: Group
    due_at: datetime | None
    order_by: datetime | None

    @staticmethod
    def of(asset: Asset) -> "PartAdvice":
        dates = moment(asset.due_at), moment(asset.order_by)
        return PartAdvice(asset.advice, list(asset.alarms), asset.group, *dates)


@dataclass(frozen=True)
class PartList:
    total: int
    items: list[PartAdvice]


@dataclass(frozen=True)
class VisitList:
    total: int
    items: list[Visit]


@dataclass(frozen=True)
class MachineDetail:
    """A machine's parts and visits, and its recent events, newest first."""

    parts: list[PartAdvice]
    visits: list[Visit]
    events: list[Activity]


@dataclass(frozen=True)
class Receipt:
    """Confirms that Kafka has stored an entry. `duplicate` is true if it was already stored."""

    id: str
    duplicate: bool


@dataclass(frozen=True)
class ErrorReply:
    """An error message for each wrong field. An error in the whole request has the key `form`."""

    errors: dict[str, str]


def openapi() -> dict[str, Any]:
    replies = (PartList, VisitList, MachineDetail, Receipt, ErrorReply)
    schemas, definitions = TypeAdapter.json_schemas(
        [
            *((kind, "serialization", TypeAdapter(kind)) for kind in replies),
            *((kind, "validation", TypeAdapter(kind)) for kind in (ReadingEntry, RecordEntry)),
        ],
        ref_template="#/components/schemas/{model}",
    )
    content: dict[type, Any] = {
        kind: {"application/json": {"schema": ref}} for (kind, _), ref in schemas.items()
    }

    def reply(description: str, kind: type | None = None) -> dict[str, Any]:
        return {"description": description} | ({"content": content[kind]} if kind else {})

    def get(name: str, summary: str, kind: type, *parameters: Any) -> dict[str, Any]:
        responses = {"200": reply(summary, kind), "400": reply("A parameter is wrong.")}
        if kind is MachineDetail:
            responses["404"] = reply("The asset has no advice.", ErrorReply)
        responses["401"] = reply("Beyond loopback, no valid token or proxy user.", ErrorReply)
        responses["503"] = reply("The advice is not whole yet.")
        operation = {"operationId": name, "summary": summary, "parameters": list(parameters)}
        return {"get": operation | {"security": [{}, {"token": []}], "responses": responses}}

    def post(name: str, summary: str, kind: type) -> dict[str, Any]:
        once = "Requests with the same key and body are written once."
        responses = {
            "200": reply("It had been stored before.", Receipt),
            "201": reply("It is stored.", Receipt),
            "401": reply("No valid token or proxy user.", ErrorReply),
            "403": reply("Writing is off, or the request came from another site.", ErrorReply),
            "422": reply("A field is wrong.", ErrorReply),
            "503": reply("Kafka did not confirm it. Send it again with the same key.", ErrorReply),
        }
        operation = {
            "operationId": name,
            "summary": summary,
            "security": [{"token": []}],
            "parameters": [_parameter("Idempotency-Key", once) | {"in": "header"}],
            "requestBody": {"required": True, "content": content[kind]},
        }
        return {"post": operation | {"responses": responses}}

    paging = (
        _parameter("q", "Words that must all be found."),
        _parameter("offset", "Items to skip.", type="integer", minimum=0, default=0),
        _parameter("limit", "", type="integer", maximum=MAX_LIMIT, default=DEFAULT_LIMIT),
    )
    show = _parameter("show", "One group, or one section of the page.", enum=[*GROUPS, *SECTIONS])
    sort = _parameter("sort", "The order.", enum=list(SORTS), default="urgency")
    status = _parameter("status", "One status.", enum=list(get_args(VisitStatus)))
    asset_id = _parameter("id", "The asset.") | {"required": True}
    return {
        "openapi": "3.1.0",
        "info": {"title": "wearwatch", "version": version("wearwatch")},
        "servers": [{"url": "."}],
        "paths": {
            "/api/assets": get(
                "listAssets", "Advice, most urgent first.", PartList, show, sort, *paging
            ),
            "/api/asset": get("getAsset", "One machine.", MachineDetail, asset_id),
            "/api/visits": get("listVisits", "Visits, unplaced first.", VisitList, status, *paging),
            "/api/readings": post("enterReading", "Enter a reading.", ReadingEntry),
            "/api/records": post("enterRecord", "Enter a maintenance record.", RecordEntry),
        },
        "components": {
            "schemas": definitions["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _parameter(name: str, description: str, **schema: object) -> dict[str, Any]:
    described = {"description": description} if description else {}
    return {"name": name, "in": "query", "schema": {"type": "string"} | schema} | described
