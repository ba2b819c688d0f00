"""Problems of many stages, whose candidate is a policy."""

from riskgap.problems.multistage._chain import MarkovChain
from riskgap.problems.multistage._decision import Decision
from riskgap.problems.multistage._nested import (
    NestedOnPaths,
    check_can_be_proven,
    has_few_paths,
    proven_limits,
)
from riskgap.problems.multistage._outcomes import DEFAULT_BRANCHES
from riskgap.problems.multistage._policy import Policy
from riskgap.problems.multistage._problem import MultistageProblem
from riskgap.problems.multistage._scenario_tree import ScenarioTree
from riskgap.problems.multistage._simulation import Simulation
from riskgap.problems.multistage._stage import Stage
from riskgap.problems.multistage._training import stopping_rule

__all__ = [
    "DEFAULT_BRANCHES",
    "Decision",
    "MarkovChain",
    "MultistageProblem",
    "NestedOnPaths",
    "Policy",
    "ScenarioTree",
    "Simulation",
    "Stage",
    "check_can_be_proven",
    "has_few_paths",
    "proven_limits",
    "stopping_rule",
]
