"""Read the coefficients of a linear two-stage Pyomo model."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from riskgap._extras import import_extra
from riskgap.exceptions import InputError
from riskgap.problems.pyomo._formulas import Formula, Translator

# HiGHS takes a limit of this size for no limit.
_INFINITE = 1e20
# A constraint without variables may be off by this much.
_ROUNDING = 1e-9
# Components that restrict nothing by themselves. Any other kind would be dropped in silence.
_PASSIVE = {"Block", "Var", "BooleanVar", "Param", "Set", "SetOf", "RangeSet", "ContinuousSet"}
_PASSIVE |= {"Expression", "Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Port"}

# A float, or a `Formula` where the coefficient depends on random Params.
Coefficient = Any


class Row(NamedTuple):
    """A constraint on first-stage variables only. `terms` pairs their places with coefficients."""

    name: str
    sense: str
    terms: tuple[tuple[int, Coefficient], ...]
    limit: Coefficient

    def coefficients(self) -> list[Coefficient]:
        """Return the limit and the coefficient of each term."""
        return [self.limit, *(value for _, value in self.terms)]


class Column(NamedTuple):
    """A recourse variable. One whose kind changes between scenarios is a column for each kind."""

    name: str
    integer: bool
    has_lower: bool
    has_upper: bool


class ModelData(NamedTuple):
    """A model, stated as a minimisation.

    Attributes
    ----------
    sense : {"min", "max"}
        The sense that the model was written in.
    names, integer, bounds : list
        The name, the integrality and the bounds of each first-stage variable.
    rows : list of Row
        The constraints on first-stage variables only.
    entries : dict
        The objective and the second stage, in the letters of `TwoStageProblem`. The keys are
        ("offset",), ("c", j), ("q", column), ("lower", column), ("upper", column), ("h", row),
        ("T", row, j) and ("W", row, column), where j is the place of a first-stage variable and
        a row is a name and a sense. An entry that is absent is 0.
    """

    sense: str
    names: list[str]
    integer: list[bool]
    bounds: list[tuple[Coefficient, Coefficient]]
    rows: list[Row]
    entries: dict[tuple, Coefficient]


class _Linear(NamedTuple):
    """A linear expression, with its terms sorted by stage."""

    constant: Any
    first_stage: list[tuple[int, Any]]
    recourse: list[tuple[Column, Any]]


def read_model(
    model: Any, first_stage: Sequence[Any], translator: Translator | None = None
) -> ModelData:
    """Return the data of a model whose first-stage variables are `first_stage`.

    Every Param counts at its present value, unless `translator` is given. A coefficient that
    depends on one of its random Params then becomes a `Formula`.

    An error's message continues a sentence that names the model.
    """
    return _Reader(first_stage, translator).read(model)


class _Reader:
    """Collects the entries of one model."""

    def __init__(self, first_stage: Sequence[Any], translator: Translator | None) -> None:
        self._expand = import_extra("pyomo.repn", "pyomo", "PyomoProblem").generate_standard_repn
        self._translator = translator
        self._use_values = translator is None
        self._coefficient: Callable[[Any], Coefficient] = translator or float
        self._first_stage = first_stage
        self._places = {id(variable): j for j, variable in enumerate(first_stage)}
        self._columns: dict[int, Column] = {}
        self._rows: list[Row] = []
        self._entries: dict[tuple, Coefficient] = {}

    def read(self, model: Any) -> ModelData:
        objective, constraints = _active_parts(model)
        self._read_objective(objective)
        for constraint in constraints:
            self._read_constraint(constraint)
        if len(set(self._columns.values())) < len(self._columns):
            raise InputError("two of its variables have one name, as when one is of another model.")
        data = ModelData(
            sense="min" if objective.is_minimizing() else "max",
            names=[variable.name for variable in self._first_stage],
            integer=[_is_integer(variable) for variable in self._first_stage],
            bounds=[self._bounds(variable) for variable in self._first_stage],
            rows=self._rows,
            entries=self._entries,
        )
        _check_numbers(data)
        return data

    def _read_objective(self, objective: Any) -> None:
        sign = 1.0 if objective.is_minimizing() else -1.0
        linear = self._split(objective.expr, objective)
        self._entries["offset",] = self._coefficient(sign * linear.constant)
        for j, value in linear.first_stage:
            self._entries["c", j] = self._coefficient(sign * value)
        for column, value in linear.recourse:
            self._entries["q", column] = self._coefficient(sign * value)

    def _read_constraint(self, constraint: Any) -> None:
        lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=self._use_values)
        linear = self._split(body, constraint)
        name = constraint.name
        terms = [(j, self._coefficient(value)) for j, value in linear.first_stage]
        for sense, side in self._sides(lower, upper):
            limit = self._coefficient(side - linear.constant)
            if linear.recourse:
                row = name, sense
                self._entries["h", row] = limit
                for j, value in terms:
                    self._entries["T", row, j] = value
                for column, value in linear.recourse:
                    self._entries["W", row, column] = self._coefficient(value)
            elif terms or not _holds(self._coefficient(linear.constant), sense, limit):
                self._rows.append(Row(name, sense, tuple(sorted(terms)), limit))

    def _split(self, expression: Any, owner: Any) -> _Linear:
        """Expand the expression of the objective or constraint `owner`."""
        if self._translator is not None:
            expression = self._translator.with_conditions_as_data(expression)
        form = self._expand(expression, compute_values=self._use_values, quadratic=False)
        if form.nonlinear_expr is not None:
            raise InputError(
                f"{owner.name} is nonlinear, and PyomoProblem takes linear models only. "
                "ConvexProblem takes a convex one."
            )
        linear = _Linear(form.constant, [], [])
        for variable, value in zip(form.linear_vars, form.linear_coefs, strict=True):
            if self._use_values and not value:
                continue
            if id(variable) in self._places:
                linear.first_stage.append((self._places[id(variable)], value))
            else:
                linear.recourse.append((self._column(variable), value))
        return linear

    def _column(self, variable: Any) -> Column:
        """Return the column of a recourse variable. The first call records its bounds."""
        if id(variable) in self._columns:
            return self._columns[id(variable)]
        lower, upper = self._bounds(variable)
        column = Column(variable.name, _is_integer(variable), lower != -math.inf, upper != math.inf)
        if column.has_lower:
            self._entries["lower", column] = lower
        if column.has_upper:
            self._entries["upper", column] = upper
        self._columns[id(variable)] = column
        return column

    def _bounds(self, variable: Any) -> tuple[Coefficient, Coefficient]:
        if variable.fixed:
            if variable.value is None:
                raise InputError(f"{variable.name} is fixed, and has no value.")
            return float(variable.value), float(variable.value)
        if self._use_values:
            return self._limits(*variable.bounds)
        return self._limits(variable.lower, variable.upper)

    def _sides(self, lower: Any, upper: Any) -> Iterator[tuple[str, Any]]:
        """Yield the sense and the limit of each side that a constraint has."""
        low, high = self._limits(lower, upper)
        if low == high:
            yield "==", lower
            return
        if low != -math.inf:
            yield ">=", lower
        if high != math.inf:
            yield "<=", upper

    def _limits(self, lower: Any, upper: Any) -> tuple[Coefficient, Coefficient]:
        """Return a lower and an upper limit. One that is missing or huge becomes infinite."""
        low = -math.inf if lower is None else self._coefficient(lower)
        high = math.inf if upper is None else self._coefficient(upper)
        if isinstance(low, float) and low <= -_INFINITE:
            low = -math.inf
        if isinstance(high, float) and high >= _INFINITE:
            high = math.inf
        return low, high


def _active_parts(model: Any) -> tuple[Any, list[Any]]:
    """Return the objective and the constraints."""
    found: dict[str, dict[int, Any]] = {"Objective": {}, "Constraint": {}}
    for component in model.component_objects(active=True):
        kind = component.ctype.__name__
        if kind in _PASSIVE:
            continue
        # By identity, because a Reference lists the same items again.
        active = {id(item): item for item in component.values() if item.active}
        if kind in found:
            found[kind] |= active
        elif active:
            raise InputError(
                f"{component.name} is a {kind}. Only linear constraints can be read: "
                "reformulate it, for instance by one of Pyomo's transformations."
            )
    objectives = list(found["Objective"].values())
    if len(objectives) != 1:
        raise InputError(f"it must have one active objective, and has {len(objectives)}.")
    return objectives[0], list(found["Constraint"].values())


def _is_integer(variable: Any) -> bool:
    if variable.is_continuous():
        return False
    if not variable.is_integer():
        raise InputError(f"the domain of {variable.name} is no range of reals or of integers.")
    return True


def _holds(constant: Coefficient, sense: str, slack: Coefficient) -> bool:
    """Return whether a constraint without variables is true. Its limit is `constant + slack`."""
    if isinstance(constant, Formula) or isinstance(slack, Formula):
        return False
    if abs(slack) <= _ROUNDING * max(abs(constant), 1):
        return True
    return sense == ("<=" if slack > 0 else ">=")


def _check_numbers(data: ModelData) -> None:
    values = list(data.entries.values())
    for row in data.rows:
        values += row.coefficients()
    if not math.isfinite(sum(value for value in values if isinstance(value, float))):
        raise InputError("it has a coefficient that is NaN or infinite.")
    for name, (lower, upper) in zip(data.names, data.bounds, strict=True):
        if isinstance(lower, float) and isinstance(upper, float) and not lower <= upper:
            raise InputError(f"{name} has bounds that cross, {lower:g} and {upper:g}.")
