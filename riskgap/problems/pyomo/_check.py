"""Compare the data that were read from a model with Pyomo's own evaluation of that model.

Every variable gets a random value. The objective, and the amount by which each limit is exceeded,
are then computed twice: from the data, and by Pyomo. Two different linear functions hardly ever
agree at a random point, so this finds a misreading without knowing what kind of term caused it.
"""

import math
import random
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.pyomo._data import INFINITE, Coefficient, ModelData, Row
from riskgap.problems.pyomo._formulas import Formula

# Relative to the sizes of the terms. Pyomo computes in single precision if the user's tables do.
_TOLERANCE = 1e-6
_OBJECTIVE = ("", "objective")


class Parts(NamedTuple):
    """The Pyomo components behind a `ModelData`.

    Attributes
    ----------
    objective : Objective
    constraints : dict of Constraint, by name
    columns : dict of Var
        By the place of a first-stage variable, or by the `Column` of a recourse variable.
    variables : list of Var
        All those of the model, since a misreading can lose one.
    idle_rows : list of Row
        The rows that the data leave out, because they were read as true and free of variables.
    """

    objective: Any
    constraints: dict[str, Any]
    columns: dict[Any, Any]
    variables: list[Any]
    idle_rows: list[Row]


@contextmanager
def values_replaced(items: Sequence[Any], values: Sequence[Any] | Array) -> Iterator[None]:
    """Give single Vars or Params other values for a while."""
    # Setting `value` would run the user's checks, log warnings and mark a variable as fresh.
    before = [item._value for item in items]
    try:
        for item, value in zip(items, values, strict=True):
            item._value = value
        yield
    finally:
        for item, value in zip(items, before, strict=True):
            item._value = value


def check_reading(
    data: ModelData,
    parts: Parts,
    params: Sequence[Any] = (),
    scenario: Sequence[float] | Array = (),
    seed: int = 0,
) -> None:
    """Raise `InputError` for a component that differs when `params` have the values `scenario`."""
    free = [each for each in (*parts.variables, *parts.columns.values()) if not each.fixed]
    rng = random.Random(seed)
    point = [rng.uniform(1, 9) for _ in free]
    values = np.array(scenario, dtype=float)
    with (
        values_replaced([*free, *params], [*point, *values.tolist()]),
        np.errstate(all="ignore"),
    ):
        terms = _terms_of_data(data, parts, values[None])
        sign = 1 if data.sense == "min" else -1
        _compare(parts.objective, [sign * _evaluate(parts.objective.expr)], terms[_OBJECTIVE])
        for name, constraint in parts.constraints.items():
            _compare_constraint(name, constraint, terms)
        for variable, side, formula in _random_bounds(data, parts.columns):
            bound = _evaluate(getattr(variable, side))
            _compare(variable, [bound], [_number(formula, values[None])])


def _terms_of_data(data: ModelData, parts: Parts, scenario: Array) -> dict[tuple, list[float]]:
    """Return the terms of the objective, and those of each row with its limit taken across."""
    point = {column: variable.value for column, variable in parts.columns.items()}
    terms: dict[tuple, list[float]] = defaultdict(list)
    for key, coefficient in data.entries.items():
        part, number = key[0], _number(coefficient, scenario)
        if part in ("T", "W"):
            terms[key[1]].append(number * point[key[2]])
        elif part == "h":
            terms[key[1]].append(-number)
        elif part in ("c", "q"):
            terms[_OBJECTIVE].append(number * point[key[1]])
        elif part == "offset":
            terms[_OBJECTIVE].append(number)
    for row in data.rows + parts.idle_rows:
        own = [_number(coefficient, scenario) * point[j] for j, coefficient in row.terms]
        terms[row.name, row.sense] = [*own, -_number(row.limit, scenario)]
    return terms


def _random_bounds(data: ModelData, columns: Mapping[Any, Any]) -> list[tuple[Any, str, Formula]]:
    """Return the variable, the side and the formula of each bound that depends on Params."""
    sides = ("lower", "upper")
    bounds = {key: bound for key, bound in data.entries.items() if key[0] in sides}
    for j, (lower, upper) in enumerate(data.bounds):
        bounds |= {("lower", j): lower, ("upper", j): upper}
    return [
        (columns[column], side, bound)
        for (side, column), bound in bounds.items()
        if isinstance(bound, Formula)
    ]


def _compare_constraint(name: str, constraint: Any, terms: Mapping[tuple, list[float]]) -> None:
    lower, body, upper = constraint.to_bounded_expression()
    level = _evaluate(body)
    for sense, side in ((">=", lower), ("<=", upper)):
        limit = INFINITE if side is None else _evaluate(side)
        read = terms.get((name, sense)) or terms.get((name, "=="))
        if read or abs(limit) < INFINITE:
            _compare(constraint, [level, -limit], read or [math.inf])


def _compare(component: Any, expected: list[float], read: list[float]) -> None:
    """Raise `InputError` if two sums differ.

    A NaN shows nothing. A scenario that makes a coefficient undefined is refused when it is used.
    """
    size = 1 + sum(abs(term) for term in (*expected, *read) if math.isfinite(term))
    if abs(sum(expected) - sum(read)) > _TOLERANCE * size:
        raise InputError(
            f"{component.name} was not read as it is written. At a trial point Pyomo computes "
            f"{sum(expected):.8g} for it, and its linear form gives {sum(read):.8g}. Write it as a "
            "plain sum of variables times coefficients."
        )


def _number(coefficient: Coefficient, scenario: Array) -> float:
    return float(coefficient(scenario)[0]) if isinstance(coefficient, Formula) else coefficient


def _evaluate(expression: Any) -> float:
    """Return Pyomo's value of an expression or a number, or NaN where it has none."""
    try:
        return float(expression() if callable(expression) else expression)
    except (ValueError, TypeError, ArithmeticError):
        return math.nan
