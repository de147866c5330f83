"""Finding a key's line in TOML text, which the parser does not report."""

import re
from collections.abc import Sequence

_HEADER = re.compile(r"\s*\[\[?([^\]=]+)\]\]?\s*(#.*)?$")
_KEY = re.compile(r"""\s*([\w."' -]+?)\s*=""")
_PART = re.compile(r""""([^"]*)"|'([^']*)'|([\w-]+)""")


def line_of(text: str, keys: Sequence[str]) -> int:
    """The number of the line that defines the dotted key, or else its nearest parent table."""
    best_line, best_depth = 1, 0
    table: list[str] = []
    seen: dict[tuple[str, ...], int] = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if header := _HEADER.match(line):
            table = _parts(header[1])
            if line.lstrip().startswith("[["):
                index = seen[tuple(table)] = seen.get(tuple(table), -1) + 1
                table.append(str(index))
            path = table
        elif key := _KEY.match(line):
            path = table + _parts(key[1])
        else:
            continue
        depth = min(len(path), len(keys))
        if depth > best_depth and path[:depth] == list(keys[:depth]):
            best_line, best_depth = number, depth
    return best_line


def _parts(dotted: str) -> list[str]:
    return ["".join(groups) for groups in _PART.findall(dotted)]
