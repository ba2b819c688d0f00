"""Notice a portfolio's arguments that are in another unit than its weights or its returns."""

import numpy as np

from riskgap._typing import Array

# Percentages and sums of money differ from fractions by more than this factor. Leverage does not.
_MISMATCH = 20.0
# The largest holding that is still taken for a fraction.
_LARGEST_FRACTION = 5.0


def doubt_about_size(what: str, size: float, budget: float | None) -> str | None:
    """Return a warning's text if a holding of this total size does not suit the budget."""
    if not budget or not size:
        return None
    if size > _MISMATCH * abs(budget):
        remedy = "If it is in percent or in money, give it in the unit of the weights."
    elif size <= _LARGEST_FRACTION and abs(budget) > _MISMATCH * max(size, 1):
        remedy = "It is not scaled by the budget: multiply it by that, or use budget=1."
    else:
        return None
    return f"{what} amounts to a holding of {size:.3g}, but the budget is {budget:g}. {remedy}"


def size_of_holding(returns: Array, asset_returns: Array) -> float:
    """Return how much of the most volatile asset moves as much as `returns`."""
    largest = np.abs(asset_returns).mean(axis=0).max()
    return float(np.abs(returns).mean() / largest) if largest else 0.0


def doubt_about_costs(costs: Array) -> str | None:
    """Return a warning's text if a trade would cost at least as much as it moves."""
    if costs.max() < 1:
        return None
    return (
        f"transaction_costs={costs.max():g} is {costs.max():.0%} of each trade. Write 10 basis "
        "points as 0.001."
    )
