"""Files of messages: JSON Lines, JSON documents and line protocol."""

import json
import random
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path
from typing import Any

from wearwatch.errors import InputError
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.limits import MAX_DOCUMENT_BYTES, MAX_MESSAGE_BYTES, MAX_NESTING, RowBudget
from wearwatch.ingest.payloads.assembly import Contents
from wearwatch.ingest.payloads.dialects import COMMENT, parse, parse_json, split
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.reader import Reader
from wearwatch.ingest.payloads.records import Record
from wearwatch.plant.sources import Source

_COMMENT_LINE = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)
_JSON_START = re.compile(r'\{\s*("|\}|$)|(\[\s*){1,2}(\{|\]|$)|(\[\s*){3}')
_BETWEEN = re.compile(r"[\s,\[\]]*")
_PROGRESS_EVERY = 4096
_SAMPLE = 50


def form_of(file: DataFile) -> str | None:
    """The file's message format; None if it holds no messages, and so may be a table."""
    first = _first_lines(file)
    if first and _JSON_START.match(first[0]):
        # Check two lines, so that a broken or truncated first line does not hide JSON Lines.
        is_by_line = first[0][0] == "{" and first[0] != "{" and any(map(_parsed, first[:2]))
        is_one_a_line = len(first) > 1 and _parsed(first[0])
        return "JSON Lines" if is_by_line or is_one_a_line else "JSON"
    if len(first) > 1 and all(isinstance(_parsed(line), dict) for line in first[1:]):
        return "JSON Lines"
    # A table title such as "Filter site=3" also parses as line protocol, but has no timestamp.
    metrics = list(filter(None, map(parse_line, first)))
    is_protocol = len(metrics) > len(first) / 2 or any(metric["timestamp"] for metric in metrics)
    return "line protocol" if is_protocol else None


def read_messages(file: DataFile, form: str, ctx: ReadContext) -> None:
    ctx.store.begin_file(file.name, holds_messages=True)
    ctx.budget.spend(file.name, file.line_count, 0)
    ctx.report.understood.append(f"{file.name}: {form}, {file.encoding}")
    first = [message for _, message in islice(messages_in(file, form), _SAMPLE)]
    source = _source_for(first, file, ctx)
    reader = Reader(ctx.conventions, source, ctx.options.asset, last_resort=file.stem)
    for count, (line, message) in enumerate(messages_in(file, form), start=1):
        if count % _PROGRESS_EVERY == 0:
            ctx.on_progress(0.0)
        if form != "JSON" and len(message) > MAX_MESSAGE_BYTES and message[:1] != b"[":
            ctx.report.leave_out(file.name, line, "left out: the line is too long")
        else:
            _store(reader.read(message), file.name, line, ctx)


def messages_in(file: DataFile, form: str) -> Iterator[tuple[int, bytes]]:
    if form == "JSON":
        yield from _documents(file)
        return
    with file.text() as text:
        for line, content in enumerate(map(str.strip, text), start=1):
            if content and not content.startswith(COMMENT):
                yield line, content.encode()


def sample_messages(paths: Sequence[Path], encoding: str | None, count: int) -> list[bytes]:
    """Draw about `count` messages at random from the files. Tables are skipped."""
    draw = random.Random(0).random
    found: list[bytes] = []
    for path in filter(Path.is_file, paths):
        # Ignore errors here. They are reported when the file is read for its data.
        with suppress(InputError):
            if not _form_of_top(path, encoding):
                continue
            file = DataFile(path, RowBudget())
            file.decode(encoding)
            form = form_of(file)
            own = [message for _, message in messages_in(file, form)] if form else []
            share = count / len(paths) / max(len(own), 1)
            found += [message for message in own if draw() < share]
    return found


def _form_of_top(path: Path, encoding: str | None) -> str | None:
    top = DataFile(path, RowBudget(), top_only=True)
    if top.data.startswith((b"PAR1", b"PK\x03")):
        return None
    top.decode(encoding)
    return form_of(top)


def _store(contents: Contents, name: str, line: int, ctx: ReadContext) -> None:
    for reason, value_of, is_ambiguous_date in contents.problems:
        if is_ambiguous_date:
            raise InputError(f"{name}:{line}: {reason}")
        ctx.report.leave_out(name, line, f"left out: {reason}")
        if value_of:
            ctx.report.rejected.update([(value_of[0], "", value_of[1])])
    for item in contents.inputs():
        ctx.store.append(item, line)
    if contents.ignored:
        ctx.ignored.update(contents.ignored)


def _source_for(first: list[bytes], file: DataFile, ctx: ReadContext) -> Source | None:
    """Find the plant's `sources` entry for a file: by its name, or else by its first messages."""
    if ctx.plant is None:
        return None
    sources, usual = ctx.plant.sources, ctx.plant.kafka.topics.readings
    fitting = (t for t, source in sources.items() if _fits(first, source, overrides=t == usual))
    topic = file.stem if file.stem in sources else next(fitting, None)
    if topic is None:
        return None
    ctx.report.understood.append(f"{file.name}: read as messages of the topic {topic}")
    return sources[topic]


def _fits(first: list[bytes], source: Source, overrides: bool) -> bool:
    """Whether the source's settings find values, an asset or a component in these messages.

    A source that only says where to find ids does not fit messages that already name their asset,
    unless `overrides` is set.
    """
    for message in first[:1] if source.is_mapping else first:
        with suppress(ValueError):
            parsed = parse(message)
            own, placed = (next(iter(split(parsed, each)), "") for each in (None, source))
            if isinstance(placed, str) or placed.describe(*placed.labels).is_ours:
                continue
            if source.is_mapping:
                return True
            if isinstance(own, Record) and own.roles != placed.roles:
                return overrides or "asset" not in own.all_roles()
    return False


def _documents(file: DataFile) -> Iterator[tuple[int, bytes]]:
    """Yield (line number, text) for consecutive JSON objects, whether or not in an array."""
    with file.text() as stream:
        text = stream.read(MAX_DOCUMENT_BYTES + 1)
    if len(text) > MAX_DOCUMENT_BYTES:
        raise InputError(
            f"{file.name}: a JSON document may take {MAX_DOCUMENT_BYTES // 2**20} MiB at most; "
            "JSON Lines may be larger"
        )
    text = _COMMENT_LINE.sub("", text.replace("\r\n", "\n").replace("\r", "\n"))
    decode = json.JSONDecoder().raw_decode
    line, counted, at = 1, 0, 0
    too_deep = f"the JSON is nested more than {MAX_NESTING} deep"
    while gap := _BETWEEN.match(text, at):
        if "[" * (MAX_NESTING + 1) in "".join(gap[0].split()):
            raise InputError(f"{file.name}:{line}: {too_deep}")
        if (start := gap.end()) == len(text):
            return
        line, counted = line + text.count("\n", counted, start), start
        try:
            at = decode(text, start)[1]
            yield line, text[start:at].encode()
        except json.JSONDecodeError as error:
            raise InputError(f"{file.name}:{error.lineno}: not valid JSON: {error.msg}") from None
        except RecursionError:
            raise InputError(f"{file.name}:{line}: {too_deep}") from None
        except ValueError as error:
            raise InputError(f"{file.name}:{line}: {error}") from None


def _first_lines(file: DataFile) -> list[str]:
    with file.text() as text:
        lines = (line.strip() for line in iter(lambda: text.readline(2**20), ""))
        return list(islice((line for line in lines if line and not line.startswith(COMMENT)), 3))


def _parsed(line: str) -> Any:
    try:
        return parse_json(line.removesuffix(",")) if line[0] in "{[" else None
    except ValueError:
        return None
