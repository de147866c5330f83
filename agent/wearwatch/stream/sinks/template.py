"""A webhook's body and headers, filled in from an event.

The JSON is written after the templates are filled, so no text can change its structure.
"""

import json
from collections.abc import Callable
from typing import Any

from jinja2 import StrictUndefined, TemplateSyntaxError, meta, nodes
from jinja2.sandbox import ImmutableSandboxedEnvironment

from wearwatch.errors import InputError
from wearwatch.messages import Event
from wearwatch.settings import nearest
from wearwatch.stream.sinks.plant_status import alarm_of
from wearwatch.stream.sinks.wording import Wording, key_of

Values = dict[str, Any]

_NAMES = ["key", "asset", "component", "type", "urgency", "title", "reason", "due", "link", "event"]
_JINJA = ImmutableSandboxedEnvironment(
    undefined=StrictUndefined, finalize=lambda value: "" if value is None else value
)


def values_of(event: Event, wording: Wording) -> Values:
    advice, alarm = event.data, alarm_of(event.data)
    due = advice.replace_at if advice.action == "replace" else advice.next_inspection_at
    return {
        "key": event.id,
        "asset": advice.asset_id,
        "component": advice.component,
        "type": advice.asset_type,
        "urgency": alarm.level if alarm else "routine",
        "title": wording.headline(advice),
        "reason": advice.reason,
        "due": due and due.isoformat(timespec="seconds"),
        "link": wording.link(key_of(advice)),
        "event": json.loads(event.to_json()),
    }


def compile_template(template: Any, place: str) -> Callable[[Values], Any]:
    """Compile every string within a TOML value, and return a function that fills them all in.

    `place` is the value's key in the plant file, for error messages.
    """
    if isinstance(template, dict):
        fields = {key: compile_template(item, f"{place}.{key}") for key, item in template.items()}
        return lambda values: {key: fill(values) for key, fill in fields.items()}
    if isinstance(template, list):
        items = [compile_template(item, place) for item in template]
        return lambda values: [fill(values) for fill in items]
    if not isinstance(template, str):
        return lambda _: template
    try:
        tree = _JINJA.parse(template)
        if unknown := meta.find_undeclared_variables(tree) - set(_NAMES):
            name = min(unknown)
            closest = nearest(name, _NAMES)
            raise InputError(f"{place}: there is no value {name!r}; the nearest is {closest!r}")
        match tree.body:
            case [nodes.Output(nodes=[_])] if template[:2] + template[-2:] == "{{}}":
                # A lone expression keeps its type, so that it can give a number or null.
                source = template[2:-2].strip("-")
                return _JINJA.compile_expression(source, undefined_to_none=False)
        return _JINJA.from_string(template).render
    except TemplateSyntaxError as error:
        raise InputError(f"{place}: {error.message}") from None
