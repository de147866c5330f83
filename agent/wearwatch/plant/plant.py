"""The plant as a whole, and reading it from TOML."""

import codecs
import re
import tomllib
import unicodedata
from functools import cached_property
from pathlib import Path
from typing import Annotated

from pydantic import Field, ValidationError

from wearwatch.errors import InputError
from wearwatch.messages import split_key
from wearwatch.messages.inputs import Name
from wearwatch.plant.asset_type import AssetType
from wearwatch.plant.ingest import PlantIntake
from wearwatch.plant.kafka import KafkaSettings
from wearwatch.plant.notify import NotifySettings
from wearwatch.plant.schedule import PageSettings, ScheduleSettings
from wearwatch.plant.toml_lines import line_of

_DATA_SUFFIXES = (".csv", ".tsv", ".gz", ".zip", ".xlsx", ".json", ".jsonl", ".parquet")


class Plant(PlantIntake):
    """A plant file."""

    types: Annotated[dict[Name, AssetType], Field(min_length=1)]
    """The asset types, each under a name of your choice."""
    currency: Name | None = None
    """The currency of all costs, such as `EUR` or `$`, for the pages and the schedule."""
    kafka: KafkaSettings = KafkaSettings()
    """The brokers, topics and security. Commands that read files do not need it."""
    schedule: ScheduleSettings = ScheduleSettings()
    """Set-up cost, calendar and crew, for `schedule` and `serve`."""
    page: PageSettings = PageSettings()
    """Who may read the page, and enter readings and records on it."""
    notify: NotifySettings = NotifySettings()
    """Who is told about which alarms, and what is sent to webhooks. `forward` uses this."""

    def type_of(self, asset_id: str) -> str | None:
        """The name of the type of an asset, or of a component given by its `part_key`."""
        asset_id, component = split_key(asset_id)
        types = self.components_of(asset_id)
        return types.get(component) or types.get(None)

    def components_of(self, asset_id: str) -> dict[str | None, str]:
        """The asset's type for each component. The key None stands for the asset as a whole.

        A type that lists the asset by name wins. Otherwise the first type with a matching pattern
        does.
        """
        types = dict(self._named.get(asset_id, ()))
        for pattern, component, name in self._patterns:
            if component not in types and pattern.fullmatch(asset_id):
                types[component] = name
        return types

    def types_of(self, asset_id: str) -> tuple[str, ...]:
        return tuple(self.components_of(asset_id).values())

    @cached_property
    def _named(self) -> dict[str, dict[str | None, str]]:
        named: dict[str, dict[str | None, str]] = {}
        for name, kind in self.types.items():
            for asset_id in kind.assets:
                named.setdefault(asset_id, {}).setdefault(kind.component, name)
        return named

    @cached_property
    def _patterns(self) -> list[tuple[re.Pattern[str], str | None, str]]:
        return [
            (asset_pattern(pattern), kind.component, name)
            for name, kind in self.types.items()
            for pattern in kind.assets
            if "*" in pattern or "?" in pattern
        ]


def asset_pattern(pattern: str) -> re.Pattern[str]:
    # fnmatch is not used because it treats brackets as special, and asset ids may contain them.
    return re.compile(re.escape(pattern).replace(r"\*", ".*").replace(r"\?", "."), re.DOTALL)


def load_plant(path: str | Path) -> Plant:
    """Read a plant file, or raise `InputError` naming the line and the cause.

    Args:
        path: The plant file, in TOML.
    """
    try:
        return parse_plant(read_plant_text(path), str(path))
    except InputError:
        if Path(path).suffix.lower() not in _DATA_SUFFIXES:
            raise
        raise InputError(
            f"{path} is not a plant file; name the plant file first, then the data"
        ) from None


def read_plant_text(path: str | Path) -> str:
    try:
        raw = Path(path).read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except UnicodeDecodeError as error:
        # Accept bytes that are not UTF-8 in comments only; elsewhere they would garble a name.
        text = raw.decode("utf-8", errors="replace")
        if re.search(r"^[^#\n]*\ufffd", text, re.MULTILINE):
            line = raw.count(b"\n", 0, error.start) + 1
            raise InputError(f"{path}:{line}: not UTF-8; save the file as UTF-8") from None
    return text


def parse_plant(text: str, source: str = "plant") -> Plant:
    """Make a plant from the text of a plant file, or raise `InputError`.

    Args:
        text: The TOML text.
        source: What to call the text in error messages.
    """
    try:
        return Plant.model_validate(tomllib.loads(text))
    except tomllib.TOMLDecodeError as error:
        hint = _lookalike_hint(text, str(error))
        raise InputError(f"{source}: not valid TOML: {error}{hint}") from None
    except RecursionError:
        raise InputError(f"{source}: its arrays or tables are nested too deeply") from None
    except ValidationError as error:
        first = error.errors(include_input=False)[0]
        keys = [str(key) for key in first["loc"]]
        cause = first["msg"].removeprefix("Value error, ")
        if first["type"] == "missing":
            cause = f"the key {keys.pop()!r} is missing"
        unknown = re.match(r"unknown key '(.*?)'", cause)
        line = line_of(text, [*keys, unknown[1]] if unknown else keys)
        where = f" {'.'.join(keys)}:" if keys else ""
        raise InputError(f"{source}:{line}:{where} {cause}") from None


def _lookalike_hint(text: str, error: str) -> str:
    """A hint naming any non-ASCII character at the error, such as a pasted curly quote."""
    place = re.search(r"at line (\d+), column (\d+)", error)
    if place is None:
        return ""
    line, column = text.split("\n")[int(place[1]) - 1], int(place[2])
    odd = next((c for c in line[column - 1 : column + 1] if not c.isascii()), None)
    if odd is None:
        return ""
    name = unicodedata.name(odd, "control character").lower()
    return f"; there is a {name} (U+{ord(odd):04X}) there, so type that character again"
