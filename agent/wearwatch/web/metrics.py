"""Prometheus metrics, collected afresh at each scrape so that series vanish with their asset.

docs/reference/metrics.md lists them.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import get_args

from prometheus_client import ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wearwatch.formatting import span
from wearwatch.messages import EventType
from wearwatch.monitor import AssetState, view
from wearwatch.monitor.refusal import Cause
from wearwatch.plant import Plant
from wearwatch.web.asset import ALARMS, Asset
from wearwatch.web.fleet import RankedAssets
from wearwatch.web.risk_cache import PERCENTILES, RiskCache, RiskSummary
from wearwatch.web.worker_protocol import Agent

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
DEFAULT_CAP, MAX_CAP = 1000, 100_000

_MAX_SIGNALS = 32
_SPANS = {"1d": 86_400, "7d": 7 * 86_400, "30d": 30 * 86_400}
_PROCESS = ProcessCollector(registry=None)

# A metric whose name ends in `_usage` is in the unit of the asset's own meter, which a label gives.
# It cannot be converted to seconds, because the meter may count cycles or only running hours.
_ASSET_METRICS = {
    "status": ("Always 1.", "status", "action"),
    "alarm": ("1 while the asset needs attention.", "alarm"),
    "alarm_state": ("1 while a defect or advised work stands, by what has been said.", "state"),
    "failure_risk_ratio": ("The chance of failure within a span of use.", "within"),
    "remaining_life_seconds": ("Remaining life, at the observed rate of use.", "percentile"),
    "remaining_life_usage": ("Remaining life.", "unit", "percentile"),
    "next_inspection_timestamp_seconds": ("When the next inspection is due.",),
    "next_inspection_usage": ("Use left until the next inspection.", "unit"),
    "replacement_timestamp_seconds": ("When the replacement is due, or is forecast.",),
    "replacement_usage": ("Use left until the replacement, due or forecast.", "unit"),
    "last_input_timestamp_seconds": ("The time of the latest input.",),
    "signal": ("The latest value of a signal, in its own unit.", "signal"),
    "baseline": ("A signal's baseline, normal range and alarm level.", "signal", "level"),
    "baseline_departure_ratio": (
        "A signal's change from its baseline. 1 is a departure.",
        "signal",
    ),
    "baseline_learned_ratio": ("The share of the learning period that has passed.",),
}


def worker_metrics(agent: Agent) -> list[Metric]:
    """The worker's own metrics. Call this on the event loop, where the counts are updated."""
    stats = agent.stats
    # Start each counter at 0, or Prometheus's `rate` misses its first increment.
    events = dict.fromkeys(get_args(EventType), 0) | stats.events
    rejected = dict.fromkeys(("unreadable", *get_args(Cause)), 0) | stats.rejected
    expired = dict.fromkeys(stats.records, 0) | stats.expired
    lag = {(topic, str(partition)): count for (topic, partition), count in stats.lag.items()}
    totals = [
        ("inputs", "Readings and maintenance records processed.", stats.inputs),
        ("ignored", "Tags and readings that no asset type asked for.", stats.ignored),
        ("resent", "Inputs that repeated an earlier one.", stats.resent),
        ("reordered", "Late inputs that were put in their place.", stats.reordered),
        ("redelivered", "Inputs that came again after a fault.", stats.redelivered),
        ("rebalances", "Times that the group shared out its partitions.", stats.rebalances),
        ("checkpoints", "Checkpoints of a partition's state.", stats.checkpoints),
    ]
    return [
        GaugeMetricFamily("wearwatch_ready", "1 while taking input.", value=agent.ready),
        GaugeMetricFamily("wearwatch_healthy", "0 while stalled.", value=not agent.problems()),
        counter("records", "Kafka records read.", "topic", stats.records),
        counter("events", "Events sent to Kafka.", "type", events),
        counter("rejected", "Messages sent to the rejected topic.", "cause", rejected),
        counter("expired_offsets", "Offsets deleted before they were read.", "topic", expired),
        *(CounterMetricFamily(f"wearwatch_{name}", text, value=n) for name, text, n in totals),
        gauge("lag_records", "Records yet to be read.", ["topic", "partition"], lag.items()),
    ]


def exposition(
    worker: list[Metric],
    fleet: RankedAssets,
    states: Mapping[str, AssetState],
    risks: RiskCache,
    cap: int,
) -> bytes:
    """Build the response to a scrape. Only the `cap` most urgent assets get their own series."""
    assets = list(fleet.assets(fleet.select()[:cap]))
    families = [
        *worker,
        *_fleet_metrics(fleet, max(0, len(fleet) - cap)),
        *_type_metrics(fleet, fleet.plant),
        *_asset_metrics(assets, states, risks.of(assets, states)),
        *_PROCESS.collect(),
    ]
    return encode(families)


