"""Putting the checked values of one message together into readings."""

from typing import Any, NamedTuple

from msgspec import Struct
from msgspec.structs import replace

from wearwatch.ingest.parsing.aliases import quoted
from wearwatch.ingest.payloads.validation import Conventions
from wearwatch.ingest.pivot import join, reading_of
from wearwatch.ingest.waveforms import derive
from wearwatch.messages import Input, Reading


class Part(Struct, gc=False):
    """Values of one asset at one moment. It is far cheaper to make than a `Reading`."""

    asset: str
    time: float | None
    age: float | None
    values: dict[Any, Any]
    component: str | None = None
    entered_by: str | None = None
    ignored: tuple[str, ...] = ()
    """The names of the message's unused fields. Only the decoder's fast path sets this."""

    def reading(self) -> Reading:
        return reading_of(
            self.asset, self.time, self.age, self.values, self.component, self.entered_by
        )


class Problem(NamedTuple):
    reason: str
    value_of: tuple[str, str] | None = None
    """If the problem concerns a single value, that value's asset and signal."""
    is_ambiguous_date: bool = False


class Contents(Struct, gc=False):
    """The inputs decoded from one message, with its problems and its unused fields."""

    items: list[Part | Input]
    """The readings and records. After `assemble`, every value in a `Part` is a plain number."""
    problems: list[Problem]
    ignored: list[str]
    """The names of the values and events that the plant file does not ask for."""
    is_plain: bool = True
    """False if a value needed more than scaling, such as a waveform, "<0.1" or a bad quality."""

    def reject(self, asset: str, signal: str, cause: object) -> None:
        self.problems.append(Problem(f"signal {quoted(signal)}: {cause}", (asset, signal)))

    def inputs(self) -> list[Input]:
        return [item.reading() if isinstance(item, Part) else item for item in self.items]


def assemble(contents: Contents, rules: Conventions) -> None:
    """Merge values with the same asset and time, and replace waveforms by derived signals."""
    order: list[list[Part] | Input] = []
    moments: dict[tuple[object, ...], list[Part]] = {}
    latest: dict[str, dict[str, Any]] = {}
    for item in contents.items:
        if not isinstance(item, Part):
            order.append(item)
            continue
        latest.setdefault(item.asset, {}).update(item.values)
        parts = moments.get(key := (item.asset, item.component, item.time, item.entered_by))
        # With no time, merge only adjacent values: the same age may recur after a replacement.
        if parts and (item.time is not None or order[-1] is parts):
            parts[0].age = item.age if parts[0].age is None else parts[0].age
            if item.age in (None, parts[0].age):
                parts.append(item)
                continue
        moments[key] = [item]
        order.append(moments[key])
    contents.items = []
    for each in order:
        if not isinstance(each, list):
            contents.items.append(each)
            continue
        groups = [part.values for part in each]
        if not contents.is_plain:
            groups = _derived(each, latest[each[0].asset], contents, rules)
        for values in groups if len(groups) == 1 else [values for _, values in join(groups)]:
            part = replace(each[0], values=values)
            contents.items.append(part if contents.is_plain else part.reading())


def _derived(
    parts: list[Part], elsewhere: dict[str, Any], contents: Contents, rules: Conventions
) -> list[dict[str, float]]:
    """The values of each `Part`, with waveforms replaced by the signals derived from them.

    `elsewhere` holds the asset's other values in the message, such as the shaft speed.
    """
    asset = parts[0].asset
    kinds = rules.types_for(asset, parts[0].component)
    recipes = {signal: recipe for kind in kinds for signal, recipe in kind.derived.items()}
    together = elsewhere | {name: v for part in parts for name, v in part.values.items()}
    groups = []
    for part in parts:
        numbers = {name: v for name, v in part.values.items() if isinstance(v, float)}
        for name in sorted(part.values.keys() - numbers.keys()):
            if not kinds:
                contents.reject(asset, name, "no type derives a signal from its samples")
            elif not any(name in recipe.ingredients for recipe in recipes.values()):
                contents.reject(asset, name, "it is an array, and `derived` does not use it")
        for signal, recipe in recipes.items():
            rivals = [kind.derived[signal] for kind in kinds if signal in kind.derived]
            if not any(rival.waveform in part.values for rival in rivals):
                continue
            numbers.pop(recipe.waveform, None)
            try:
                if any(rival != recipe for rival in rivals):
                    raise ValueError("components derive it differently, so name the `component`")
                if (value := derive(recipe, together | part.values)) is not None:
                    numbers[signal] = value
            except ValueError as error:
                contents.reject(asset, signal, error)
        if numbers or not part.values:
            groups.append(numbers)
    return groups
