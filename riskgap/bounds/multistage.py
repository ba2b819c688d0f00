"""The procedures under the names that a policy has for them."""

from typing import Any

from riskgap.bounds.auto._assess import make_procedure
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._exact import ExactPolicyBound
from riskgap.bounds.procedures._mrp import PolicyMRP
from riskgap.problems import MultistageProblem
from riskgap.risk import RiskStatistic

__all__ = ["ExactPolicyBound", "PolicyMRP", "multistage_procedure"]


def multistage_procedure(
    problem: MultistageProblem,
    risk: RiskStatistic,
    candidate: Any,
    procedure: str,
    options: dict[str, Any],
) -> BoundProcedure:
    """Return what `make_procedure` does, with the options in a dict."""
    return make_procedure(problem, risk, candidate, procedure=procedure, **options)
