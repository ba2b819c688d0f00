"""Minimise an empirical risk, and prove a lower bound on its minimum.

`minimize` takes a model (`models/`), asks which of the algorithms (`methods/`) accept it, and
checks what they find (`certify/`). The methods call solvers through `backends/`, and a two-stage
model evaluates its second stage through `recourse/`.
"""

from riskgap.solvers._budget import (
    Budget,
    CutShort,
    NoBoundInTime,
    budget_share,
    count_work,
    current_budget,
    current_work_limit,
    limit_work,
)
from riskgap.solvers._dispatch import minimize
from riskgap.solvers._merge import merge_duplicates
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._result import SAASolution
from riskgap.solvers.certify._bound import check_lower_bound
from riskgap.solvers.convex._model import ConvexModel
from riskgap.solvers.models._base import SampleModel, Tangents
from riskgap.solvers.models._linear import LinearModel, typical_costs
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.models._two_stage_matrices import Placement, TwoStageMatrices
from riskgap.solvers.stages._evaluation import Recourse
from riskgap.solvers.stages._two_stage_model import TwoStageModel

__all__ = [
    "Budget",
    "ConvexModel",
    "CutShort",
    "LinearModel",
    "NoBoundInTime",
    "Placement",
    "Polyhedron",
    "Recourse",
    "SAASolution",
    "SampleModel",
    "SolverOptions",
    "Tangents",
    "TwoStageMatrices",
    "TwoStageModel",
    "budget_share",
    "check_lower_bound",
    "count_work",
    "current_budget",
    "current_work_limit",
    "limit_work",
    "merge_duplicates",
    "minimize",
    "typical_costs",
]
