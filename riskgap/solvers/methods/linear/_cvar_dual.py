"""CVaR mixtures of linear losses, by column generation in the dual program.

CVaR is the largest expected loss over scenario weights between 0 and a cap. At the optimum, the
scenarios above the quantile have the cap and those below it have 0. A scenario far from the
quantile at the start seldom changes sides. So only the weights of the scenarios near it are
variables, and the others are held. A held scenario that ends on the wrong side becomes a variable
in the next round. Every round's optimum is a lower bound.

References
----------
See `_dual_program`.
"""

from dataclasses import replace

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError, UnboundedError
from riskgap.risk import quantiles
from riskgap.solvers._budget import OutOfTime, current_budget
from riskgap.solvers._result import UNBOUNDED, Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import AGREEMENT_TOLERANCE, LP_TOLERANCE
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods._projection import nearest_point
from riskgap.solvers.methods.linear._base import count_pass, linear_parts, suits_dual_program
from riskgap.solvers.methods.linear._dual_program import DualProgram
from riskgap.solvers.models._linear import LinearModel


class CVaRDual(Method):
    """The dual program, for a mixture of a few CVaRs of linear losses."""

    name = "cvar-dual"

    def accepts(self, task: Task) -> bool:
        return suits_dual_program(task) and small_mixture(task.risk) is not None

    def minimize(self, task: Task) -> Incumbent:
        found = _generate_columns(task)
        if found is not None:
            return found
        # The extensive form would take minutes to show that a large sample is unbounded.
        if _falls_along_a_ray(task):
            raise UnboundedError(UNBOUNDED)
        raise SolverError("The dual program has no optimum.")


def _generate_columns(task: Task) -> Incumbent | None:
    """Return the optimum, or None if the dual program has none."""
    dual = _RestrictedDual(task)
    # About d scenarios tie at the optimal quantile, and a new sample moves it by sqrt(n) ranks.
    batch = int(4 * task.model.n_variables + 2 * np.sqrt(task.model.n_scenarios))
    found = None
    while True:
        dual.release(batch)
        try:
            found = dual.solve()
        except OutOfTime:
            if found is None:
                raise
            return found
        if found is None:
            # No weights so far bound the expected loss over the feasible set.
            if not dual.is_held.any():
                return None
            batch *= 4
        elif not dual.holds_a_wrong_weight() or current_budget().is_spent():
            return found


def _falls_along_a_ray(task: Task) -> bool:
    """Return whether the risk clearly falls in a direction in which the feasible set has no end.

    The risk scales with the decision, so it is enough to search the directions within a box.
    """
    jacobian, region = linear_parts(task)
    nearest_point(region, None, task.options.highs_params())  # It raises if the set is empty.
    directions = replace(
        region,
        row_lower=np.where(np.isinf(region.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(region.row_upper), np.inf, 0.0),
        lower=np.where(np.isinf(region.lower), -region.units, 0.0),
        upper=np.where(np.isinf(region.upper), region.units, 0.0),
    )
    model = LinearModel(jacobian, directions)
    found = _generate_columns(task._replace(model=model, start=np.zeros(model.n_variables)))
    if found is None or directions.violation(found.x):
        return False
    terms = task.weights @ np.abs(jacobian) @ region.units
    return bool(task.risk.value(jacobian @ found.x, task.weights) < -AGREEMENT_TOLERANCE * terms)


class _RestrictedDual:
    """The dual program with most weights held. Its arrays have one row for each CVaR level.

    Attributes
    ----------
    is_held : ndarray of bool
        The weights that are not yet variables.
    """

    def __init__(self, task: Task) -> None:
        jacobian, region = linear_parts(task)
        # A cost that all scenarios share, such as that of a trade, is left out of their columns.
        is_shared = (jacobian == jacobian[0]).all(axis=0)
        shared = np.where(is_shared, jacobian[0], 0.0)
        self._jacobian = jacobian - shared if shared.any() else jacobian
        self._cost_unit = task.model.cost_unit
        mixture = small_mixture(task.risk)
        assert mixture is not None
        mean_share, levels, shares = mixture
        params = task.options.highs_params()

        x = nearest_point(region, None, params) if task.start is None else task.start
        count_pass(self._jacobian)
        losses = self._jacobian @ x
        excess = losses - quantiles(losses, task.weights, levels)[:, None]
        # All weights are multiplied by this, which brings the caps near 1.
        self._weight_scale = len(losses) * (1 - levels.min(initial=1.0)) or 1.0
        self._caps = np.outer(self._weight_scale * shares / (1 - levels), task.weights)
        self._start_weights = self._caps * (excess > 0)
        self.is_held = np.ones(excess.shape, dtype=bool)
        # How far each scenario lies on the side of the quantile that its held weight assumes.
        self._margins = np.abs(excess)

        weights = self._weight_scale * mean_share * task.weights + self._start_weights.sum(axis=0)
        gradient = (weights @ self._jacobian + self._weight_scale * shared) / self._cost_unit
        unassigned = self._weight_scale * shares - self._start_weights.sum(axis=1)
        self._program = DualProgram(region, gradient, unassigned, params, self._weight_scale)

    def release(self, count: int) -> None:
        """Turn the `count` held weights with the least margins into variables, at each level."""
        for level, is_held in enumerate(self.is_held):
            chosen = _smallest(np.where(is_held, self._margins[level], np.inf), count)
            is_held[chosen] = False
            weights = self._start_weights[level, chosen]
            room = self._caps[level, chosen] - weights
            self._program.add_moves(self._jacobian[chosen] / self._cost_unit, -weights, room, level)

    def solve(self) -> Incumbent | None:
        """Return the decision and the bound, or None without an optimum. Update the margins."""
        if self._program.solve() != "optimal":
            return None
        count_pass(self._jacobian)
        x, thresholds = self._program.primal()
        excess = self._jacobian @ x - self._cost_unit * thresholds[:, None]
        self._margins = np.where(self._start_weights > 0, excess, -excess)
        return Incumbent(x, self._program.maximum() * self._cost_unit / self._weight_scale)

    def holds_a_wrong_weight(self) -> bool:
        """Return whether a held scenario lies on the wrong side of its quantile."""
        on_wrong_side = self._margins < -LP_TOLERANCE / 100 * self._cost_unit
        return bool((self.is_held & on_wrong_side).any())


def _smallest(values: Array, count: int) -> Array:
    """Return the places of the `count` smallest finite values, and of any that tie with them."""
    limit = np.partition(values, count)[count] if count < len(values) else np.inf
    return np.flatnonzero((values <= limit) & (values < np.inf))
