"""Check the arguments of a `TwoStageProblem`, and turn them into the solvers' matrices."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap._validation import check_choice, check_number
from riskgap.exceptions import InputError
from riskgap.problems._constraints import (
    as_bounds,
    as_integrality,
    as_matrix,
    as_vector,
    linear_region,
)
from riskgap.problems._labelled import align_bounds, align_matrix
from riskgap.problems._names import Axis, labels_of
from riskgap.problems._random_entries import read_entries
from riskgap.solvers import Placement, TwoStageMatrices

_ROW_SIGNS = {">=": 1, "<=": -1, "==": 0, "=": 0}


class TwoStageArguments(Protocol):
    """What is read of a `TwoStageProblem`."""

    A_eq: Any
    A_ub: Any
    T: Any
    W: Any
    b_eq: Any
    b_ub: Any
    bounds: Any
    c: Any
    h: Any
    integrality: Any
    offset: Any
    q: Any
    random: Any
    recourse_bounds: Any
    recourse_integrality: Any
    row_sense: Any

    def names(self) -> list[str] | None: ...


@dataclass
class _SecondStage:
    """The cost q y, the rows T x + W y against h, and the bounds on y."""

    q: Array
    T: sparse.csr_array
    W: sparse.csr_array
    h: Array
    signs: Array
    lower: Array
    upper: Array
    integer: Array


def compile_matrices(problem: TwoStageArguments, sign: float) -> TwoStageMatrices:
    """Return the matrices of `problem` as a minimisation. `sign` is -1 if it maximises."""
    names = problem.names()
    first = Axis(names) if names else Axis(labels_of(problem.c), "the labels of c")
    c = as_vector(first.align(problem.c, "c"), "c")
    offset = np.array([check_number(problem.offset, "offset")])
    second = _read_second_stage(problem, first, len(c))
    random = read_entries(problem.random, _shapes(second))

    _turn_random_bounds_into_rows(second, random)
    # The solvers add each random entry to a fixed part, which must therefore be 0 there.
    for part, vector in (("h", second.h), ("c", c), ("q", second.q), ("offset", offset)):
        vector[random[part].rows] = 0
    for part in ("c", "q", "offset"):
        place = random[part]
        random[part] = place._replace(factors=sign * place.factors, shifts=sign * place.shifts)

    region = linear_region(
        len(c),
        A_ub=problem.A_ub,
        b_ub=problem.b_ub,
        A_eq=problem.A_eq,
        b_eq=problem.b_eq,
        bounds=problem.bounds,
        integrality=problem.integrality,
        variable_names=first.names,
    )
    return TwoStageMatrices(
        region=region,
        offset=sign * float(offset[0]),
        c=sign * c,
        q=sign * second.q,
        T=_fixed_entries(second.T, random["T"]),
        W=_fixed_entries(second.W, random["W"]),
        h=second.h,
        sign=second.signs,
        lower=second.lower,
        upper=second.upper,
        integer=second.integer,
        random=random,
    )


def _read_second_stage(problem: TwoStageArguments, first: Axis, n_first: int) -> _SecondStage:
    recourse = Axis(labels_of(problem.q), "the labels of q")
    rows = Axis(labels_of(problem.h), "the labels of h")
    q = as_vector(recourse.align(problem.q, "q"), "q")
    h = as_vector(rows.align(problem.h, "h"), "h")
    if 0 in (n_first, len(q), len(h)):
        raise InputError(
            f"c, q and h must not be empty, got the lengths {n_first}, {len(q)} and {len(h)}."
        )
    T = as_matrix(align_matrix(problem.T, rows, first, "T"), (len(h), n_first), "T")
    W = as_matrix(align_matrix(problem.W, rows, recourse, "W"), (len(h), len(q)), "W")
    limits.check("MAX_MODEL_NONZEROS", T.nnz + W.nnz, "The number of coefficients in T and W")
    signs = _row_signs(rows.align(problem.row_sense, "row_sense"), len(h))
    bounds = align_bounds(problem.recourse_bounds, len(q), recourse, "recourse_bounds")
    lower, upper = as_bounds(bounds, len(q), "recourse_bounds")
    integrality = recourse.align(problem.recourse_integrality, "recourse_integrality")
    integer = as_integrality(integrality, len(q), "recourse_integrality")
    return _SecondStage(q, T, W, h, signs, lower, upper, integer)


def _row_signs(row_sense: Any, n_rows: int) -> Array:
    senses = [row_sense] * n_rows if isinstance(row_sense, str) else list(row_sense)
    if len(senses) != n_rows:
        raise InputError(f"row_sense must have {n_rows} entries, got {len(senses)}.")
    return np.array([_ROW_SIGNS[check_choice(sense, "row_sense", _ROW_SIGNS)] for sense in senses])


def _shapes(second: _SecondStage) -> dict[str, tuple[int, ...]]:
    """Return the shape of each part that may be random."""
    return {
        "h": second.h.shape,
        "q": second.q.shape,
        "c": (second.T.shape[1],),
        "offset": (),
        "T": second.T.shape,
        "W": second.W.shape,
        "lower": second.q.shape,
        "upper": second.q.shape,
    }


def _turn_random_bounds_into_rows(second: _SecondStage, random: dict[str, Placement]) -> None:
    """Replace each random bound on y by a row with a random right-hand side, in place."""
    for part, bound, sign in (("lower", second.lower, 1), ("upper", second.upper, -1)):
        place = random.pop(part)
        count = len(place.rows)
        if not count:
            continue
        bound[place.rows] = -sign * np.inf
        new_rows = np.arange(len(second.h), len(second.h) + count, dtype=np.int32)
        unit_rows = sparse.eye_array(len(second.q), format="csr")[place.rows]
        second.W = sparse.vstack([second.W, unit_rows], format="csr")
        second.h = np.append(second.h, np.zeros(count))
        second.signs = np.append(second.signs, [sign] * count)
        random["h"] = Placement(*map(np.append, random["h"], place._replace(rows=new_rows)))


def _fixed_entries(matrix: sparse.csr_array, random: Placement) -> tuple[Array, Array, Array]:
    """Return the rows, columns and values of the entries that no scenario replaces, row by row."""
    width = np.int64(matrix.shape[1])
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    stored_places = rows * width + matrix.indices
    random_places = random.rows * width + random.columns
    fixed = ~np.isin(stored_places, random_places)
    return rows[fixed], matrix.indices[fixed], matrix.data[fixed]
