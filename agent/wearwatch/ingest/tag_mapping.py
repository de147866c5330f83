"""Which asset and signal a tag, field or column stands for."""

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from wearwatch.ingest.parsing.aliases import clean, fold, split_unit
from wearwatch.messages.inputs import MAX_NAME_LENGTH
from wearwatch.plant import AssetType, Plant

METER = "age"
"""A signal name that means the value is the asset's usage meter."""
PRESENCE = ""
"""A dummy signal name. It lets a reading with no signal to watch still give a time and an age."""

TypeNames = tuple[str, ...]
"""The names of the types that cover one asset, one type for each of its components."""

_CACHE_SIZE = 2**15
_ELEMENT = re.compile(r"\S\[\d+\]$")
ASSET_THEN_SIGNAL = re.compile(r"(.+)[./:\\]([^./:\\]+)", re.DOTALL)


class Target(NamedTuple):
    asset: str | None
    """The asset id; None means the asset that the row or message names."""
    signal: str
    scale: float = 1.0
    offset: float = 0.0


class _Signals:
    """Finds a signal by its exact name, or else ignoring case, punctuation and a bracketed unit."""

    def __init__(self, names: Iterable[str]) -> None:
        self._exact = dict.fromkeys(names)
        self._folded = {fold(name): name for name in reversed(self._exact) if fold(name)}

    def find(self, name: str) -> str | None:
        if name in self._exact:
            return name
        # In `velocity[2]` the brackets hold an index, not a unit.
        bare = name if _ELEMENT.search(name) else split_unit(name)[0]
        return self._folded.get(fold(name)) or self._folded.get(fold(bare))


class Resolver:
    """Finds the asset and signal that a name means. With no plant file, every name is a signal."""

    def __init__(self, plant: Plant | None) -> None:
        self.plant = plant
        self.types_of = lru_cache(_CACHE_SIZE)(self._types_of)
        self.target = lru_cache(_CACHE_SIZE)(self._target)
        self._signals = lru_cache(_CACHE_SIZE)(self._signals_of)

    def type_of(self, asset: str) -> AssetType | None:
        """The asset's type, or that of its first component."""
        names = self.types_of(asset)
        return self.plant.types[names[0]] if self.plant and names else None

    def is_wanted(self, name: str) -> bool:
        """Whether the plant file asks for this name, as a signal or by a pattern."""
        return self._signals(()).find(name) is not None or self._by_rule(name, ()) is not None

    def _types_of(self, asset: str) -> TypeNames:
        return self.plant.types_of(asset) if self.plant else ()

    def _signals_of(self, names: TypeNames) -> _Signals:
        """The signals of the named types, or of all types if `names` is empty."""
        types = self.plant.types if self.plant else {}
        return _Signals(signal for name in names or types for signal in _inputs_of(types[name]))

    def _target(self, types: TypeNames, name: str) -> Target | None:
        """Find the signal that a tag or column `name` feeds, for an asset of these types."""
        if not 0 < len(name) <= MAX_NAME_LENGTH:
            return None
        if self.plant is None:
            return Target(None, name)
        if target := self._by_rule(name, types):
            return target
        if signal := self._signals(types).find(name):
            return Target(None, signal)
        if any(not self.plant.types[kind].wanted_signals for kind in types):
            return Target(None, PRESENCE)
        return None

    def resolve(
        self, names: Sequence[str], asset: str | None, guesses: Sequence[str] = ()
    ) -> Target | None:
        """Find a value's asset and signal from its possible `names`. If `asset` is None, the asset
        ids in `guesses` are tried."""
        names = [name for name in names if 0 < len(name) <= MAX_NAME_LENGTH]
        owners = [asset] if asset else [g for g in guesses if not self.plant or self.types_of(g)]
        if self.plant is None:
            return Target(owners[0], names[0]) if owners and names else None
        for name in names:
            if (target := self._by_rule(name, ())) and target.asset:
                return target
        for name in () if asset else names:
            if (parts := ASSET_THEN_SIGNAL.fullmatch(name)) and not self.is_wanted(name):
                kind = self.types_of(named := clean(parts[1]))
                if kind and (signal := self._signal(kind, parts[2])):
                    return Target(named, signal)
        for owner in owners:
            found = [self.target(self.types_of(owner), name) for name in names]
            if target := max(filter(None, found), key=lambda t: bool(t.signal), default=None):
                return target._replace(asset=owner)
        return None

    def _by_rule(self, name: str, types: TypeNames) -> Target | None:
        for rule in self.plant.tags if self.plant else ():
            if (found := rule.match(name)) is None:
                continue
            asset, written = found[0] and clean(found[0]), found[1]
            if asset and (len(asset) > MAX_NAME_LENGTH or not self.types_of(asset)):
                continue
            if signal := self._signal(self.types_of(asset) if asset else types, written):
                return Target(asset, signal, rule.scale, rule.offset)
        return None

    def _signal(self, types: TypeNames, name: str) -> str | None:
        return METER if fold(name) == METER else self._signals(types).find(name)


def signals_after_prefixes(names: Sequence[str]) -> tuple[str, ...]:
    """The signal names in headers such as `P1.rms` and `P2.rms`. Empty if no signal repeats."""
    split = [found for name in names if (found := ASSET_THEN_SIGNAL.fullmatch(name))]
    leaves = tuple(dict.fromkeys(found[2] for found in split))
    return leaves if len(leaves) < len(split) == len(names) else ()


def _inputs_of(kind: AssetType) -> list[str]:
    raw = [name for derived in kind.derived.values() for name in derived.ingredients]
    return [*kind.wanted_signals, *raw]
