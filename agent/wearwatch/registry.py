"""Classes looked up by their `kind`, and imported only when a plant file names them.

Plugins add kinds through the entry point groups `wearwatch.models` and `wearwatch.policies`. A
built-in kind cannot be replaced.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import cached_property
from importlib.metadata import EntryPoint, entry_points
from inspect import isabstract
from pkgutil import resolve_name
from typing import TypeVar, cast

from wearwatch.errors import InputError
from wearwatch.settings import Settings

Entry = TypeVar("Entry", bound=Settings)


class Registry(Mapping[str, type[Entry]]):
    def __init__(self, package: str, base: type[Settings], places: Mapping[str, str]) -> None:
        self._package, self._base, self._places = package, base, places
        self.built_in = tuple(places)

    def __getitem__(self, kind: str) -> type[Entry]:
        """Raises `InputError` for a plugin that cannot be used."""
        if kind in self._places:
            return cast(type[Entry], resolve_name(f"{self._package}.{self._places[kind]}"))
        return cast(type[Entry], self._load(kind))

    def __contains__(self, kind: object) -> bool:
        return kind in self.built_in or kind in list(self._plugins)

    def __iter__(self) -> Iterator[str]:
        return iter((*self._places, *self._plugins))

    def __len__(self) -> int:
        return len(self._places) + len(self._plugins)

    def working(self) -> list[str]:
        """The names of all the kinds, except those whose plugin fails to load."""
        kinds = list(self.built_in)
        for kind in self._plugins:
            with suppress(InputError):
                self._load(kind)
                kinds.append(kind)
        return kinds

    @cached_property
    def _plugins(self) -> dict[str, dict[str, EntryPoint]]:
        """The plugins' entry points, as `{kind: {"module:Class": entry point}}`."""
        found: dict[str, dict[str, EntryPoint]] = {}
        for point in sorted(entry_points(group=self._package), key=lambda point: point.name):
            if point.name not in self._places:
                found.setdefault(point.name, {})[point.value] = point
        return found

    def _load(self, kind: str) -> type[Settings]:
        point, *others = self._plugins[kind].values()
        if others:
            raise InputError(
                f"two plugins provide the kind {kind!r}: {_origin(point)} and "
                f"{_origin(others[0])}; uninstall one"
            )
        plugin = f"the plugin for {kind!r}, {_origin(point)},"
        try:
            loaded = point.load()
        except Exception as error:
            raise InputError(f"{plugin} failed to load: {type(error).__name__}: {error}") from error
        if not (isinstance(loaded, type) and issubclass(loaded, self._base)):
            raise InputError(f"{plugin} is not a subclass of wearwatch.{self._base.__name__}")
        if isabstract(loaded):
            missing = ", ".join(sorted(loaded.__abstractmethods__))
            raise InputError(f"{plugin} does not define {missing}")
        if loaded.model_fields["kind"].default != kind:
            raise InputError(f'{plugin} must declare `kind: Literal["{kind}"] = "{kind}"`')
        return loaded


def _origin(point: EntryPoint) -> str:
    return f"{point.value} in {point.dist.name}" if point.dist else point.value
