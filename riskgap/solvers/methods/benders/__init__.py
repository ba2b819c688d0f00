"""Benders decomposition, also called the L-shaped or cutting-plane method.

The risk is convex in the decision, so a tangent at any point lies below it everywhere. Such a
tangent is a *cut*. The *master* is a linear program that minimises the largest of the cuts, so its
minimum is a lower bound on the least risk. The *oracle* evaluates the master's solution, which
gives an upper bound and new cuts. The two alternate until the bounds meet.

The modules, in the order to read them:

- `_method`: the steps of one solve.
- `_trust_region`: the loop between master and oracle.
- `_oracle`: evaluate a decision and turn the result into cuts.
- `_master`, `_single_cut`, `_multi_cut`: the master, and the two forms that its cuts take.
- `_envelope_master`: the second form for large samples, on a compiled search.
- `_start`: the first decision, and feasibility cuts until it has a recourse in every scenario.
- `_branch_and_cut`: integer decisions.
- `_units`: notice that a solve ran in units too coarse for its result.

References
----------
Kelley (1960), "The cutting-plane method for solving convex programs".

Benders (1962), "Partitioning procedures for solving mixed-variables programming problems".

Van Slyke and Wets (1969), "L-shaped linear programs with applications to optimal control and
stochastic programming".
"""
