"""Write schemas/ and two reference pages from the source: python -m tools.contracts"""

import json
from importlib.metadata import version
from pathlib import Path
from typing import Any

from msgspec import Struct
from msgspec.json import schema as json_schema
from pydantic import BaseModel, TypeAdapter
from pydantic.json_schema import JsonSchemaMode, models_json_schema

from tools.plant_reference import plant_reference
from tools.python_reference import python_reference
from wearwatch.messages import Advice, Event, MaintenanceRecord, Reading
from wearwatch.messages.rejected import Rejected
from wearwatch.messages.story import Story
from wearwatch.messages.visits import Visit
from wearwatch.models import MODELS
from wearwatch.plant import Plant
from wearwatch.plant.kafka import Topics
from wearwatch.policies import POLICIES
from wearwatch.settings import descriptions
from wearwatch.web.serve.api import openapi

ROOT = Path(__file__).parents[1]
Schema = dict[str, Any]

_DIALECT = {"$schema": "https://json-schema.org/draft/2020-12/schema"}
_TIME_OR_AGE = [
    {"required": [key], "properties": {key: {"not": {"type": "null"}}}} for key in ("time", "age")
]
# By topic: the file's name, the class, and what the agent does.
_MESSAGES = {
    "readings": ("reading", Reading, "receive"),
    "maintenance": ("maintenance-record", MaintenanceRecord, "receive"),
    "events": ("event", Event, "send"),
    "schedules": ("advice", Advice, "send"),
    "trends": ("story", Story, "send"),
    "visits": ("visit", Visit, "send"),
    "rejected": ("rejected", Rejected, "send"),
}


def message_schema(kind: type, action: str) -> Schema:
    if issubclass(kind, Struct):
        return _DIALECT | json_schema(kind)
    mode: JsonSchemaMode = "serialization" if action == "send" else "validation"
    schema = TypeAdapter(kind).json_schema(mode=mode)
    if action == "send":
        return _DIALECT | schema
    one = {"$ref": f"#/$defs/{kind.__name__}"}
    definitions = schema.pop("$defs", {}) | {kind.__name__: schema | {"anyOf": _TIME_OR_AGE}}
    return _DIALECT | {"$defs": definitions, "oneOf": [one, {"type": "array", "items": one}]}


def plant_schema() -> Schema:
    models, policies = ([each[kind] for kind in each.built_in] for each in (MODELS, POLICIES))
    classes: list[type[BaseModel]] = [Plant, *models, *policies]
    definitions: Schema = models_json_schema([(kind, "validation") for kind in classes])[1]["$defs"]
    for table in definitions.values():
        if "description" in table:
            table["description"] = table["description"].partition("\n\n")[0]
    for key, kinds in {"model": models, "policy": policies}.items():
        names = [kind.__name__ for kind in kinds]
        choices = [{"$ref": f"#/$defs/{name}"} for name in names]
        definitions["AssetType"]["properties"][key] = {"oneOf": choices}
        for name in names:
            definitions[name]["required"] = ["kind", *definitions[name].get("required", [])]
    return {**_DIALECT, **definitions.pop("Plant"), "$defs": definitions}


def asyncapi() -> Schema:
    channels, operations = {}, {}
    for topic, (name, _, action) in _MESSAGES.items():
        message = {
            "contentType": f"application/{'cloudevents+' if topic == 'events' else ''}json",
            "payload": {"$ref": f"./{name}.schema.json"},
        }
        channels[topic] = {
            "address": Topics.model_fields[topic].default,
            "description": descriptions(Topics)[topic],
            "messages": {name: message},
        }
        operations[topic] = {"action": action, "channel": {"$ref": f"#/channels/{topic}"}}
    return {
        "asyncapi": "3.0.0",
        "info": {"title": "wearwatch", "version": version("wearwatch")},
        "servers": {"local": {"host": "127.0.0.1:9092", "protocol": "kafka"}},
        "channels": channels,
        "operations": operations,
    }


def generated() -> dict[Path, str]:
    documents = {
        f"{name}.schema.json": message_schema(kind, action)
        for name, kind, action in _MESSAGES.values()
    }
    documents |= {
        "plant.schema.json": plant_schema(),
        "asyncapi.json": asyncapi(),
        "openapi.json": openapi(),
    }
    texts = {
        ROOT / "schemas" / name: json.dumps(document, indent=2, ensure_ascii=False) + "\n"
        for name, document in documents.items()
    }
    return texts | {
        ROOT / "docs/reference/plant-file.md": plant_reference(documents["plant.schema.json"]),
        ROOT / "docs/reference/python.md": python_reference(),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text, encoding="utf-8")
