"""The conditions behind `/healthz`."""

import time


class Health:
    """Tracks failing conditions, and reports those that have lasted longer than the timeout."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self._failing: dict[str, tuple[float, str]] = {}
        self._progress: dict[str, int] = {}

    def begin(self, key: str, description: str, grace: float = 0.0) -> None:
        """Record that a condition is failing. Its timer keeps running if it already was."""
        since, _ = self._failing.get(key, (time.monotonic() + grace, ""))
        self._failing[key] = (since, description)

    def end(self, key: str) -> None:
        self._failing.pop(key, None)

    def renew(self, *keys: str) -> None:
        """Restart the timers of these failing conditions, because some progress has been made."""
        for key in self._failing.keys() & keys:
            since, description = self._failing[key]
            self._failing[key] = (max(since, time.monotonic()), description)

    def watch(self, topic: str, progress: int, waiting: bool) -> None:
        """A topic is stalled while it has records waiting and there is no progress."""
        if waiting and progress == self._progress.get(topic):
            self.begin(f"read {topic}", f"{topic} has records that are not being read")
        else:
            self.end(f"read {topic}")
        self._progress[topic] = progress

    def problems(self) -> list[str]:
        now = time.monotonic()
        return [text for since, text in self._failing.values() if now - since > self._timeout]
