"""A bounded dual simplex method for one linear program under many outcomes, compiled by numba.

The program is: minimise c z subject to A z = b, with z between bounds. The variables z are the
program's own columns and then a slack for each row. An outcome changes some of b, c, the bounds
or A. A basis that was optimal for one b is dual feasible for every other, so the dual method needs
only a few pivots from one outcome to the next.

The method proves nothing by its own say. Each answer is checked against the program's numbers, and
an outcome that fails the check, has no optimum or runs long is left `UNSOLVED` for the caller.

The modules, in the order to read them:

- `_arrays`: the plain arrays that hold a program, a basis and the results. It needs no numba.
- `_batch`: the loop over the outcomes, and where each of them starts.
- `_dual`: one iteration of the dual simplex method, step by step.
- `_basis`: the primal and the dual solution of a basis.
- `_inverse`: the inverse of the basis, of which only the nonzeros are visited.
- `_cuts`: holding, of a large pool of cuts, only those that bind.
- `_check`: the check of an answer.
- `_bits` and `_compile`: sets of rows, and how the functions are compiled and cached.

`_envelopes`, `_search` and `_descent` hold a second method, for the master program of Benders.

References
----------
Koberstein (2005), "The dual simplex method, techniques for a fast and stable implementation".
"""
