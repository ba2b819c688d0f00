"""Solve a cvxpy problem in a conic solver, and prove a lower bound on its optimum.

1. `_compile` lets cvxpy bring the problem into the canonical `_form`.
2. `_scaling` finds units in which its numbers are near 1, whatever the user's were.
3. `_backends` hands it to a solver, and `_blocks` does so in parts if it falls apart.
4. `_certificate` recomputes the lower bound from the solver's multipliers, and `_valleys` searches
   for a direction along which the optimum could lie beyond the certificate's reach.

`_attempts` is the ladder of ways to run steps 2 to 4, and `_solve` climbs it until a result is
accurate. Apart from all this, `_clarabel` solves the small quadratic programs of Newton steps.
"""
