"""Put labelled matrices and bounds in the order of a problem's variables and constraints."""

from typing import Any

import numpy as np
import pandas as pd

from riskgap.exceptions import InputError
from riskgap.problems._names import Axis, is_labelled, labels_of


def row_labels(matrix: Any) -> list[Any] | None:
    """Return the labels of a matrix's rows, or None if it has none."""
    return None if _is_one_row(matrix) else labels_of(matrix)


def align_matrix(matrix: Any, rows: Axis, columns: Axis, what: str) -> Any:
    """Return a matrix without labels, in the order of `rows` and `columns`.

    Labels may come from a data frame, from rows that are series or mappings, or from a mapping of
    names to rows. A series or a mapping of numbers is a single row.
    """
    of_rows = f"The rows of {what}"
    of_columns = f"The columns of {what}"
    if isinstance(matrix, pd.DataFrame):
        row_order = rows.order(matrix.index, of_rows)
        column_order = columns.order(matrix.columns, of_columns)
        return matrix.iloc[row_order, column_order].to_numpy()
    if _is_one_row(matrix):
        return [columns.align(matrix, of_columns)]
    matrix = rows.align(matrix, of_rows)
    if isinstance(matrix, list | tuple):
        return [columns.align(row, of_columns) for row in matrix]
    return matrix


def align_bounds(bounds: Any, size: int, variables: Axis, what: str) -> Any:
    """Return bounds without labels, as one (lower, upper) pair or a pair for each variable.

    Labels may come from a data frame, from a mapping or a series of pairs, or from a pair whose
    lower or upper side is a mapping or a series.
    """
    if isinstance(bounds, pd.DataFrame):
        runs_across = variables.has(bounds.columns) and not variables.has(bounds.index)
        table = bounds.T if runs_across else bounds
        return table.iloc[variables.order(table.index, what)].to_numpy()
    if _is_one_row(bounds):
        # Such a series is one pair, unless its labels show that it is meant for the variables.
        names = variables.names or []
        if len(bounds) != 2 or any(label in names for label in bounds.keys()):  # noqa: SIM118
            raise InputError(
                f"{what} must give a (lower, upper) pair for each name, got single numbers. "
                "For upper bounds alone, pass the pair (0, upper_bounds)."
            )
        return bounds
    if _has_labelled_side(bounds, size, variables):
        sides = [np.array(variables.align(side, what), dtype=object) for side in bounds]
        if any(side.shape not in ((), (size,)) for side in sides):
            raise InputError(f"Each side of {what} must be one number or {size} of them.")
        return np.column_stack(np.broadcast_arrays(*sides))
    return variables.align(bounds, what)


def _is_one_row(values: Any) -> bool:
    """Return whether `values` is a series or a mapping of single numbers."""
    return is_labelled(values) and all(
        value is None or np.isscalar(value) for _, value in values.items()
    )


def _has_labelled_side(bounds: Any, size: int, variables: Axis) -> bool:
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        return False
    sides = [side for side in bounds if is_labelled(side)]
    if size == 2 and len(sides) == 2:
        # With two variables, two series could also be a pair for each.
        return any(variables.has(side.keys()) for side in sides)
    return bool(sides)
