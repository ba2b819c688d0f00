"""Ordinary cvxpy models of one scenario or one stage, whose Parameters may be random.

Every model takes the same steps:

1. `_arguments` reads which Variables come first, and which laws the Parameters have.
2. `_written` lists the model's components by name, still in the user's own objects.
3. `_plain` copies them onto variables and parameters of its own, with the help of `_trees`.
4. `_form` lets cvxpy compile that copy, once, to a matrix whose entries are affine in the random
   values. `_dpp` first rewrites a model whose data are not.
5. `_check` compares the result with cvxpy's evaluation of the user's objects.

`_linear` cuts a linear form into the matrices that `_two_stage` and `_stage` need. `_stacking`
repeats a conic form for each scenario of a sample. `_simplify` speeds both up, and
`_convert` picks between them.
"""
