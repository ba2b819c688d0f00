"""Check the arguments of each `Stage`, and turn them into the solvers' matrices."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from riskgap.exceptions import InputError
from riskgap.problems._names import Axis, is_labelled, labels_of
from riskgap.problems._random_entries import RandomEntry
from riskgap.problems._two_stage import TwoStageProblem
from riskgap.problems._two_stage_matrices import compile_matrices
from riskgap.problems.multistage._stage import Stage
from riskgap.problems.multistage._state import linked
from riskgap.solvers import Placement, TwoStageMatrices
from riskgap.solvers.multistage import StageMatrices


def compile_stages(
    stages: Sequence[Stage], widths: Sequence[int], sign: float
) -> tuple[StageMatrices, ...]:
    """Return the stages as a minimisation. Stage t observes `widths[t]` values."""
    compiled: list[StageMatrices] = []
    for index, (stage, width) in enumerate(zip(stages, widths, strict=True)):
        before = stages[index - 1] if index else None
        try:
            stage = linked(stage, variable_names(before) if before else None, is_first=not index)
            _check_first(stage, index)
            data = compile_matrices(_as_second_stage(stage, before), sign)
            compiled.append(_as_one_matrix(stage, data, len(before.q) if before else 0, width))
        except InputError as error:
            raise type(error)(f"Stage {index}: {error}") from None
    return tuple(compiled)


def common_sense(stages: Sequence[Stage], given: str) -> str:
    """Return the problem's sense. Stages that all maximise overrule the default, "min"."""
    senses = [stage.sense or given for stage in stages]
    if len(set(senses)) > 1 or (given, senses[0]) == ("max", "min"):
        raise InputError(
            f"The problem has sense={given!r}, and its stages have {senses}. All must minimise, "
            "or all maximise."
        )
    return senses[0]


def variable_names(stage: Stage) -> list[str] | None:
    """Return the names of a stage's variables, if they have any."""
    names = labels_of(stage.q) if stage.variable_names is None else stage.variable_names
    return None if names is None else [str(name) for name in names]


def visible_names(stage: Stage) -> list[str] | None:
    """Return the names of the variables that are not auxiliary, if they have any."""
    names = variable_names(stage)
    return names and names[: len(names) - stage.n_auxiliary]


def _check_first(stage: Stage, index: int) -> None:
    if index == 0 and (stage.T is not None or stage.c is not None or stage.random):
        raise InputError(
            "the first decision comes before all else, so it takes no random, and no T or c "
            "without an initial_state."
        )


def _as_second_stage(stage: Stage, before: Stage | None) -> TwoStageProblem:
    """Return the two-stage problem of a stage and the decision before it, for its checks.

    That class needs a first decision, a row and a random entry. Each gets a harmless stand-in.
    """
    if np.ndim(stage.q) != 1 and not is_labelled(stage.q):
        raise InputError(f"q must be a vector, got shape {np.shape(stage.q)}.")
    if (stage.W is None) != (stage.h is None) or (stage.h is None and stage.T is not None):
        raise InputError("W and h must be given together, and T needs both.")
    n_previous = len(before.q) if before else 1
    h = [0.0] if stage.h is None else _labelled(stage.h, stage.constraint_names, "h")
    n_rows = len(h) if is_labelled(h) else np.size(h)
    integrality = stage.recourse_integrality
    return TwoStageProblem(
        None,
        c=np.zeros(n_previous) if stage.c is None else stage.c,
        q=_labelled(stage.q, stage.variable_names, "q"),
        T=sparse.csr_array((n_rows, n_previous)) if stage.T is None else stage.T,
        W=sparse.csr_array((1, len(stage.q))) if stage.W is None else stage.W,
        h=h,
        random=stage.random or [RandomEntry("offset", None, 0, factor=0.0, shift=stage.offset)],
        row_sense=stage.row_sense,
        recourse_bounds=stage.bounds if stage.recourse_bounds is None else stage.recourse_bounds,
        recourse_integrality=stage.integrality if integrality is None else integrality,
        offset=stage.offset,
        variable_names=variable_names(before) if before else None,
    )


