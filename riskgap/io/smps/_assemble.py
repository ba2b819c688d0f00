"""Turn the content of the three files into the arguments of `TwoStageProblem`."""

from typing import Any

import numpy as np
from scipy import sparse

from riskgap.io.smps._lines import Source
from riskgap.io.smps._model import Core
from riskgap.io.smps._pieces import (
    Constraint,
    add_switches,
    bounds_of,
    columns_of,
    constraints_of,
    integrality_of,
    left_sides,
    matrix_of,
    random_entries,
    right_sides,
    stays_random,
)
from riskgap.io.smps._time import Stages
from riskgap.io.smps._variables import Element
from riskgap.problems import RandomEntry


def assemble(core: Core, stages: Stages, elements: list[Element], stoch: Source) -> dict[str, Any]:
    """Return the problem's arguments. This changes `core` and `stages`."""
    elements = [element for element in elements if stays_random(element, core, stages, stoch)]
    add_switches(core, stages)
    # A problem needs a second-stage row. Failing one, the matrix's spare row gives 0 >= 0.
    recourse = constraints_of(core, stages, 1) or [Constraint(len(core.rows), ">=", 0.0)]
    matrix = matrix_of(core)
    offset = 0.0 - core.value(("rhs", core.objective, -1))
    # A problem needs a random entry too. Failing one, the offset stands in, with the factor 0.
    fixed_offset = RandomEntry("offset", None, column=0, factor=0.0, shift=offset)
    return {
        **_first_stage(core, stages, matrix),
        **_second_stage(core, stages, matrix, recourse),
        "random": random_entries(elements, core, stages, 1, recourse) or [fixed_offset],
        "offset": offset,
        "sense": core.sense,
    }


def _first_stage(core: Core, stages: Stages, matrix: sparse.csr_array) -> dict[str, Any]:
    columns = columns_of(stages, 0)
    constraints = constraints_of(core, stages, 0)
    inequalities = [constraint for constraint in constraints if constraint.sense != "=="]
    equations = [constraint for constraint in constraints if constraint.sense == "=="]
    row_names = list(core.rows)
    column_names = list(core.columns)
    arguments = {
        "c": matrix[[core.objective]].toarray()[0, columns],
        "bounds": bounds_of(core, columns),
        "integrality": integrality_of(core, columns),
        "variable_names": [column_names[column] for column in columns],
        "constraint_names": [row_names[constraint.row] for constraint in inequalities + equations],
    }
    if inequalities:
        signs = np.array([1.0 if constraint.sense == "<=" else -1.0 for constraint in inequalities])
        arguments["A_ub"] = sparse.diags_array(signs) @ left_sides(matrix, inequalities, columns)
        arguments["b_ub"] = signs * right_sides(core, inequalities)
    if equations:
        arguments["A_eq"] = left_sides(matrix, equations, columns)
        arguments["b_eq"] = right_sides(core, equations)
    return arguments


def _second_stage(
    core: Core, stages: Stages, matrix: sparse.csr_array, recourse: list[Constraint]
) -> dict[str, Any]:
    columns = columns_of(stages, 1)
    return {
        "q": matrix[[core.objective]].toarray()[0, columns],
        "T": left_sides(matrix, recourse, columns_of(stages, 0)),
        "W": left_sides(matrix, recourse, columns),
        "h": right_sides(core, recourse),
        "row_sense": [constraint.sense for constraint in recourse],
        "recourse_bounds": bounds_of(core, columns),
        "recourse_integrality": integrality_of(core, columns),
    }
