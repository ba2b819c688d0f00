"""What the loss and the feasible set are."""

from riskgap.problems._base import SAAProblem, check_risk
from riskgap.problems._constraints import linear_region
from riskgap.problems._convex import ConvexProblem
from riskgap.problems._finite import FiniteProblem
from riskgap.problems._limited import LimitSearch, allowed_excess
from riskgap.problems._linear import LinearProblem
from riskgap.problems._portfolio import Portfolio
from riskgap.problems._random_entries import RandomEntry
from riskgap.problems._totals import find_total
from riskgap.problems._two_stage import TwoStageProblem
from riskgap.problems.multistage import (
    Decision,
    MarkovChain,
    MultistageProblem,
    Policy,
    ScenarioTree,
    Simulation,
    Stage,
)
from riskgap.problems.pyomo import PyomoProblem
from riskgap.solvers import SAASolution

__all__ = [
    "ConvexProblem",
    "Decision",
    "FiniteProblem",
    "LimitSearch",
    "LinearProblem",
    "MarkovChain",
    "MultistageProblem",
    "Policy",
    "Portfolio",
    "PyomoProblem",
    "RandomEntry",
    "SAAProblem",
    "SAASolution",
    "ScenarioTree",
    "Simulation",
    "Stage",
    "TwoStageProblem",
    "allowed_excess",
    "check_risk",
    "find_total",
    "linear_region",
]
