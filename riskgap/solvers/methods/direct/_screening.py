"""Solve a cvxpy model on the scenarios that carry the risk, and verify the rest.

CVaR is the least of u + E max(Y - u, 0) / (1 - level). A scenario far below the quantile u adds 0
to that mean, and one far above it adds Y - u. Both are at most max(Y - u, 0), so a model that
assumes them is a relaxation, and its optimum is a lower bound even if the assumption is wrong.

Only the scenarios near a quantile, the working set, keep their hinge. The ones above it enter the
objective with a fixed weight, so a quadratic cost stays quadratic. The ones below it leave the
model. After each solve all scenarios are evaluated, and those on the wrong side join the set.
"""

import math
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._budget import OutOfTime, current_budget
from riskgap.solvers._result import Incumbent, Relaxed
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import loss_unit, tolerance
from riskgap.solvers.certify._solution import feasible_losses
from riskgap.solvers.conic._solve import ConicProblem
from riskgap.solvers.convex._expressions import constant_level
from riskgap.solvers.convex._model import ConvexModel
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import Mixture, small_mixture
from riskgap.solvers.methods._working_set import WorkingSet, spread_evenly
from riskgap.solvers.methods.direct._rough import rough_losses
from riskgap.solvers.models._base import SampleModel

# A conic solve is itself only a few times more accurate than the usual tolerance.
_CLOSED = 1e-6
_MAX_ROUNDS = 30
# A solve without hinges overshoots, so the ranks are taken this share of the way back.
_DAMPING = 0.3
_HINGED_PER_MISPLACED = 8


class TailScreening(Method):
    """A cvxpy model under a mixture of CVaRs, on a working set of scenarios."""

    name = "tail-screening"

    def accepts(self, task: Task) -> bool:
        model = task.model
        if not isinstance(model, ConvexModel) or model.integer:
            return False
        mixture = small_mixture(task.risk)
        return mixture is not None and _batch(model) * len(mixture.levels) < 0.6 * model.n_scenarios

    def minimize(self, task: Task) -> Incumbent:
        model, mixture = task.model, small_mixture(task.risk)
        assert isinstance(model, ConvexModel) and mixture is not None
        relaxation = _Relaxation(model, mixture, task)
        if not len(mixture.levels):
            return Incumbent(*relaxation.solve())
        try:
            return _screen(relaxation, task)
        except UnboundedError as error:
            raise SolverError("The working set alone is unbounded.") from error


def _batch(model: SampleModel) -> int:
    """Return how many scenarios count as near a quantile. One for each variable may tie with it."""
    return 2 * model.n_variables + math.isqrt(model.n_scenarios)


