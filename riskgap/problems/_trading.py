"""The costs of trading from one portfolio to another, and the limit on that trade."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.problems._decisions import as_decision
from riskgap.problems._names import Axis
from riskgap.solvers import Polyhedron


@dataclass(frozen=True, eq=False)
class Trading:
    """An asset's *trade* is the size of the change in its weight, |x - previous|.

    Attributes
    ----------
    previous, costs : ndarray of shape (d,)
    limits : ndarray of shape (0,), (1,) or (d,)
        No limit, one on the sum of the trades, or one on each trade.
    """

    previous: Array
    costs: Array
    limits: Array

    def trades(self, x: Array) -> Array:
        """Return each asset's trade."""
        return np.abs(x - self.previous)

    def extend(self, region: Polyhedron) -> Polyhedron:
        """Return the region with a variable for each asset that is at least its trade.

        The rows of the limits come first after the region's own.
        """
        d = len(self.previous)
        each = sparse.eye_array(d)
        total = sparse.csr_array(np.ones((len(self.limits), d)))
        limited = each if len(self.limits) == d else total
        blocks = [[region.matrix, None], [None, limited], [each, -each], [-each, -each]]
        matrix = sparse.block_array(blocks, format="csr")
        new_limits = np.concatenate([self.limits, self.previous, -self.previous])
        return Polyhedron(
            matrix=matrix,
            row_lower=np.append(region.row_lower, np.full(len(new_limits), -np.inf)),
            row_upper=np.append(region.row_upper, new_limits),
            lower=np.append(region.lower, np.zeros(d)),
            upper=np.append(
                region.upper, np.maximum(self.trades(region.lower), self.trades(region.upper))
            ),
            integer=np.append(region.integer, np.zeros(d, dtype=bool)),
            units=np.ones(2 * d),
            row_factors=np.ones(matrix.shape[0]),
        )

    def limit_name(self, index: int, names: list[str] | None) -> str:
        """Return what an error calls one of the limits."""
        if len(self.limits) == 1:
            return "'max_turnover', which limits the sum of all purchases and sales,"
        return f"'max_turnover' of {names[index] if names else f'x[{index}]'}"


def read_trading(
    previous_weights: Any, costs: Any, max_turnover: Any, d: int, names: list[str] | None
) -> Trading | None:
    """Return a portfolio's checked arguments, or None if trading is free and unlimited."""
    rates = _amounts(0.0 if costs is None else costs, "transaction_costs", d, names)
    limits = np.zeros(0)
    if max_turnover is not None:
        limits = _amounts(max_turnover, "max_turnover", d, names)
    is_free = not rates.any() and not len(limits)
    if previous_weights is None:
        if is_free:
            return None
        raise InputError(
            "transaction_costs and max_turnover need previous_weights, the portfolio to trade "
            "from. To start from cash, pass previous_weights=0."
        )
    if np.isscalar(previous_weights):
        previous_weights = np.full(d, previous_weights)
    previous = as_decision(
        previous_weights, d, names, unlisted_are_zero=True, what="previous_weights"
    )
    return None if is_free else Trading(previous, np.broadcast_to(rates, d), limits)


def _amounts(given: Any, what: str, d: int, names: list[str] | None) -> Array:
    """Return one amount, or one for each asset, as a vector."""
    amounts = as_floats(Axis(names).align(given, what), what)
    if amounts.shape not in ((), (d,)):
        raise InputError(f"{what} must be one number or {d} of them, got shape {amounts.shape}.")
    if (amounts < 0).any():
        raise InputError(f"{what} must not be negative, got {amounts.min():g}.")
    return np.atleast_1d(amounts)
