"""Minimise an empirical risk, and prove a lower bound on its minimum.

`minimize` takes a model, asks which of the methods accept it, and checks what they find. One
`Budget` limits all of it.

    models/      what a sample problem is: data only
    methods/     the algorithms, one in each folder
    certify/     the checks that every method's result passes
    lp/          HiGHS, its ladder of retries, and the check of its dual values
    conic/       the conic solvers, and the certificate of their bounds
    convex/      a user's cvxpy model on a sample
    stages/      one stage under many outcomes, for recourse and for SDDP alike
    simplex/     the compiled dual simplex method behind `stages/`
    multistage/  the exact solve of a small tree, and following a policy along paths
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
