"""Join a stage whose state has names to the decision that comes before it."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems._constraints import as_vector
from riskgap.problems._random_entries import RandomEntry
from riskgap.problems.multistage._stage import Stage

_NAMES_SHOWN = 8


def linked(stage: Stage, earlier_names: list[str] | None, is_first: bool) -> Stage:
    """Return the stage with T, c and `random` on the whole decision before it."""
    if stage.state_names is None:
        return _at_initial_state(stage) if is_first and stage.initial_state is not None else stage
    if is_first or not len(stage.state_names):
        return _at_initial_state(stage)
    earlier_names = earlier_names or []
    position = {name: index for index, name in enumerate(earlier_names)}
    if missing := [name for name in stage.state_names if name not in position]:
        raise InputError(
            f"its state {missing[0]} is no variable of the stage before, whose names begin "
            f"{earlier_names[:_NAMES_SHOWN]}. Variables are matched by name and shape."
        )
    columns = np.array([position[name] for name in stage.state_names])
    selection = sparse.eye_array(len(earlier_names), format="csr")[columns]
    return replace(
        stage,
        T=None if stage.T is None else stage.T @ selection,
        c=None if stage.c is None else stage.c @ selection,
        random=[_moved(entry, k, columns) for k, entry in enumerate(stage.random or ())],
    )


def _at_initial_state(stage: Stage) -> Stage:
    """Return the stage with the terms of its state as constants."""
    has_state = stage.state_names is None or len(stage.state_names) > 0
    if stage.initial_state is None and has_state:
        raise InputError(
            f"no stage comes before it, so its state {stage.state_names[0]} needs a value. Give "
            "one to each Parameter in previous."
        )
    state = as_vector(stage.initial_state if has_state else [], "initial_state")
    for name, terms in (("T", stage.T), ("c", stage.c)):
        if terms is not None and np.shape(terms)[-1:] != state.shape:
            raise InputError(
                f"initial_state has {len(state)} values, and {name} has shape {np.shape(terms)}."
            )
    return replace(
        stage,
        T=None,
        c=None,
        h=stage.h if stage.T is None else stage.h - stage.T @ state,
        offset=stage.offset if stage.c is None else stage.offset + stage.c @ state,
    )


def _moved(item: Any, column: int, columns: Array) -> RandomEntry:
    """Return an item of `random` with its place in the state as a place in the decision."""
    entry = item if isinstance(item, RandomEntry) else RandomEntry(item[0], item[1:], column)
    if entry.part not in ("T", "c"):
        return entry
    *row, state = np.ravel(entry.index)
    return entry._replace(index=(*row, columns[state]))
