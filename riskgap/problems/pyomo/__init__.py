"""Two-stage models that were written in Pyomo.

`_reader` takes the coefficients out of a model, and `_assemble` builds a `TwoStageProblem` of
them. Two kinds of problem rest on those steps:

- `_problem` takes a function that builds one model for each scenario, as mpi-sppy does. `_creator`
  calls that function, and `_listing` finds out whether it has a finite list of scenarios.
- `_parametric` takes one model whose mutable Params are random. `_arguments` reads which those
  are, and `_formulas` computes the coefficients that depend on them.
"""

from riskgap.problems.pyomo._problem import PyomoProblem

__all__ = ["PyomoProblem"]
