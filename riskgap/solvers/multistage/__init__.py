"""Follow a policy along paths, and solve a small tree of scenarios as one program.

Stages that are independent of each other can also be solved by `methods/sddp`.
"""

from riskgap.solvers.models._multistage import MultistageModel, StageMatrices
from riskgap.solvers.models._tree import Branching, Outcomes, Tree
from riskgap.solvers.multistage._columns import check_stages
from riskgap.solvers.multistage._extensive import TreeModel, solve_tree
from riskgap.solvers.multistage._rules import Advice, DecisionRule, Step, Trained, follow, priced
from riskgap.solvers.multistage._table import TableRule

__all__ = [
    "Advice",
    "Branching",
    "DecisionRule",
    "MultistageModel",
    "Outcomes",
    "StageMatrices",
    "Step",
    "TableRule",
    "Trained",
    "Tree",
    "TreeModel",
    "check_stages",
    "follow",
    "priced",
    "solve_tree",
]
