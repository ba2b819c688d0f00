"""The true losses of one decision, found a few scenarios at a time."""

import math

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._task import Task
from riskgap.solvers.methods.integer._relaxation import by_importance
from riskgap.solvers.stages._integer import IntegerRecourse

# A step solves this share of the scenarios that carry the risk.
_STEP_SHARE = 1 / 16


class Candidate:
    """A decision whose relaxed losses give way to true ones, the weightiest first.

    Attributes
    ----------
    x : ndarray
    bound : float
        The risk of the lower bounds on its losses. It is inf if some scenario has no recourse.
    losses : ndarray
        The losses of feasible recourse, and inf where none is known yet.
    """

    def __init__(self, task: Task, x: Array, relaxed_losses: Array) -> None:
        self._risk_and_slopes = task.risk.evaluator(task.weights)
        self._lower = relaxed_losses.copy()
        self.x = x
        self.losses = np.full(len(relaxed_losses), np.inf)
        self.bound, self._risk_slopes = self._risk_and_slopes(self._lower)

    def __lt__(self, other: "Candidate") -> bool:
        return self.bound < other.bound

    def is_complete(self) -> bool:
        """Return whether every scenario has been solved."""
        return bool(np.isfinite(self.losses).all())

    def refine(self, recourse: IntegerRecourse, scenarios: Array, share: float | None) -> int:
        """Solve a few more scenarios, or all with a `share` of the limits. Return how many."""
        waiting = np.flatnonzero(np.isinf(self.losses))
        which = by_importance(waiting, self._lower, self._risk_slopes)
        if share is None:
            which = which[: math.ceil(_STEP_SHARE * np.count_nonzero(self._risk_slopes)) or 1]
            share = len(which) / len(waiting)
        lower, upper = recourse.brackets(self.x, scenarios[which], share)
        if np.isinf(upper).any():
            self.bound = math.inf
        else:
            self.losses[which] = upper
            self._lower[which] = np.clip(self._lower[which], lower, upper)
            self.bound, self._risk_slopes = self._risk_and_slopes(self._lower)
        return len(which)
