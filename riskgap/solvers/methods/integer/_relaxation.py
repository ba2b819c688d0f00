"""Lower bounds on each scenario's loss, from the second stage without its integrality.

That relaxed loss is convex and at most the true one. So each of its tangents is a cut: it lies
below the scenario's true loss at every decision.

Where only right-hand sides are random, the relaxed loss is convex in the scenario too. By Jensen's
inequality, the loss of a mean scenario is then at most the mean of the losses. That gives a cut
for the price of one linear program, and most decisions need no more to be ruled out.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import ROUNDING_ERROR
from riskgap.solvers.methods.benders._start import find_feasible_start
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.stages._evaluation import Recourse
from riskgap.solvers.stages._two_stage_model import TwoStageModel

# Each scenario keeps its latest cuts: this many, or fewer if all their slopes would take more room.
_MAX_CUTS = 128
_MIN_CUTS = 8
_MAX_SLOPES = 8_000_000
_CALL_WORK = 2e-4
_WORK_PER_SLOPE = 1.5e-9
# The first batch at a decision has this share of the scenarios that carry the risk.
_FIRST_SHARE = 1 / 8
_MIN_BATCH = 16


class Cut(NamedTuple):
    """A linear function of the decision z: value + slope @ (z - x).

    An optimality cut is at most the risk of z. A feasibility cut is at most 0 if z has a recourse
    in every scenario.
    """

    x: Array
    value: float
    slope: Array
    is_feasibility_cut: bool = False


class Estimate(NamedTuple):
    """Lower bounds on the losses of one decision, and the derivative of their risk in each.

    The `cut` passes through that risk, which is a lower bound because the measure is monotone.
    """

    cut: Cut
    losses: Array
    risk_slopes: Array


class Relaxation:
    """Collects cuts for each scenario, starting with those near the centre of the region.

    Attributes
    ----------
    centre : ndarray
        That first point, which need not be integer.
    has_mean_scenario : bool
        Whether a mean scenario gives a cut.
    """

    def __init__(self, task: Task, model: TwoStageModel) -> None:
        data = replace(model.data, integer=np.zeros_like(model.data.integer))
        region = model.region
        self._model = model
        if model.integer_recourse:
            self._model = TwoStageModel(data, model.scenarios, task.options)
        self._risk_and_slopes = task.risk.evaluator(task.weights)
        self._reach = np.maximum(np.abs(region.lower), np.abs(region.upper))

        self.has_mean_scenario = not (len(data.random["q"].rows) or len(data.random["W"].rows))
        self._mean_recourse = Recourse(data, model.scenarios, task.options)
        self._mean_basis = np.full(1, None, dtype=object)

        n = model.n_scenarios
        capacity = int(np.clip(_MAX_SLOPES // (n * model.n_variables), _MIN_CUTS, _MAX_CUTS))
        self._slopes = np.zeros((capacity, n, model.n_variables))
        self._intercepts = np.full((capacity, n), -np.inf)
        self._n_cuts = np.zeros(n, dtype=int)
        # For each decision, the losses of the scenarios solved there, and NaN for the others.
        self._solved: dict[bytes, Array] = {}

        middle = (region.lower + region.upper) / 2
        params = task.options.highs_params()
        (self.centre, tangents), _ = find_feasible_start(self._model, region, middle, params)
        self._keep_cuts(self.centre, np.arange(n), tangents)

    def estimate(self, x: Array) -> Estimate:
        """Return the best lower bounds at `x` that the cuts give, without a solver."""
        n, d = self._slopes.shape[1:]
        used = min(self._n_cuts.max(), len(self._slopes))
        heights = (self._slopes[:used].reshape(-1, d) @ x).reshape(used, n)
        heights += self._intercepts[:used]
        highest = (heights.argmax(axis=0), np.arange(n))
        add_work(_CALL_WORK + _WORK_PER_SLOPE * used * n * d)
        losses = heights[highest]
        value, risk_slopes = self._risk_and_slopes(losses)
        return Estimate(Cut(x, value, risk_slopes @ self._slopes[highest]), losses, risk_slopes)

    def mean_scenario_cut(self, estimate: Estimate) -> Cut:
        """Return the cut from the mean of the scenarios under the risk's slopes."""
        x, value, *_ = estimate.cut
        slopes = np.maximum(estimate.risk_slopes, 0)  # Only rounding makes one negative.
        total = slopes.sum()
        if total <= 0:
            return estimate.cut
        mean = (slopes / total) @ self._model.scenarios
        (loss,), (slope,), (infeasible,) = self._mean_recourse.tangents(
            x, mean[None], self._mean_basis
        )
        if infeasible:
            return Cut(x, loss, slope, is_feasibility_cut=True)
        # The risk of any losses Y is at least value + slopes @ (Y - estimate.losses).
        return Cut(x, value - slopes @ estimate.losses + total * loss, total * slope)

    def solved_losses(self, x: Array) -> Array | None:
        """Return the relaxed losses at `x` once all are solved. They are inf where infeasible."""
        losses = self._solved.get(x.tobytes())
        return None if losses is None or np.isnan(losses).any() else losses

    def tighten(self, estimate: Estimate) -> list[Cut]:
        """Solve the next scenarios at an estimate's decision. Return any feasibility cuts.

        Those that carry the risk come first, and each batch doubles the number solved.
        """
        x = estimate.cut.x
        solved = self._solved.setdefault(x.tobytes(), np.full(len(self._n_cuts), np.nan))
        waiting = np.flatnonzero(np.isnan(solved))
        first_batch = int(_FIRST_SHARE * np.count_nonzero(estimate.risk_slopes))
        count = max(_MIN_BATCH, first_batch, len(solved) - len(waiting))
        which = np.sort(by_importance(waiting, estimate.losses, estimate.risk_slopes)[:count])
        tangents = self._model.tangents(x, which)
        feasible = ~tangents.infeasible
        self._keep_cuts(x, which[feasible], tangents.select(feasible))
        solved[which] = tangents.values
        if not feasible.all():
            solved[:] = np.inf
        violations, slopes, _ = tangents.select(~feasible)
        deepest = np.argsort(-violations)[:_MIN_BATCH]
        return [Cut(x, violations[i], slopes[i], is_feasibility_cut=True) for i in deepest]

    def _keep_cuts(self, x: Array, which: Array, tangents: Tangents) -> None:
        places = (self._n_cuts[which] % len(self._slopes), which)
        # A big M makes steep cuts, whose terms cancel with an error that must not raise a bound.
        rounding = ROUNDING_ERROR * (np.abs(tangents.slopes) @ self._reach)
        self._slopes[places] = tangents.slopes
        self._intercepts[places] = tangents.values - tangents.slopes @ x - rounding
        self._n_cuts[which] += 1


def by_importance(scenarios: Array, losses: Array, risk_slopes: Array) -> Array:
    """Return `scenarios` by falling weight in the risk, and by falling loss where that ties."""
    return scenarios[np.lexsort((-losses[scenarios], -risk_slopes[scenarios].astype(np.float32)))]