def _labelled(values: Any, names: Any, what: str) -> Any:
    """Return a vector in the order of `names` and with those labels, which others then follow."""
    if names is None:
        return values
    names = [str(name) for name in names]
    if len(names) != len(values):
        raise InputError(f"{what} has {len(values)} entries, and there are {len(names)} names.")
    return pd.Series(Axis(names).align(values, what), index=names)


def _as_one_matrix(
    stage: Stage, data: TwoStageMatrices, n_previous: int, width: int
) -> StageMatrices:
    """Return [[T, W, -h], [c, q, offset]], which acts on (previous decision, decision, 1)."""
    n_rows = len(data.h)
    n_variables = len(data.q)
    constant = n_previous + n_variables
    # A stage in which nothing is random has its offset in the entry that stands in for `random`.
    offset = data.offset if stage.random else data.random["offset"].shifts[0]
    blocks = [
        data.T,
        (data.W[0], n_previous + data.W[1], data.W[2]),
        (np.arange(n_rows), np.full(n_rows, constant), -data.h),
        (np.full(n_variables, n_rows), n_previous + np.arange(n_variables), data.q),
        (np.full(n_previous, n_rows), np.arange(n_previous), data.c[:n_previous]),
        ([n_rows], [constant], [offset]),
    ]
    rows, columns, values = (np.concatenate(part) for part in zip(*blocks, strict=True))
    fixed = sparse.coo_array((values, (rows, columns)), shape=(n_rows + 1, constant + 1))
    fixed.eliminate_zeros()

    random = _random_entries(data, n_previous)
    if not stage.random:
        random = Placement(*(part[:0] for part in random))
    _check_width(stage, random, width)
    names = variable_names(stage) or [f"x[{index}]" for index in range(n_variables)]
    return StageMatrices(
        fixed=fixed,
        random=random,
        n_observed=width,
        row_lower=data.row_slack[0],
        row_upper=data.row_slack[1],
        lower=data.lower,
        upper=data.upper,
        integer=data.integer,
        units=np.ones(n_variables),
        row_factors=np.ones(n_rows),
        variable_names=names,
        row_names=_row_names(stage, data, names),
        n_auxiliary=stage.n_auxiliary,
    )


def _random_entries(data: TwoStageMatrices, n_previous: int) -> Placement:
    """Return the random entries of all parts, at their places in the one matrix."""
    cost_row = len(data.h)
    constant = n_previous + len(data.q)
    T, W, h, c, q, offset = (data.random[part] for part in ("T", "W", "h", "c", "q", "offset"))
    # A vector's entries have their index in `rows`, and 0 in `columns`.
    parts = [
        T,
        W._replace(columns=n_previous + W.columns),
        h._replace(columns=constant + h.columns, factors=-h.factors, shifts=-h.shifts),
        c._replace(rows=cost_row + c.columns, columns=c.rows),
        q._replace(rows=cost_row + q.columns, columns=n_previous + q.rows),
        offset._replace(rows=cost_row + offset.rows, columns=constant + offset.columns),
    ]
    return Placement(*(np.concatenate(field) for field in zip(*parts, strict=True)))


def _check_width(stage: Stage, random: Placement, width: int) -> None:
    used = 1 + int(random.sources.max(initial=-1))
    # Entries that name their column may leave some out, and a tree may hold mere signals.
    names_columns = any(isinstance(item, RandomEntry) for item in stage.random or ())
    may_skip_columns = names_columns or stage.distribution is None
    if width < used or (width > used and not may_skip_columns):
        raise InputError(f"random places {used} columns, and the distribution has {width}.")


def _row_names(stage: Stage, data: TwoStageMatrices, variables: list[str]) -> list[str]:
    """Return the names of the given rows, and of those that stand for random bounds."""
    given = labels_of(stage.h) if stage.constraint_names is None else stage.constraint_names
    n_given = 1 if stage.h is None else len(stage.h) if is_labelled(stage.h) else np.size(stage.h)
    names = [f"h[{row}]" for row in range(n_given)] if given is None else list(map(str, given))
    rows, columns, _ = data.W
    return names + [f"that bounds {variables[column]}" for column in columns[rows >= n_given]]
