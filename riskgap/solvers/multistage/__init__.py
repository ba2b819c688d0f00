"""Follow a policy along paths, and solve a small tree of scenarios as one program.

Stages that are independent of each other can also be solved by `methods/sddp`.
"""

from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._tree import Branching, Outcomes, Tree
from riskgap.solvers.multistage._columns import check_stages
from riskgap.solvers.multistage._extensive import TreeModel, solve_tree
from riskgap.solvers.multistage._rules import DecisionRule, Step, Trained, follow

__all__ = [
    "Branching",
    "DecisionRule",
    "MultistageModel",
    "Outcomes",
    "StageMatrices",
    "Step",
    "Trained",
    "Tree",
    "TreeModel",
    "check_stages",
    "follow",
    "solve_tree",
]
