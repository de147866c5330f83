"""The control-limit policy of Makis and Jardine, as described by Vlok (2006)."""

from wearwatch.policies.risk_limit.policy import RiskLimit

__all__ = ["RiskLimit"]
