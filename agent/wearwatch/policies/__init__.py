"""Policies turn a remaining life and the costs into a decision."""

from wearwatch.catalog import Catalog
from wearwatch.policies.base import Policy

POLICIES: Catalog[Policy] = Catalog(
    __name__,
    {
        "inspection-cost": "inspection_cost:InspectionCost",
        "reliability": "reliability:Reliability",
        "renewal-cost": "renewal_cost:RenewalCost",
        "periodic": "periodic:Periodic",
        "risk-limit": "risk_limit:RiskLimit",
        "lookahead": "lookahead:Lookahead",
    },
)
