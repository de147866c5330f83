"""Prometheus metrics, collected afresh at each scrape so that series vanish with their asset."""

from collections import Counter
from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from wearwatch.messages import Advice
from wearwatch.web.agent import Agent, Stats


class AgentCollector(Collector):
    def __init__(self, agent: Agent) -> None:
        self._agent = agent

    def collect(self) -> Iterator[Metric]:
        agent = self._agent
        yield GaugeMetricFamily("wearwatch_ready", "1 while taking input.", value=agent.ready)
        yield GaugeMetricFamily("wearwatch_healthy", "0 while stalled.", value=not agent.problems())
        yield from _stream(agent.stats)
        yield from _assets([state.advice for state in agent.states().values() if state.advice])


def _stream(stats: Stats) -> Iterator[Metric]:
    yield _by("records", "Kafka records read.", "topic", stats.records)
    yield _by("events", "Events published.", "type", stats.events)
    yield _by("rejected", "Messages sent to the rejected topic.", "cause", stats.rejected)
    yield _by("expired_offsets", "Offsets deleted before they were read.", "topic", stats.expired)
    for name, meaning, count in [
        ("inputs", "Readings and maintenance records processed.", stats.inputs),
        ("ignored", "Tags and readings that no asset type asked for.", stats.ignored),
        ("resent", "Inputs that repeated an earlier one.", stats.resent),
        ("reordered", "Late inputs that were put in their place.", stats.reordered),
        ("redelivered", "Inputs that came again after a fault.", stats.redelivered),
        ("rebalances", "Times that the group shared out its partitions.", stats.rebalances),
        ("checkpoints", "Checkpoints of a partition's state.", stats.checkpoints),
    ]:
        yield CounterMetricFamily(f"wearwatch_{name}", meaning, value=count)
    lag = GaugeMetricFamily(
        "wearwatch_lag_records", "Records yet to be read.", labels=["topic", "partition"]
    )
    for (topic, partition), records in stats.lag.items():
        lag.add_metric([topic, str(partition)], records)
    yield lag


def _by(name: str, meaning: str, label: str, counts: Mapping[str, int]) -> Metric:
    family = CounterMetricFamily(f"wearwatch_{name}", meaning, labels=[label])
    for value, count in counts.items():
        family.add_metric([value], count)
    return family


def _assets(advices: list[Advice]) -> Iterator[Metric]:
    fleet = GaugeMetricFamily("wearwatch_assets", "Assets.", labels=["type", "status", "action"])
    for labels, count in Counter((a.asset_type, a.status, a.action) for a in advices).items():
        fleet.add_metric(labels, count)
    status = GaugeMetricFamily(
        "wearwatch_asset_status", "Always 1.", labels=["asset", "type", "status", "action"]
    )
    life = GaugeMetricFamily(
        "wearwatch_asset_remaining_life",
        "Remaining life when last advised, in the type's unit.",
        labels=["asset", "unit", "percentile"],
    )
    wait = GaugeMetricFamily(
        "wearwatch_asset_next_inspection_in",
        "From the last advice to the next inspection, in the type's unit.",
        labels=["asset", "unit"],
    )
    due = GaugeMetricFamily(
        "wearwatch_asset_next_inspection_timestamp_seconds",
        "When the next inspection is due.",
        labels=["asset"],
    )
    for advice in advices:
        asset, remaining = advice.asset_id, advice.remaining_life
        status.add_metric([asset, advice.asset_type, advice.status, advice.action], 1)
        for percentile, value in {
            "5": remaining.p05,
            "50": remaining.p50,
            "95": remaining.p95,
        }.items():
            if value is not None:
                life.add_metric([asset, advice.time_unit, percentile], value)
        if advice.next_inspection_in is not None:
            wait.add_metric([asset, advice.time_unit], advice.next_inspection_in)
        if advice.next_inspection_at is not None:
            due.add_metric([asset], advice.next_inspection_at.timestamp())
    yield from (fleet, status, life, wait, due)
