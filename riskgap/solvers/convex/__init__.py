"""A user's cvxpy model on a sample, which `_model` offers to the methods.

- `_expressions` calls the user's function, and `_constructs` brings its result into plain atoms.
- `_separability` refuses a model that links its scenarios.
- `_constraints` judges whether a decision is feasible.
- `_linearize` finds a linear or a two-stage program in the model, and `_conversion` checks it.
"""
