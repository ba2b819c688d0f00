"""Copy and evaluate cvxpy's expression trees without changing them."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.add_expr import AddExpression
from cvxpy.atoms.affine.unary_operators import NegExpression

from riskgap._typing import Array


def substitute(items: Iterable[Any], pairs: Iterable[tuple[Any, Any]]) -> list[Any]:
    """Return copies of expressions or constraints, with each (leaf, replacement) applied.

    Leaves are told apart by identity. Their cvxpy ids may clash once they have been unpickled.
    """
    copies = {id(leaf): replacement for leaf, replacement in pairs}

    def copy(node: Any) -> Any:
        if node.args and id(node) not in copies:
            copies[id(node)] = with_arguments(node, [copy(part) for part in node.args], copy)
        return copies.get(id(node), node)

    return [copy(item) for item in items]


def with_arguments(node: Any, arguments: list[Any], change: Callable[[Any], Any]) -> Any:
    """Return a node with other arguments. `change` is applied to Parameters that it holds aside."""
    if isinstance(node, cp.Constraint):
        # The last datum is the id, which two constraints of one problem must not share.
        return type(node)(*arguments, *node.get_data()[:-1]).set_label(node.label)
    data = node.get_data() or []
    if any(isinstance(datum, cp.Expression) and datum.parameters() for datum in data):
        changed = [change(datum) if isinstance(datum, cp.Expression) else datum for datum in data]
        return type(node)(*arguments, *changed)
    return node.copy(arguments)


def summands(expression: Any) -> list[Any]:
    """Return the terms of a sum, through any brackets and minus signs."""
    if isinstance(expression, AddExpression):
        return [term for part in expression.args for term in summands(part)]
    if isinstance(expression, NegExpression):
        return [-term for term in summands(expression.args[0])]
    return [expression]


def evaluate(node: Any, values: Mapping[int, Array]) -> Any:
    """Return an expression's value, where `values` has that of a leaf under its identity."""
    if not node.args:
        return node.value if isinstance(node, cp.Constant) else values[id(node)]
    return node.numeric([evaluate(part, values) for part in node.args])


def flatten(value: Any) -> Array:
    """Return a dense or sparse value as a vector in C order."""
    return np.ravel(value.toarray() if hasattr(value, "toarray") else value).astype(float)


def cut(vector: Any, leaves: Sequence[Any]) -> list[Any]:
    """Return the parts of a NumPy or cvxpy vector that `leaves` take up, each in its shape."""
    ends = np.cumsum([leaf.size for leaf in leaves], dtype=int)
    pairs = zip(leaves, ends.tolist(), strict=True)
    return [vector[end - leaf.size : end].reshape(leaf.shape, order="C") for leaf, end in pairs]


@contextmanager
def values_replaced(leaves: Sequence[Any], values: Sequence[Array]) -> Iterator[None]:
    """Give Variables or Parameters other values for a while, without cvxpy's checks."""
    before = [leaf._value for leaf in leaves]
    try:
        for leaf, value in zip(leaves, values, strict=True):
            leaf.save_value(value)
        yield
    finally:
        for leaf, value in zip(leaves, before, strict=True):
            leaf._value = value
