"""Files of messages: JSON Lines, JSON documents and line protocol."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from wearwatch.errors import InputError
from wearwatch.ingest.files.context import ReadContext
from wearwatch.ingest.files.data_file import DataFile
from wearwatch.ingest.limits import MAX_DOCUMENT_BYTES, MAX_MESSAGE_BYTES, MAX_NESTING
from wearwatch.ingest.payloads.decoder import parse_json, records_of_line
from wearwatch.ingest.payloads.json_formats import Record, fits, records_in
from wearwatch.ingest.payloads.line_protocol import parse_line
from wearwatch.ingest.payloads.native import plain_readings
from wearwatch.ingest.payloads.validation import Assembly
from wearwatch.plant.sources import Source

_COMMENT = ("#", "//", "```")
_COMMENT_LINE = re.compile(r"^[ \t]*(#|//|```).*", re.MULTILINE)
_JSON_START = re.compile(r'\{\s*("|\}|$)|(\[\s*){1,2}(\{|\]|$)|(\[\s*){3}')
_BETWEEN = re.compile(r"[\s,\[\]]*")
_PROGRESS_EVERY = 4096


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
    ctx.store.begin_file(file.name)
    ctx.budget.spend(file.name, file.line_count, 0)
    ctx.report.understood.append(f"{file.name}: {form}, {file.encoding}")
    if form == "JSON":
        source = None
        for number, (line, message) in enumerate(_documents(file)):
            source = source if number else _source_for(message, file, ctx)
            _take(records_in(message, source), line, source, file, ctx)
        return
    source = _source_for(_parsed(_first_lines(file)[0]), file, ctx)
    with file.text() as text:
        for line, content in enumerate(text, start=1):
            if line % _PROGRESS_EVERY == 0:
                ctx.on_progress(0.0)
            if len(content) > MAX_MESSAGE_BYTES and content[0] != "[":
                ctx.report.leave_out(file.name, line, "left out: the line is too long")
            elif source is None and (readings := plain_readings(content.encode())):
                for reading in readings:
                    ctx.store.append(reading, line)
            else:
                _take(records_of_line(content, source), line, source, file, ctx)


def _take(
    records: Iterable[Record | str],
    line: int,
    source: Source | None,
    file: DataFile,
    ctx: ReadContext,
) -> None:
    asset = ctx.options.asset or (source.asset_id if source else None)
    assembly = Assembly(ctx.conventions, asset, last_resort=file.stem)
    try:
        for record in records:
            assembly.take(record)
    except ValueError as error:
        assembly.problems.append(str(error))
    if assembly.ambiguity:
        raise InputError(f"{file.name}:{line}: {assembly.ambiguity}")
    for item in assembly.inputs():
        ctx.store.append(item, line)
    for problem in assembly.problems:
        ctx.report.leave_out(file.name, line, f"left out: {problem}")
    ctx.report.rejected.update((asset, "", signal) for asset, signal in assembly.rejected)
    ctx.ignored.update(assembly.ignored)


def _source_for(message: Any, file: DataFile, ctx: ReadContext) -> Source | None:
    """The source whose topic the file is named after, or else the first whose mapping fits."""
    sources = ctx.plant.sources if ctx.plant else {}
    first = message[:1] if isinstance(message, list) else message
    fitting = (topic for topic, source in sources.items() if fits(first, source))
    topic = file.stem if file.stem in sources else next(fitting, None)
    if topic is None:
        return None
    ctx.report.understood.append(f"{file.name}: read as messages of the topic {topic}")
    return sources[topic]


def _documents(file: DataFile) -> Iterator[tuple[int, Any]]:
    """Yield (line number, object) for consecutive JSON objects, whether or not in an array."""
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
            # `raw_decode` finds where the object ends; `parse_json` then enforces the limits.
            at = decode(text, start)[1]
            yield line, parse_json(text[start:at])
        except json.JSONDecodeError as error:
            raise InputError(f"{file.name}:{error.lineno}: not valid JSON: {error.msg}") from None
        except RecursionError:
            raise InputError(f"{file.name}:{line}: {too_deep}") from None
        except ValueError as error:
            raise InputError(f"{file.name}:{line}: {error}") from None


def _first_lines(file: DataFile) -> list[str]:
    with file.text() as text:
        lines = (line.strip() for line in iter(lambda: text.readline(2**20), ""))
        return list(islice((line for line in lines if line and not line.startswith(_COMMENT)), 3))


def _parsed(line: str) -> Any:
    try:
        return parse_json(line.removesuffix(",")) if line[0] in "{[" else None
    except ValueError:
        return None
