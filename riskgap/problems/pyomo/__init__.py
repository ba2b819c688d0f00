"""Two-stage models that were written in Pyomo.

`_reader` takes the coefficients out of a model, as the `_data` that `_check` compares with Pyomo's
own evaluation. `_assemble` builds a `TwoStageProblem` of them. Two kinds of problem rest on those
steps:

- `_problem` takes a function that builds one model for each scenario, as mpi-sppy does. `_creator`
  calls that function, and `_listing` finds out whether it has a finite list of scenarios.
- `_parametric` takes one model whose mutable Params are random. `_arguments` and `_entries` read
  which those are, `_formulas` computes the coefficients that depend on them, and `_frozen` looks
  for numbers that should depend on them and do not.
"""

from riskgap.problems.pyomo._problem import PyomoProblem

__all__ = ["PyomoProblem"]
