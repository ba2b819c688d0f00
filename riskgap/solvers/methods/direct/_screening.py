"""Solve a cvxpy model on the scenarios that carry the risk, and verify the rest.

CVaR is the least of u + E max(Y - u, 0) / (1 - level). A scenario far below the quantile u adds 0
to that mean, and one far above it adds Y - u. Both are at most max(Y - u, 0), so a model that
assumes them is a relaxation, and its optimum is a lower bound even if the assumption is wrong.

Only the *undecided* scenarios, those near a quantile, keep their hinge. The ones above it enter the
objective with a fixed weight, so a quadratic cost stays quadratic. The ones below it leave the
model. After each solve all scenarios are evaluated, and those on the wrong side become undecided.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import loss_unit, tolerance
from riskgap.solvers.certify._solution import feasible_losses
from riskgap.solvers.conic._solve import ConicProblem
from riskgap.solvers.methods._base import Method
from riskgap.solvers.methods._epigraph import Mixture, small_mixture
from riskgap.solvers.models._convex import ConvexModel

# A conic solve is itself only a few times more accurate than the usual tolerance.
_CLOSED = 1e-6
_MAX_ROUNDS = 30


class TailScreening(Method):
    """A cvxpy model under a mixture of CVaRs, on a working set of scenarios."""

    name = "tail-screening"

    def accepts(self, task: Task) -> bool:
        model = task.model
        if not isinstance(model, ConvexModel) or model.integer:
            return False
        mixture = small_mixture(task.risk)
        return mixture is not None and 2 * _batch(model) * len(mixture.levels) < model.n_scenarios

    def minimize(self, task: Task) -> Incumbent:
        model, mixture = task.model, small_mixture(task.risk)
        assert isinstance(model, ConvexModel) and mixture is not None
        working_set = _WorkingSet(model, mixture, task)
        if not len(mixture.levels):
            return Incumbent(*working_set.solve())
        try:
            return _screen(working_set, task)
        except UnboundedError as error:
            raise SolverError("The working set alone is unbounded.") from error


def _batch(model: ConvexModel) -> int:
    """Return how many scenarios to keep about a quantile. One for each variable may tie with it."""
    return model.n_variables + math.isqrt(model.n_scenarios)


def _screen(working_set: "_WorkingSet", task: Task) -> Incumbent:
    model, risk, weights = task.model, task.risk, task.weights
    start_losses = _losses_if_feasible(task)
    if start_losses is None:
        working_set.rank(feasible_losses(model, model.snap(working_set.solve_pilot())))
    else:
        working_set.rank(start_losses)

    best, best_value, lower_bound = None, math.inf, -math.inf
    for _ in range(_MAX_ROUNDS):
        x, bound = working_set.solve()
        x = model.snap(x)
        losses = feasible_losses(model, x)
        value = risk.value(losses, weights)
        lower_bound = max(lower_bound, bound)
        if value < best_value:
            best, best_value = Incumbent(x, bound, losses, start_losses), value
        closed = best_value - lower_bound <= tolerance(value, loss_unit(losses, weights), _CLOSED)
        if closed or not task.options.remaining() or not working_set.add_misplaced(losses):
            break
    assert best is not None
    return best._replace(lower_bound=lower_bound)


def _losses_if_feasible(task: Task) -> Array | None:
    try:
        return None if task.start is None else task.model.losses(task.start)
    except InfeasibleError:
        return None


class _Relaxation(NamedTuple):
    """A solved relaxation. Its `losses` are those of the scenarios of fixed weight, or infinite."""

    x: Array
    lower_bound: float
    losses: Array
    quantiles: Array


class _WorkingSet:
    """Which scenarios are undecided, and which of the others lie above each quantile."""

    def __init__(self, model: ConvexModel, mixture: Mixture, task: Task) -> None:
        self._model = model
        self._mixture = mixture
        self._weights = task.weights
        self._options = task.options
        self._batch = _batch(model)
        self._undecided: Array = np.zeros(model.n_scenarios, dtype=bool)
        self._above = np.zeros((len(mixture.levels), model.n_scenarios), dtype=bool)

    def rank(self, losses: Array) -> None:
        """Place each scenario by its loss, and leave those nearest a quantile undecided."""
        ranks = self._ranks_past_quantiles(losses)
        self._above = ranks > 0
        self._undecided = (np.abs(ranks) <= self._batch // 2).any(axis=0)

    def add_misplaced(self, losses: Array) -> bool:
        """Make the scenarios on the wrong side of a quantile undecided. Return if there are any."""
        margins = np.where(self._above, 1, -1) * self._ranks_past_quantiles(losses)
        margins = np.where(self._undecided, np.inf, margins.min(axis=0))
        n_misplaced = int((margins <= 0).sum())
        # As many again come along, since the next solve moves the ranks too.
        self._undecided[np.argsort(margins, kind="stable")[: 2 * n_misplaced]] = True
        return n_misplaced > 0

    def solve(self) -> tuple[Array, float]:
        """Return the relaxation's decision and its lower bound.

        The solve itself shows if a scenario has sunk below its quantile. Such a one becomes
        undecided at once, which saves an evaluation of the whole sample.
        """
        while True:
            above = self._above & ~self._undecided
            found = self._minimize(self._weights, self._undecided, above)
            has_sunk = (above & (found.losses < found.quantiles[:, None])).any(axis=0)
            if not (has_sunk.any() and self._model.has_recourse and self._options.remaining()):
                return found.x, found.lower_bound
            self._undecided |= has_sunk

    def solve_pilot(self) -> Array:
        """Return the best decision for a few scenarios from all over the sample."""
        chosen = np.zeros(len(self._weights), dtype=bool)
        chosen[np.linspace(0, len(chosen) - 1, self._batch).astype(int)] = True
        weights = self._weights * chosen
        return self._minimize(weights / weights.sum(), chosen, np.zeros_like(self._above)).x

    def _ranks_past_quantiles(self, losses: Array) -> Array:
        """Return by how many ranks each scenario lies above the quantile of each level."""
        order = np.argsort(losses, kind="stable")
        at_quantiles = np.searchsorted(np.cumsum(self._weights[order])[:-1], self._mixture.levels)
        return np.argsort(order) - at_quantiles[:, None]

    def _minimize(self, weights: Array, undecided: Array, above: Array) -> _Relaxation:
        import cvxpy as cp

        mean_share, levels, shares = self._mixture
        decision = cp.Variable(self._model.n_variables)
        quantiles = [cp.Variable() for _ in levels]
        objective: Any = 0
        constraints: list[Any] = []

        tail_prices = shares / (1 - levels)
        fixed_weights = weights * ~undecided * (mean_share + tail_prices @ above)
        fixed = fixed_weights > 0
        if fixed.any():
            fixed_losses, constraints = self._model.part(fixed, decision)
            objective += fixed_weights[fixed] @ fixed_losses

        if undecided.any():
            losses, own_constraints = self._model.part(undecided, decision)
            epigraph = cp.Variable(losses.shape)
            constraints += [*own_constraints, losses <= epigraph]
            if mean_share:
                objective += mean_share * weights[undecided] @ epigraph
            for quantile, share, price, mass_above in zip(
                quantiles, shares, tail_prices, above @ weights, strict=True
            ):
                objective += (share - price * mass_above) * quantile
                objective += price * weights[undecided] @ cp.pos(epigraph - quantile)

        problem = cp.Problem(cp.Minimize(objective), constraints)
        lower_bound = ConicProblem(problem, self._options).solve()
        known_losses = np.full(len(weights), np.inf)
        if fixed.any():
            with np.errstate(all="ignore"):
                known_losses[fixed] = fixed_losses.value
        x = np.array(decision.value, dtype=float)
        return _Relaxation(x, lower_bound, known_losses, np.array([u.value for u in quantiles]))
