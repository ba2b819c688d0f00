"""Nested risk: its exact solve on a small tree, and a certain upper bound on a large one.

SDDP bounds the least nested risk from below. No mean over paths estimates a policy's nested risk,
so the bound from above comes from an inner approximation. The risk to go is convex in the state.
So if it is bounded at some points, it is bounded by their convex combinations in between. Going
backward, each point is valued with the later stages replaced by the best combination of the points
there. The result bounds the policy that decides by these combinations, and not the one that decides
by the cuts.

    _recursion      the nested risk of given costs on a tree
    _exact          the least nested risk on a tree
    _training       SDDP, and then rounds that add points and value them
    _approximation  the values of the points, from `_hull`: a stage that pays for a combination
    _points         where the points are put
    _rule           the policy that is bounded

References
----------
Philpott, de Matos and Finardi (2013), "On solving multistage stochastic programs with coherent risk
measures", Operations Research 61.
"""

from riskgap.solvers.methods.nested._exact import solve_nested_tree
from riskgap.solvers.methods.nested._recursion import NestedTree
from riskgap.solvers.methods.nested._rule import InnerRule
from riskgap.solvers.methods.nested._training import train_nested

__all__ = ["InnerRule", "NestedTree", "solve_nested_tree", "train_nested"]
