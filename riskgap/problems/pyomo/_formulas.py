"""Coefficients that depend on random Params, computed for a whole sample at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from riskgap._extras import import_extra
from riskgap._typing import Array
from riskgap.exceptions import InputError


def _of_all(operation: np.ufunc) -> Callable[..., Array]:
    return lambda *operands: reduce(operation, operands)


# The keys are the names that Pyomo gives to the nodes of an expression.
_OPERATIONS: dict[str, Callable[..., Array]] = {
    "sum": _of_all(np.add),
    "max": _of_all(np.maximum),
    "min": _of_all(np.minimum),
    "prod": np.multiply,
    "mon": np.multiply,
    "div": np.divide,
    "pow": np.power,
    "neg": np.negative,
    "Expr_if": np.where,
    "<": np.less,
    "<=": np.less_equal,
    "==": np.equal,
}
_OPERATIONS |= {
    name: getattr(np, name)
    for name in ("abs", "ceil", "floor", "exp", "log", "log10", "sqrt")
    + ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}
_OPERATIONS |= {
    f"a{name}": getattr(np, f"arc{name}") for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")
}


@dataclass(frozen=True)
class Formula:
    """An operation on numbers and other formulas, which needs no Pyomo to be computed.

    The operation "column" stands for a random Param. Its operand is that Param's column in the
    scenarios.
    """

    operation: str
    operands: tuple[Any, ...]

    def __call__(self, scenarios: Array) -> Array:
        """Return the formula's value in each scenario."""
        if self.operation == "column":
            return scenarios[:, self.operands[0]]
        values = [part(scenarios) if isinstance(part, Formula) else part for part in self.operands]
        return _OPERATIONS[self.operation](*values)


class NonlinearError(Exception):
    """An expression is not a sum of variables with coefficients that are free of variables."""


class Translator:
    """Turns a Pyomo expression without free variables into a number or a `Formula`.

    Attributes
    ----------
    random_params : list of Param
        One for each column of a scenario.
    used : set of int
        The columns of the random Params that it has met.
    """

    def __init__(self, random_params: Sequence[Any]) -> None:
        self._expressions = import_extra("pyomo.core.expr", "pyomo", "PyomoProblem")
        self._columns = {id(param): column for column, param in enumerate(random_params)}
        self.random_params = random_params
        self.used: set[int] = set()

    def __call__(self, node: Any) -> float | Formula:
        if not hasattr(node, "is_expression_type"):
            return float(node)
        if id(node) in self._columns:
            self.used.add(self._columns[id(node)])
            return Formula("column", (self._columns[id(node)],))
        if node.is_variable_type() and not node.fixed:
            raise NonlinearError
        if not node.is_expression_type():
            return self._value(node)
        if node.is_named_expression_type():
            return self(node.expr)
        operands = tuple(self(operand) for operand in self._operands(node))
        if not any(isinstance(operand, Formula) for operand in operands):
            return self._value(node)
        return Formula(self._operation(node), operands)

    def with_conditions_as_data(self, expression: Any) -> Any:
        """Mark each `Expr_if` that holds no free variable as data. Pyomo calls it nonlinear."""
        pyomo = self._expressions
        marked = {}
        nodes = [expression]
        while nodes:
            node = nodes.pop()
            is_condition = isinstance(node, pyomo.Expr_ifExpression)
            if is_condition and not list(pyomo.identify_variables(node, include_fixed=False)):
                marked[id(node)] = pyomo.NPV_Expr_ifExpression(node.args)
            else:
                nodes.extend(getattr(node, "args", ()))
        return pyomo.replace_expressions(expression, marked) if marked else expression

    def _operands(self, node: Any) -> list[Any]:
        """Return a node's arguments. Nested sums count as one, or a long one would be too deep."""
        if not isinstance(node, self._expressions.SumExpression):
            return list(node.args)
        terms = []
        waiting = [node]
        while waiting:
            term = waiting.pop()
            if isinstance(term, self._expressions.SumExpression):
                waiting.extend(reversed(term.args))
            else:
                terms.append(term)
        return terms

    def _value(self, node: Any) -> float:
        try:
            return float(node())
        except (TypeError, ValueError) as error:
            raise InputError(f"{node} has no value. Give it one, or list it as random.") from error

    def _operation(self, node: Any) -> str:
        if isinstance(node, self._expressions.InequalityExpression):
            return "<" if node.strict else "<="
        if isinstance(node, self._expressions.EqualityExpression):
            return "=="
        is_arithmetic = isinstance(node, self._expressions.NumericExpression)
        is_external = isinstance(node, self._expressions.ExternalFunctionExpression)
        if is_external or not is_arithmetic or node.getname() not in _OPERATIONS:
            raise InputError(
                f"riskgap cannot compute {node} for a sample. Make its result a random Param "
                "of its own, and compute that in the Param's distribution."
            )
        return node.getname()
