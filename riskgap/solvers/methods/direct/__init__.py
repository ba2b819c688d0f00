"""The methods that hand the scenarios to a solver as one model.

A cvxpy model takes the first of these ways that applies, and any other model one of the last two.

- `_linearized`: a piecewise linear model goes to the methods for linear programs.
- `_screening`: under a mixture of CVaRs, the model holds only the scenarios that carry the risk.
  `_rough` tells which those will be.
- `_method` holds all scenarios, in HiGHS (`_extensive`) or in a conic solver (`_conic`). These
  also serve as a cross-check of every other method.
- A measure without a compact model, such as a continuous spectrum, enters either of these by its
  tangents (`_outer`). That also takes over when the conic model of a measure fails.
"""
