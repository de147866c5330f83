"""Logs on stderr: lines for people, or JSON for collectors."""

import json
import logging
import time
from datetime import UTC, datetime

_FAUST_SUBCLASSES = "wearwatch.stream.kafka.faust_adapter"
# These loggers report every retry, so they are limited to errors unless the level is debug.
_LIBRARIES = ("faust", "mode", "aiokafka", "librdkafka", "aiohttp", _FAUST_SUBCLASSES)
_REPEAT_SECONDS = 10.0


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": record.getMessage(),
        }
        if record.exc_info:
            line["exception"] = self.formatException(record.exc_info)
        return json.dumps(line)


class _RepeatFilter(logging.Filter):
    """Drops repeated warnings, which come many times a second while a broker is down."""

    def __init__(self) -> None:
        super().__init__()
        self._seen: set[tuple[str, int, str]] = set()
        self._since = 0.0

    def filter(self, record: logging.LogRecord) -> bool:
        if str(record.msg).startswith("Group Coordinator Request failed"):
            return False  # a new cluster briefly has no group coordinator
        if record.name == "asyncio" and "_do_commit_offsets" in record.getMessage():
            return False  # a failed commit, which the worker has already logged and retried
        if time.monotonic() > self._since + _REPEAT_SECONDS:
            self._seen, self._since = set(), time.monotonic()
        ours = record.name.startswith("wearwatch") and record.name not in _LIBRARIES
        key = (record.name, record.lineno, record.getMessage() if ours else "")
        fresh = key not in self._seen or (ours and record.levelno < logging.WARNING)
        self._seen.add(key)
        return fresh


def set_up_logs(level: str, as_json: bool = False) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(
        _JsonFormatter() if as_json else logging.Formatter("%(asctime)s %(levelname)s %(message)s")
    )
    debugging = level == "debug"
    if not debugging:
        handler.addFilter(_RepeatFilter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logging.getLogger("wearwatch").setLevel(level.upper())
    # Never lower than INFO: at DEBUG aiokafka prints its login exchange.
    for library in _LIBRARIES:
        logging.getLogger(library).setLevel(logging.INFO if debugging else logging.ERROR)
