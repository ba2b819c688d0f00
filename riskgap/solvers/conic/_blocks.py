"""Solve a form that falls apart into independent blocks, a few blocks at a time.

The recourse of many scenarios is such a form. An interior-point method moves all blocks by the step
that the worst of them allows, so small parts need fewer steps. They also fit in the cache.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from riskgap._typing import Array
from riskgap.solvers.conic._form import ConicAnswer, ConicForm

_COLUMNS_PER_PART = 2500
# A search tree over several blocks has the product of their sizes, so its parts are smaller.
_COLUMNS_PER_INTEGER_PART = 100


def find_blocks(form: ConicForm) -> tuple[Array, Array]:
    """Return the block of each column and of each cone. Blocks share no cone and no product."""
    n_columns, sizes = len(form.costs), form.cones.sizes
    entries, products = form.matrix.tocoo(), form.quadratic.tocoo()
    cone_of_row = np.repeat(np.arange(len(sizes)), sizes)
    tails = np.append(entries.col, products.row)
    heads = np.append(n_columns + cone_of_row[entries.row], products.col)
    shape = (n_columns + len(sizes),) * 2
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), shape=shape)
    blocks = connected_components(graph, directed=False)[1]
    return blocks[:n_columns], blocks[n_columns:]


def solve_by_parts(form: ConicForm, solve: Callable[[ConicForm], ConicAnswer]) -> ConicAnswer:
    """Return the answers of `solve` on the parts of `form`, joined, or its first failure."""
    part_size = _COLUMNS_PER_INTEGER_PART if form.integer.any() else _COLUMNS_PER_PART
    if len(form.costs) < 2 * part_size:
        return solve(form)
    column_blocks, cone_blocks = find_blocks(form)
    block_sizes = np.bincount(column_blocks, minlength=cone_blocks.max(initial=0) + 1)
    block_parts = (np.cumsum(block_sizes) - 1) // part_size
    column_parts, cone_parts = block_parts[column_blocks], block_parts[cone_blocks]
    parts = np.unique(column_parts)
    # One large block gains nothing from the company of a few small ones being solved apart.
    if block_sizes.max() > len(form.costs) / 2:
        return solve(form)

    row_parts = np.repeat(cone_parts, form.cones.sizes)
    values, slacks, duals = np.zeros(len(form.costs)), *np.zeros((2, len(form.limits)))
    mip_bound = 0.0
    for part in parts:
        columns, rows = np.flatnonzero(column_parts == part), np.flatnonzero(row_parts == part)
        piece = ConicForm(
            quadratic=form.quadratic[columns][:, columns],
            costs=form.costs[columns],
            matrix=form.matrix[rows][:, columns],
            limits=form.limits[rows],
            cones=form.cones.select(cone_parts == part),
            integer=form.integer[columns],
        )
        answer = solve(piece)
        if answer.status != "converged":
            return answer
        values[columns] = answer.values
        if answer.mip_bound is None:
            slacks[rows], duals[rows] = answer.slacks, answer.duals
        mip_bound += (
            piece.objective(answer.values) if answer.mip_bound is None else answer.mip_bound
        )
    return ConicAnswer(
        "converged", values, slacks, duals, mip_bound if form.integer.any() else None
    )