def encode(families: list[Metric]) -> bytes:
    return generate_latest(_Collected(families))


@dataclass(frozen=True)
class _Collected(Collector):
    families: list[Metric]

    def collect(self) -> list[Metric]:
        return self.families


def _fleet_metrics(fleet: RankedAssets, omitted: int) -> Iterator[Metric]:
    due = {
        (name, within): count
        for within, seconds in _SPANS.items()
        for name, count in fleet.due_within(seconds).items()
    }
    alarms = {(name, alarm): fleet.alarms[name, alarm] for name, _ in due for alarm in ALARMS}
    yield gauge("assets", "Assets with advice.", ["type", "status", "action"], fleet.totals.items())
    yield gauge("assets_due", "Assets with work due in a span.", ["type", "within"], due.items())
    yield gauge("alarms", "Assets that need attention.", ["type", "alarm"], alarms.items())
    yield gauge("assets_omitted", "Assets with no series of their own.", [], [((), omitted)])


def _type_metrics(fleet: RankedAssets, plant: Plant) -> Iterator[Metric]:
    modelled = [name for name, kind in plant.types.items() if kind.has_model]
    mismatched = {name: fleet.alarms[name, "mismatch"] for name in modelled}
    for metric, meaning, counts in [
        ("calibration_forecasts", "One-step forecasts checked on today's parts.", fleet.forecasts),
        ("calibration_outside", "Those whose 90% interval missed the reading.", fleet.outside),
        ("mismatched_assets", "Parts that have departed from their model.", mismatched),
    ]:
        yield gauge(metric, meaning, ["type"], (((name,), counts[name]) for name in modelled))
    limits = [
        ((name, signal, level), value)
        for name, kind in plant.types.items()
        for signal, limit in kind.effective_limits.items()
        for level, value in [("warning", limit.warning), ("alarm", limit.alarm)]
        if value is not None
    ]
    yield gauge("limit", "The plant's own limits.", ["type", "signal", "level"], limits)


def _asset_metrics(
    assets: list[Asset], states: Mapping[str, AssetState], risks: list[RiskSummary]
) -> Iterable[Metric]:
    families = {
        name: gauge(f"asset_{name}", meaning, [], ())
        for name, (meaning, *_) in _ASSET_METRICS.items()
    }
    for asset, summary in zip(assets, risks, strict=True):
        identity = {"asset": asset.advice.asset_id, "type": asset.advice.asset_type}
        if asset.advice.component is not None:
            identity["component"] = asset.advice.component
        for name, labels, value in _samples(asset, states.get(asset.key), summary):
            if value is not None and math.isfinite(value):
                named = dict(zip(_ASSET_METRICS[name][1:], labels, strict=True))
                families[name].add_sample(families[name].name, identity | named, value)
    return families.values()


def _samples(
    asset: Asset, state: AssetState | None, summary: RiskSummary
) -> Iterator[tuple[str, tuple[str, ...], float | None]]:
    advice, rate, unit = asset.advice, asset.rate, asset.advice.time_unit
    yield "status", (advice.status, advice.action), 1
    for alarm in asset.alarms:
        yield "alarm", (alarm,), 1
    if said := asset.alarm_state:
        yield "alarm_state", (said,), 1
    yield "failure_risk_ratio", (span(summary.horizon or 0.0, unit),), summary.risk
    for percent, life in zip(PERCENTILES, summary.band, strict=True):
        yield "remaining_life_usage", (unit, str(percent)), life
        if life is not None and rate:
            yield "remaining_life_seconds", (str(percent),), life / rate
    for work, ahead, date in (
        ("next_inspection", advice.next_inspection_in, advice.next_inspection_at),
        ("replacement", advice.replace_in, advice.replace_at),
    ):
        yield f"{work}_usage", (unit,), ahead
        yield f"{work}_timestamp_seconds", (), None if date is None else date.timestamp()
    yield "last_input_timestamp_seconds", (), asset.last_input_at
    latest = view.latest_values(state) if state else {}
    for signal in asset.kind.wanted_signals[:_MAX_SIGNALS]:
        yield "signal", (signal,), latest.get(signal)
    if baseline := state and view.baseline_view(state, asset.kind):
        yield "baseline_learned_ratio", (), baseline.learned
        for each in baseline.signals[:_MAX_SIGNALS]:
            yield "baseline_departure_ratio", (each.signal,), each.score
            for level in ("expected", "low", "high", "alarm"):
                yield "baseline", (each.signal, level), getattr(each, level)


def counter(name: str, meaning: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"wearwatch_{name}", meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


def gauge(
    name: str, meaning: str, labels: list[str], samples: Iterable[tuple[tuple[str, ...], float]]
) -> GaugeMetricFamily:
    family = GaugeMetricFamily(f"wearwatch_{name}", meaning, labels=labels)
    for values, value in samples:
        family.add_metric(values, value)
    return family
