"""Policies turn a remaining life and the costs into a decision."""

from wearwatch.policies.base import Policy
from wearwatch.registry import Registry

POLICIES: Registry[Policy] = Registry(
    __name__,
    Policy,
    {
        "inspection-cost": "inspection_cost:InspectionCost",
        "reliability": "reliability:Reliability",
        "renewal-cost": "renewal_cost:RenewalCost",
        "periodic": "periodic:Periodic",
        "risk-limit": "risk_limit:RiskLimit",
        "lookahead": "lookahead:Lookahead",
        "fixed-schedule": "fixed_schedule:FixedSchedule",
    },
)
