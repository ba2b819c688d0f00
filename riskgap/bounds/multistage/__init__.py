"""Bounds on the gap of a policy."""

from riskgap.bounds.multistage._choice import multistage_procedure
from riskgap.bounds.multistage._procedures import ExactPolicyBound, PolicyMRP

__all__ = ["ExactPolicyBound", "PolicyMRP", "multistage_procedure"]
