"""Linear and mixed-integer programs in HiGHS, and what it takes to believe their results.

The modules, in the order to read them:

- `_highs`: a program that can grow between solves.
- `_highs_runner`, `_highs_work`, `_highs_options`: one run, what it costs, and how it may be set.
- `_ladder`: what is tried when a run proves nothing.
- `_duals`: whether the duals prove an optimum.
- `_slopes`, `_parallel`: follow a valley of nearly parallel columns, or refuse the columns.
- `_rounding`: make the integers of a MIP's solution exact.
- `_branching`: branch and bound on a warm relaxation, for small trees.
"""
