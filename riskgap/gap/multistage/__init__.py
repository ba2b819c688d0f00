"""The gap of a policy."""

from riskgap.gap.multistage._estimators import ExactPolicyGap, PolicyEstimate, PolicyGap

__all__ = ["ExactPolicyGap", "PolicyEstimate", "PolicyGap"]
