"""Evaluate the second stage of one decision in many scenarios.

The modules, in the order to read them:

- `_evaluation`: from a decision to right-hand sides, and from dual solutions to subgradients.
- `_second_stage`: which of the three ways below settles a scenario.
- `_bunching`: try a known optimal basis on all scenarios at once.
- `_known_bases`: hand such bases from one solve to later ones.
- `_bulk`: the simplex method on many scenarios at once. It brings the model into `_standard_form`,
  cuts that down to a `_core`, and runs `_pivoting` on `_tableaux`.
- `_subproblem`: one scenario in HiGHS.
- `_dual_pool`: lower bounds from the dual solutions of other scenarios, without any solve.
"""
