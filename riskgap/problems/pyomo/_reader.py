"""Read the coefficients of a linear two-stage Pyomo model."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from riskgap._extras import import_extra
from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems.pyomo._check import Parts, check_reading
from riskgap.problems.pyomo._data import INFINITE, Coefficient, Column, ModelData, Row
from riskgap.problems.pyomo._formulas import Formula, NonlinearError, Translator

# A constraint without variables may be off by this much.
_ROUNDING = 1e-9
# A variable may be fixed this far outside its domain, as at the value that a solver gave it.
_SOLVER_ERROR = 1e-6
# Components that restrict nothing by themselves. Any other kind would be dropped in silence.
_PASSIVE = {"Block", "Var", "BooleanVar", "Param", "Set", "SetOf", "RangeSet", "ContinuousSet"}
_PASSIVE |= {"Expression", "Suffix", "BuildAction", "BuildCheck", "ExternalFunction", "Port"}


class _Linear(NamedTuple):
    """A linear expression, with its terms sorted by stage."""

    constant: Any
    first_stage: list[tuple[int, Any]]
    recourse: list[tuple[Column, Any]]


def read_model(model: Any, first_stage: Sequence[Any]) -> ModelData:
    """Return the data of a model, with every Param at its present value.

    An error's message continues a sentence that names the model.
    """
    data, parts = _Reader(first_stage, None).read(model)
    check_reading(data, parts)
    return data


def read_random_model(
    model: Any, first_stage: Sequence[Any], translator: Translator, scenarios: Array
) -> ModelData:
    """Return the data of a model, with a `Formula` wherever they depend on random Params.

    They are checked in each of `scenarios`. Errors are as for `read_model`.
    """
    data, parts = _Reader(first_stage, translator).read(model)
    for seed, scenario in enumerate(scenarios):
        check_reading(data, parts, translator.random_params, scenario, seed)
    return data


class _Reader:
    """Collects the entries of one model."""

    def __init__(self, first_stage: Sequence[Any], translator: Translator | None) -> None:
        self._expand = import_extra("pyomo.repn", "pyomo", "PyomoProblem").generate_standard_repn
        self._pyomo = import_extra("pyomo.environ", "pyomo", "PyomoProblem")
        self._translator = translator
        self._use_values = translator is None
        self._coefficient: Callable[[Any], Coefficient] = translator or float
        self._first_stage = first_stage
        self._places = {id(variable): j for j, variable in enumerate(first_stage)}
        self._columns: dict[int, Column] = {}
        self._recourse: dict[Any, Any] = {}
        self._rows: list[Row] = []
        self._idle_rows: list[Row] = []
        self._entries: dict[tuple, Coefficient] = {}

    def read(self, model: Any) -> tuple[ModelData, Parts]:
        """Return the model's data, and the parts of the model that they stand for."""
        objective, constraints = _active_parts(model)
        name = objective.name
        try:
            self._read_objective(objective)
            for name, constraint in constraints.items():
                self._read_constraint(name, *constraint.to_bounded_expression(self._use_values))
        except NonlinearError:
            raise InputError(
                f"{name} is nonlinear, or has variables inside an Expr_if. PyomoProblem takes "
                "linear models only, and ConvexProblem takes a convex one."
            ) from None
        variables = list(model.component_data_objects(self._pyomo.Var))
        for variable in variables:
            self._read_domain(variable)
        if len(set(self._columns.values())) < len(self._columns):
            raise InputError("two of its variables have one name, as when one is of another model.")
        data = ModelData(
            sense="min" if objective.is_minimizing() else "max",
            names=[variable.name for variable in self._first_stage],
            integer=[_is_integer(variable) for variable in self._first_stage],
            bounds=[self._decision_bounds(variable) for variable in self._first_stage],
            rows=self._rows,
            entries=self._entries,
        )
        _check_numbers(data)
        columns = dict(enumerate(self._first_stage)) | self._recourse
        return data, Parts(objective, constraints, columns, variables, self._idle_rows)

    def _read_objective(self, objective: Any) -> None:
        sign = 1.0 if objective.is_minimizing() else -1.0
        linear = self._split(objective.expr)
        self._entries["offset",] = self._coefficient(sign * linear.constant)
        for j, value in linear.first_stage:
            self._entries["c", j] = self._coefficient(sign * value)
        for column, value in linear.recourse:
            self._entries["q", column] = self._coefficient(sign * value)

    def _read_constraint(self, name: str, lower: Any, body: Any, upper: Any) -> None:
        linear = self._split(body)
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
            else:
                self._idle_rows.append(Row(name, sense, (), limit))

    def _read_domain(self, variable: Any) -> None:
        """Make sure that a variable can take a value, even if it is fixed or nothing uses it."""
        is_read = id(variable) in self._columns or id(variable) in self._places
        if variable.fixed:
            if variable.value is None:
                return
        elif is_read or not _is_on_active_block(variable):
            return
        lower, upper = self._bounds(variable)
        if not isinstance(lower, Formula) and not isinstance(upper, Formula):
            _check_domain(variable, lower, upper)
        elif variable.fixed:
            _check_domain(variable, -math.inf, math.inf)
            self._read_constraint(variable.name, variable.lower, variable.value, variable.upper)
        else:
            self._entries["q", self._column(variable)] = 0.0

    def _split(self, expression: Any) -> _Linear:
        """Expand the expression of an objective or a constraint."""
        if self._translator is not None:
            expression = self._translator.with_conditions_as_data(expression)
        form = self._expand(expression, compute_values=self._use_values, quadratic=False)
        if form.nonlinear_expr is not None:
            raise NonlinearError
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
        self._recourse[column] = variable
        return column

    def _decision_bounds(self, variable: Any) -> tuple[Coefficient, Coefficient]:
        if not variable.fixed:
            return self._bounds(variable)
        if variable.value is None:
            raise InputError(f"{variable.name} is fixed, and has no value.")
        return float(variable.value), float(variable.value)

    def _bounds(self, variable: Any) -> tuple[Coefficient, Coefficient]:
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
        if isinstance(low, float) and low <= -INFINITE:
            low = -math.inf
        if isinstance(high, float) and high >= INFINITE:
            high = math.inf
        return low, high


def _active_parts(model: Any) -> tuple[Any, dict[str, Any]]:
    """Return the objective, and the constraints by name."""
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
    constraints = {constraint.name: constraint for constraint in found["Constraint"].values()}
    if len(constraints) < len(found["Constraint"]):
        raise InputError("two of its constraints have one name, as when one is of another model.")
    return objectives[0], constraints


def _is_on_active_block(variable: Any) -> bool:
    block = variable.parent_block()
    while block is not None and block.active:
        block = block.parent_block()
    return block is None


def _check_domain(variable: Any, lower: float, upper: float) -> None:
    """Raise `InfeasibleError` if a fixed or unused variable has no value that it may take."""
    least = max(lower, variable.value) if variable.fixed else lower
    most = min(upper, variable.value) if variable.fixed else upper
    if variable.is_integer():
        is_empty = np.ceil(least - _SOLVER_ERROR) > np.floor(most + _SOLVER_ERROR)
    else:
        is_empty = least - most > _SOLVER_ERROR * max(abs(most), 1)
    if is_empty:
        fault = f"is fixed at {variable.value:g}, and " if variable.fixed else ""
        kind = "an integer" if variable.is_integer() else "a number"
        raise InfeasibleError(f"{variable.name} {fault}must be {kind} from {lower:g} to {upper:g}.")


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
            raise InfeasibleError(f"{name} has bounds that cross, {lower:g} and {upper:g}.")
