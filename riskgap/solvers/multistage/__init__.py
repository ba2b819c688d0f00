"""Minimise the risk of the total cost of several stages, and follow a policy along paths.

A small tree of scenarios is solved as one program (`_extensive.py`). Stages that are independent
of each other are solved by stochastic dual dynamic programming (`sddp/`).
"""

from riskgap.solvers.methods.sddp._objective import sddp_takes
from riskgap.solvers.methods.sddp._stopping import StoppingRule
from riskgap.solvers.methods.sddp._training import train_sddp
from riskgap.solvers.multistage._extensive import TreeModel, solve_tree
from riskgap.solvers.multistage._model import MultistageModel, StageMatrices
from riskgap.solvers.multistage._rules import DecisionRule, Step, Trained, follow
from riskgap.solvers.multistage._tree import Outcomes, Tree

__all__ = [
    "DecisionRule",
    "MultistageModel",
    "Outcomes",
    "StageMatrices",
    "Step",
    "StoppingRule",
    "Trained",
    "Tree",
    "TreeModel",
    "follow",
    "sddp_takes",
    "solve_tree",
    "train_sddp",
]
