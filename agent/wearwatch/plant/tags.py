"""One `[[tags]]` table, which maps a control system's tag names to assets and signals."""

import re
from functools import cached_property
from typing import Self

from pydantic import model_validator

from wearwatch.messages.inputs import Name
from wearwatch.settings import Settings

_PLACEHOLDER = re.compile(r"\{([A-Za-z_]\w*)\}", re.ASCII)
_WILDCARD = re.compile(r"(\*|\{[A-Za-z_]\w*\})", re.ASCII)
# Each `*` in a pattern multiplies the worst-case time to match a name, so few are allowed.
_MOST_STARS = 2


class TagRule(Settings):
    """Maps tags, fields or column headers to an asset and a signal. Rules are tried in order, and
    the first that gives a known asset and signal is used."""

    pattern: Name
    """A case-insensitive pattern. `{name}` matches text without `.` or `/`, and `*` any text."""
    asset: Name | None = None
    """The asset id; may use the pattern's `{name}`s. Default: `{asset}`, or the row's asset."""
    signal: Name | None = None
    """The signal, or `age` for the usage meter; may use `{name}`s. Default: `{signal}`."""
    scale: float = 1.0
    """The signal is the tag's value × `scale` + `offset`."""
    offset: float = 0.0
    """Added after scaling."""

    @model_validator(mode="after")
    def _can_be_applied(self) -> Self:
        names = _PLACEHOLDER.findall(self.pattern)
        if len(set(names)) < len(names):
            raise ValueError("`pattern` uses one {name} twice")
        if self.pattern.count("*") > _MOST_STARS:
            raise ValueError(f"`pattern` may hold {_MOST_STARS} stars at most; use {{name}}s")
        if self.signal is None and "signal" not in names:
            raise ValueError("needs `signal`, or {signal} in its pattern")
        for name in _PLACEHOLDER.findall(f"{self.asset} {self.signal}"):
            if name not in names:
                raise ValueError(f"{{{name}}} is not in the pattern {self.pattern!r}")
        if self.scale == 0:
            raise ValueError("`scale` must not be 0")
        return self

    def match(self, tag: str) -> tuple[str | None, str] | None:
        """The tag's asset (if the rule names one) and signal, or None if the tag does not match."""
        found = self._expression.fullmatch(tag)
        if found is None:
            return None
        parts = found.groupdict()

        def fill(template: str) -> str:
            return _PLACEHOLDER.sub(lambda name: parts[name[1]], template)

        asset = fill(self.asset) if self.asset else parts.get("asset")
        return asset, fill(self.signal or "{signal}")

    @cached_property
    def _expression(self) -> re.Pattern[str]:
        first, *rest = _WILDCARD.split(self.pattern)
        pieces = [re.escape(first)]
        for wildcard, literal in zip(rest[::2], rest[1::2], strict=True):
            after = re.escape(literal)
            if wildcard == "*":
                pieces.append(f".*{after}")
            else:
                end = r"\Z" if len(pieces) == len(rest) // 2 else ""
                pieces.append(f"(?>(?P<{wildcard[1:-1]}>[^./]+?){after}{end})")
        return re.compile("".join(pieces), re.IGNORECASE | re.DOTALL)