def _screen(relaxation: "_Relaxation", task: Task) -> Incumbent:
    model, risk, weights = task.model, task.risk, task.weights
    start_losses = _losses_if_feasible(task)
    x, first_losses = task.start, start_losses
    if x is None or first_losses is None:
        x = model.snap(relaxation.solve_pilot())
        first_losses = feasible_losses(model, x)
    # The start may rank the scenarios badly. A rough optimum ranks them anew, and where there is
    # none, a first solve without hinges does.
    rough = rough_losses(task, x)
    if rough is None:
        relaxation.place(first_losses, n_hinged=0)
    else:
        relaxation.place(rough, _batch(model) // 2)

    best, best_value, lower_bound = None, math.inf, -math.inf
    for round_number in range(_MAX_ROUNDS):
        try:
            x, bound = relaxation.solve()
            x = model.snap(x)
            losses = feasible_losses(model, x)
        except OutOfTime:
            if best is None:
                raise
            break
        value = risk.value(losses, weights)
        lower_bound = max(lower_bound, bound)
        if value < best_value:
            best, best_value = Incumbent(x, bound, losses, start_losses), value
        closed = best_value - lower_bound <= tolerance(value, loss_unit(losses, weights), _CLOSED)
        if closed or current_budget().is_spent():
            break
        if round_number == 0 and rough is None:
            relaxation.place_again(first_losses, losses)
        elif not relaxation.add_misplaced(losses):
            break
    assert best is not None
    return best._replace(lower_bound=lower_bound)


def _losses_if_feasible(task: Task) -> Array | None:
    try:
        return None if task.start is None else task.model.losses(task.start)
    except InfeasibleError:
        return None


class _Relaxation:
    """The model in which each scenario outside the working set is on one side of each quantile."""

    def __init__(self, model: ConvexModel, mixture: Mixture, task: Task) -> None:
        self._model = model
        self._mixture = mixture
        self._weights = task.weights
        self._options = task.options
        self._level = constant_level(model.conic_model()[1])
        self._hinged = WorkingSet(task.weights, tail=1 - mixture.levels.min(initial=1.0))
        self._above = np.zeros((len(mixture.levels), model.n_scenarios), dtype=bool)

    def place(self, losses: Array, n_hinged: int) -> None:
        """Place each scenario by its loss, and add those nearest a quantile to the set.

        More of them lie below it, where the losses are closer together and change places more.
        """
        ranks = self._ranks_past_quantiles(losses)
        self._above = ranks > 0
        is_near = (ranks <= 0.4 * n_hinged) & (ranks >= -0.6 * n_hinged)
        self._hinged.add(np.flatnonzero(is_near.any(axis=0)))

    def place_again(self, first_losses: Array, losses: Array) -> None:
        """Place them after a solve without hinges. The more it misplaced, the more join the set."""
        n_misplaced, batch = int((self._margins(losses) <= 0).sum()), _batch(self._model)
        n_hinged = min(_HINGED_PER_MISPLACED * (1 + n_misplaced), batch)
        damping = _DAMPING * n_hinged / batch
        self.place(damping * first_losses + (1 - damping) * losses, n_hinged)

    def add_misplaced(self, losses: Array) -> bool:
        """Add the scenarios on the wrong side of a quantile to the set. Return if there are any."""
        margins = self._margins(losses)
        # As many again come along, since the next solve moves the ranks too.
        return self._hinged.add(np.argsort(margins, kind="stable")[: 2 * (margins <= 0).sum()])

    def solve(self) -> Relaxed:
        """Return the relaxation's decision and its lower bound."""
        hinged = self._hinged.is_held
        return self._minimize(self._weights, hinged, self._above & ~hinged)

    def solve_pilot(self) -> Array:
        """Return the best decision for a few scenarios from all over the sample."""
        chosen = np.zeros(len(self._weights), dtype=bool)
        chosen[spread_evenly(len(chosen), _batch(self._model))] = True
        weights = self._weights * chosen
        return self._minimize(weights / weights.sum(), chosen, np.zeros_like(self._above)).x

    def _margins(self, losses: Array) -> Array:
        """Return by how many ranks each scenario outside the set is on its own side."""
        margins = np.where(self._above, 1, -1) * self._ranks_past_quantiles(losses)
        return np.where(self._hinged.is_held, np.inf, margins.min(axis=0))

    def _ranks_past_quantiles(self, losses: Array) -> Array:
        """Return by how many ranks each scenario lies above the quantile of each level."""
        order = np.argsort(losses, kind="stable")
        at_quantiles = np.searchsorted(np.cumsum(self._weights[order])[:-1], self._mixture.levels)
        return np.argsort(order) - at_quantiles[:, None]

    def _minimize(self, weights: Array, hinged: Array, above: Array) -> Relaxed:
        import cvxpy as cp

        mean_share, levels, shares = self._mixture
        decision = cp.Variable(self._model.n_variables)
        level = self._level
        objective: Any = 0
        constraints: list[Any] = []

        tail_prices = shares / (1 - levels)
        fixed_weights = weights * ~hinged * (mean_share + tail_prices @ above)
        fixed = fixed_weights > 0
        if fixed.any():
            fixed_losses, constraints = self._model.part(fixed, decision)
            objective += fixed_weights[fixed] @ (fixed_losses - level)

        if hinged.any():
            losses, own_constraints = self._model.part(hinged, decision)
            epigraph = cp.Variable(losses.shape)
            constraints += [*own_constraints, losses - level <= epigraph]
            if mean_share:
                objective += mean_share * weights[hinged] @ epigraph
            for share, price, mass_above in zip(shares, tail_prices, above @ weights, strict=True):
                quantile = cp.Variable()
                objective += (share - price * mass_above) * quantile
                objective += price * weights[hinged] @ cp.pos(epigraph - quantile)

        problem = cp.Problem(cp.Minimize(objective), constraints)
        lower_bound = level + ConicProblem(problem, decision, self._options).solve()
        return Relaxed(np.array(decision.value, dtype=float), lower_bound)
