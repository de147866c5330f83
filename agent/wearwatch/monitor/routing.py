"""Routing an input to the parts of its asset, and looking up each part's type.

An asset is one part, unless types declare its components or its inputs name measuring points.
"""

from collections.abc import Collection, Mapping
from datetime import tzinfo
from typing import NamedTuple

from wearwatch.messages import Input, MaintenanceRecord, part_key, split_key
from wearwatch.messages.keys import SEPARATOR
from wearwatch.monitor.compiled_type import CompiledType
from wearwatch.monitor.refusal import Refusal
from wearwatch.monitor.sample import Sample, SampleTable
from wearwatch.plant import Plant

_MOST_CACHED_IDS = 2_000_000
# A failure or repair concerns one component, so its record cannot apply to all of them.
_NEEDS_COMPONENT = ("failure", "repair")

_Routed = Sample | SampleTable | Input
Types = Mapping[str | None, CompiledType]
"""An asset's types by component, with None for the asset as a whole."""


class Measured(NamedTuple):
    """Which of an asset's readings have been seen: of the whole asset, or of named points on it."""

    as_a_whole: bool = False
    points: tuple[str, ...] = ()
    only_points: bool = False
    """Whether the asset's first reading was of a named measuring point, and not of the whole."""


class TypeIndex:
    def __init__(self, plant: Plant, zone: tzinfo) -> None:
        self.plant = plant
        self._by_name = {name: CompiledType(name, kind, zone) for name, kind in plant.types.items()}
        self._by_asset: dict[str, Types] = {}
        # Assets with the same types share one mapping.
        self._shared: dict[tuple[str, ...], Types] = {}

    def all(self) -> Collection[CompiledType]:
        return self._by_name.values()

    def of_asset(self, asset_id: str) -> Types:
        types = self._by_asset.get(asset_id)
        if types is None:
            names = {} if SEPARATOR in asset_id else self.plant.components_of(asset_id)
            types = {component: self._by_name[name] for component, name in names.items()}
            if len(self._by_asset) >= _MOST_CACHED_IDS:
                self._by_asset.clear()
            if types:
                types = self._shared.setdefault(tuple(names.values()), types)
                self._by_asset[asset_id] = types
        return types

    def of_part(self, key: str) -> CompiledType | None:
        asset_id, component = split_key(key)
        types = self.of_asset(asset_id)
        return types.get(component) or types.get(None)


def route(
    item: _Routed, declared: Collection[str | None], measured: Measured
) -> list[tuple[str | None, str]]:
    """The (component, state key) of each part that gets the input, or raise `Refusal`."""
    if not declared:
        reason = f"no type in the plant file covers the asset {item.asset_id!r}"
        raise Refusal("unknown_asset", reason)
    if item.component is None:
        components = _all_parts(item, declared, measured if None in declared else Measured())
    else:
        components = [_named_part(item, declared, measured)]
    return [(component, part_key(item.asset_id, component)) for component in components]


def _named_part(item: _Routed, declared: Collection[str | None], measured: Measured) -> str | None:
    component = item.component
    if component in declared:
        return component
    if None not in declared:
        reason = f"no type in the plant file covers {component!r} of the asset {item.asset_id!r}"
        raise Refusal("unknown_asset", reason)
    # A work order often names a component, although only the whole asset is measured.
    if isinstance(item, MaintenanceRecord) and measured.as_a_whole:
        return component if component in measured.points else None
    return component


def _all_parts(
    item: _Routed, declared: Collection[str | None], measured: Measured
) -> list[str | None]:
    components = list(declared)
    event = (item.retracts or item.event) if isinstance(item, MaintenanceRecord) else None
    if event in _NEEDS_COMPONENT and len(declared) > 1:
        if None not in declared:
            named = ", ".join(map(repr, declared))
            raise Refusal("unknown_asset", f"the record must name one of the components {named}")
        components = [None]
    if event or measured.only_points:
        components += [point for point in measured.points if point not in declared]
        if not event:
            components.remove(None)
    return components
