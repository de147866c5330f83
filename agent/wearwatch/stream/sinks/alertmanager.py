"""Sends alerts to Alertmanager, in the way that its Alerts API requires of clients.

Every firing alert is sent to every peer repeatedly, with no end time. If we stop sending an alert,
the peer ends it after its `resolve_timeout`. A resolved alert is repeated for five minutes.
"""

import json
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import Any, NamedTuple

from wearwatch.messages import Advice, split_key
from wearwatch.plant import Plant
from wearwatch.stream.sinks.http import Endpoint, Refused, Unavailable, http_date
from wearwatch.stream.sinks.plant_status import IN_DOUBT, Lapse, state_of
from wearwatch.stream.sinks.sink import Backoff, Sink, next_review
from wearwatch.stream.sinks.wording import Wording

RESEND_SECONDS = 30.0

_RESOLVED_SECONDS = 300.0
_ALERTS_PER_REQUEST = 1000
_PATH = "/api/v2/alerts"

Labels = frozenset[tuple[str, str]]
Alert = dict[str, Any]


class _Resolved(NamedTuple):
    alert: Alert
    at: float
    """When the alert was resolved, by the monotonic clock."""


@dataclass
class _Peer:
    endpoint: Endpoint
    backoff: Backoff = field(default_factory=lambda: Backoff(1.0, RESEND_SECONDS))
    due_at: float = 0.0


class Alertmanager(Sink):
    follows = ("schedules", "trends")

    def __init__(self, plant: Plant, urls: list[str], token: str | None = None) -> None:
        super().__init__()
        self._wording = Wording(plant)
        self._peers = [_Peer(Endpoint(_alerts_url(url), token)) for url in urls]
        self._firing: dict[Labels, Alert] = {}
        self._resolved: dict[Labels, _Resolved] = {}
        self._review_at = 0.0

    def problems(self) -> list[str]:
        return [problem for peer in self._peers if (problem := peer.backoff.problem)]

    def receive(self, event_id: str, raw: bytes) -> None:
        """Ignore the event. Alerts are built from the current advice, and not from events."""

    def send_due(self, caught_up: bool) -> None:
        if (now := time.monotonic()) >= self._review_at:
            self._review()
            self._review_at = next_review(now)
        for peer in self._peers:
            if peer.backoff.is_over and time.monotonic() >= peer.due_at:
                try:
                    self._send(peer.endpoint)
                except (Unavailable, Refused) as failure:
                    self.failures += 1
                    peer.backoff.fail(str(failure))
                else:
                    self.delivered += 1
                    peer.backoff.succeed()
                    peer.due_at = time.monotonic() + RESEND_SECONDS

    def _review(self) -> None:
        now = time.monotonic()
        firing = {frozenset(alert["labels"].items()): alert for alert in self._alerts()}
        if firing.keys() != self._firing.keys():
            for peer in self._peers:
                peer.due_at = 0.0
        ended = self._resolved | {key: _Resolved(alert, now) for key, alert in self._firing.items()}
        self._firing = firing
        self._resolved = {
            key: resolved
            for key, resolved in ended.items()
            if key not in firing and now < resolved.at + _RESOLVED_SECONDS
        }

    def _alerts(self) -> Iterator[Alert]:
        status = self.status
        for part, lapse in status.lapses.items():
            if part in status.parts:
                for name, summary in _lapses(lapse, status.troubled.get(part)):
                    yield self._alert(name, part, lapse.asset_type, summary)
        for part, advice in status.troubled.items():
            for name in _conditions(advice):
                yield self._alert(name, part, advice.asset_type, advice.reason)
        for group, count in status.set_aside.items():
            labels = {"alertname": "WearwatchEventsSetAside", "severity": "critical"}
            summary = (
                f"A webhook has refused {count} event(s). See `wearwatch forward --set-aside`."
            )
            yield {"labels": labels | {"target": group}, "annotations": {"summary": summary}}

    def _alert(self, name: str, part: str, asset_type: str, summary: str) -> Alert:
        asset_id, component = split_key(part)
        severity = "critical" if name == "WearwatchReplacementRecommended" else "warning"
        labels = {"alertname": name, "severity": severity, "asset": asset_id, "type": asset_type}
        return {
            "labels": labels | ({"component": component} if component else {}),
            "annotations": {"summary": summary},
            "generatorURL": self._wording.link(part),
        }

    def _send(self, endpoint: Endpoint) -> None:
        # Alertmanager keeps an alert firing until its own clock reaches the alert's end time. So
        # take end times from Alertmanager's clock, in case ours is ahead.
        peer_time = _post(endpoint, list(self._firing.values()))
        offset = peer_time - time.monotonic()
        resolved = [
            each.alert | {"endsAt": datetime.fromtimestamp(each.at + offset, UTC).isoformat()}
            for each in self._resolved.values()
        ]
        if resolved:
            _post(endpoint, resolved)


def _post(endpoint: Endpoint, alerts: list[Alert]) -> float:
    """Post the alerts, even if there are none, and return the time on Alertmanager's clock."""
    for start in range(0, max(len(alerts), 1), _ALERTS_PER_REQUEST):
        body = json.dumps(alerts[start : start + _ALERTS_PER_REQUEST]).encode()
        response = endpoint.post(body, {"Content-Type": "application/json"})
    return http_date(response.headers.get("Date", "")) or time.time()


def _conditions(advice: Advice) -> Iterator[str]:
    if state_of(advice) == "unacknowledged":
        if advice.action == "replace":
            yield "WearwatchReplacementRecommended"
        if advice.action == "repair":
            yield "WearwatchRepairRecommended"
        if advice.status == "defective" or advice.action not in ("repair", "replace"):
            yield "WearwatchDefectDetected"
    if advice.model_mismatch:
        yield "WearwatchModelMismatch"
    if advice.status in IN_DOUBT:
        yield "WearwatchSensorInDoubt"


def _lapses(lapse: Lapse, advice: Advice | None) -> Iterator[tuple[str, str]]:
    if lapse.overview.overdue and state_of(advice) != "shelved":
        yield "WearwatchInspectionMissed", "An inspection is overdue."
    if lapse.overview.silent:
        yield "WearwatchSensorInDoubt", "A sensor has fallen silent."


def _alerts_url(url: str) -> str:
    return url.strip().rstrip("/").removesuffix(_PATH) + _PATH
