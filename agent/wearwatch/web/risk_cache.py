"""Computes each asset's remaining life and risk for the metrics, in a limited CPU time."""

import logging
import math
import time
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from wearwatch.distributions import LifeDistribution
from wearwatch.messages import Advice
from wearwatch.monitor import AssetState, view
from wearwatch.plant import AssetType
from wearwatch.web.asset import Asset

log = logging.getLogger(__name__)

PERCENTILES = (5, 50, 95)

_HORIZON_SHARE = 0.1


class RiskSummary(NamedTuple):
    band: tuple[float | None, ...]
    """The remaining life at `PERCENTILES`; None where infinite or unknown."""
    risk: float | None = None
    """The chance of failure within `horizon`."""
    horizon: float | None = None


def risk_horizon(kind: AssetType) -> float | None:
    """The period over which risk is reported: a rounded tenth of a new part's median life.

    It is never shorter than the lead time. A fixed period such as 30 days would give every
    short-lived part a risk of 1, and would mean nothing for an asset that counts cycles.
    """
    life = kind.model.life(kind.model.initial_state(), 0.0)
    typical = next((q for p in (0.5, 0.05) if 0 < (q := life.quantile(p)) < math.inf), 0.0)
    return max(float(f"{_HORIZON_SHARE * typical:.1g}"), kind.lead_time) or None


def summarise(life: LifeDistribution, horizon: float | None) -> RiskSummary:
    quantiles = (float(life.quantile(percent / 100)) for percent in PERCENTILES)
    band = tuple(value if math.isfinite(value) else None for value in quantiles)
    # If the model gives no forecast, report the risk as unknown. Zero would be misleading.
    known = band[0] is not None
    return RiskSummary(band, life.stated_risk(horizon) if horizon and known else None, horizon)


def published_summary(asset: Asset) -> RiskSummary:
    life = asset.advice.remaining_life
    return RiskSummary((life.p05, life.p50, life.p95))


class _Cached(NamedTuple):
    advice: Advice
    belief: object
    summary: RiskSummary
    turn: int


class RiskCache:
    """Caches each asset's remaining life and risk, as some models take milliseconds to give them.

    A call refreshes only as many entries as its time budget allows, oldest first. Until it is
    refreshed, an asset with new advice shows the percentiles in that advice, and an unknown risk.
    """

    def __init__(self, budget_seconds: float = 0.5) -> None:
        self._budget = budget_seconds
        self._horizons: dict[str, tuple[AssetType, float | None]] = {}
        self._kept: dict[str, _Cached] = {}
        self._turn = 0

    def of(self, assets: Sequence[Asset], states: Mapping[str, AssetState]) -> list[RiskSummary]:
        self._turn += 1
        kept = self._kept = {
            asset.key: last
            for asset in assets
            if (last := self._kept.get(asset.key)) and last.advice == asset.advice
        }

        def last_turn(asset: Asset) -> int:
            known = kept.get(asset.key)
            return 0 if known is None else known.turn

        deadline = time.thread_time() + self._budget
        for asset in sorted(assets, key=last_turn):
            last, state = kept.get(asset.key), states.get(asset.key)
            belief = state and view.belief_now(state)
            if last is None or last.belief != belief:
                summary = self._compute(asset, state)
                kept[asset.key] = _Cached(asset.advice, belief, summary, self._turn)
                if time.thread_time() >= deadline:
                    break
        return [
            last.summary if (last := kept.get(asset.key)) else published_summary(asset)
            for asset in assets
        ]

    def _compute(self, asset: Asset, state: AssetState | None) -> RiskSummary:
        name = asset.advice.asset_type
        # The wear model may not know of a defect that the anomaly detector found. In that case, use
        # the remaining life from the published advice.
        overridden = asset.kind.detector and asset.advice.status == "defective"
        if state is None or overridden or asset.advice.status == "quarantined":
            return published_summary(asset)
        try:
            if name not in self._horizons or self._horizons[name][0] is not asset.kind:
                self._horizons[name] = asset.kind, risk_horizon(asset.kind)
            return summarise(view.life_now(state, asset.kind), self._horizons[name][1])
        except Exception:
            # A failing model must not break the scrape. The monitor will report the error itself.
            log.debug("No summary for %r", asset.key, exc_info=True)
            return published_summary(asset)
