"""The replacement criteria and monitoring intervals of Wang (2003)."""

from wearwatch.policies.renewal_cost.policy import RenewalCost

__all__ = ["RenewalCost"]
