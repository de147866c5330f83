"""Noticing that a worker gets nowhere."""

import time


class Health:
    """Troubles, each of which becomes a problem once it has lasted."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self._troubles: dict[str, tuple[float, str]] = {}
        self._progress: dict[str, int] = {}

    def begin(self, key: str, trouble: str, grace: float = 0.0) -> None:
        """Start the clock on this trouble, unless it is running."""
        since, _ = self._troubles.get(key, (time.monotonic() + grace, ""))
        self._troubles[key] = (since, trouble)

    def end(self, key: str) -> None:
        self._troubles.pop(key, None)

    def renew(self, *keys: str) -> None:
        """There is progress, so these clocks start again."""
        for key in self._troubles.keys() & keys:
            since, trouble = self._troubles[key]
            self._troubles[key] = (max(since, time.monotonic()), trouble)

    def watch(self, topic: str, progress: int, waiting: bool) -> None:
        """A topic is stalled while it has records waiting and there is no progress."""
        if waiting and progress == self._progress.get(topic):
            self.begin(f"read {topic}", f"{topic} has records that are not being read")
        else:
            self.end(f"read {topic}")
        self._progress[topic] = progress

    def problems(self) -> list[str]:
        now = time.monotonic()
        return [text for since, text in self._troubles.values() if now - since > self._patience]
