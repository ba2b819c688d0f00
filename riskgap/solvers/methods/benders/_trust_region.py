"""The cutting-plane loop, stabilised by a trust region.

A few cuts describe the risk badly far from where they were made, so plain cutting planes jump from
one corner of the feasible set to another. Here the master may move only within a box about a good
point, the *centre*. The box grows where the master predicts the risk well, and shrinks where it
does not.

The box is no part of the problem, so a minimum inside it is not always a lower bound. It is one if
it does not touch the box's edge, because a local minimum of a convex model is global. Otherwise
the master is solved once more without the box.

References
----------
Linderoth and Wright (2003), "Decomposition algorithms for stochastic programming on a
computational grid".
"""

import math
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import SolverError, UnboundedError
from riskgap.solvers._budget import OutOfTime, current_budget, finishing
from riskgap.solvers._result import UNBOUNDED
from riskgap.solvers._tolerances import FLOAT_NOISE, tolerance
from riskgap.solvers.lp._slopes import FlatValleyError
from riskgap.solvers.methods.benders._master import Point
from riskgap.solvers.methods.benders._oracle import Oracle

_MAX_ITERATIONS = 5000
# Past its limits the loop may take this many more iterations to find any finite bound.
_SPARE_ITERATIONS = 100
# A point that keeps coming back has cuts too weak for the solver's tolerance.
MAX_REPEATS = 20

# Radii, as multiples of the first decision's size: the first one; the one from which each step is
# verified in all scenarios; and the one at which a master without a minimum counts as unbounded.
_FIRST_RADIUS = 0.1
_FAR_RADIUS = 10
_UNBOUNDED_RADIUS = 1e6
# A step of this share of the radius counts as touching the edge.
_EDGE = 0.999
# The radius mostly doubles or halves. It changes by this factor when it has proved quite wrong.
_LEAP = 4

# Shares of the predicted decrease: the one that a step must achieve to move the centre, and the
# one that also doubles the radius.
_ACCEPTED_SHARE = 1e-4
_GOOD_SHARE = 0.5

# A step is worth evaluating if it promises this share of the gap at which the loop may stop.
_WORTHWHILE_SHARE = 0.9
# The master's accuracy: a share of the last predicted decrease, and at best a share of that gap.
_ROUGH_ACCURACY = 0.1
_FINAL_ACCURACY = 0.3
# A last pass over all scenarios may take the work this share beyond its limit.
_LAST_PASS_SHARE = 0.2


class Step(NamedTuple):
    """The master's best point within the box.

    Attributes
    ----------
    x : ndarray
    predicted_decrease : float
        How far the master's value at `x` lies below the risk of the centre.
    length : float
        The distance from the centre, in the maximum norm and the region's units.
    at_edge : bool
        Whether the box held the step back.
    """

    x: Array
    predicted_decrease: float
    length: float
    at_edge: bool


class TrustRegion:
    """Minimises the risk over the region without its integrality. The oracle keeps the result."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        self._master = oracle.master
        self._region = oracle.region
        self._centre = oracle.best
        self._radius = _FIRST_RADIUS * oracle.decision_size
        self._lower_bound = -math.inf
        self._last_minimum = -math.inf
        self._last_x = oracle.best.x
        self._repeats = 0
        self._has_moved = False
        self._budget = current_budget()

    def minimize(self) -> float:
        """Alternate between master and oracle until the bounds meet. Return the lower bound."""
        try:
            self._iterate()
        except OutOfTime:
            with finishing():
                self._bound_without_box(accuracy=math.inf)
            if self._lower_bound == -math.inf:
                raise
        return self._lower_bound

    def _iterate(self) -> None:
        for iteration in range(_MAX_ITERATIONS + _SPARE_ITERATIONS):
            self._check_bounded()
            allowed_gap = tolerance(self._centre.value, self._oracle.unit)
            step = self._next_step(allowed_gap)

            if self._must_stop(iteration):
                # Any finite bound will do. Until there is one, look further out for cuts.
                self._prove_bound(step, allowed_gap)
                if self._lower_bound > -math.inf:
                    self._keep_centre_if_affordable()
                    return
                self._take_step(step, may_shrink=False)
            elif step.predicted_decrease > _WORTHWHILE_SHARE * allowed_gap:
                # The master promises a decrease: see whether it is real.
                self._master.drop_idle_cuts()
                self._take_step(step, may_shrink=True)
            elif self._oracle.is_outdated(self._centre):
                # The centre may only look optimal because it lacks some scenarios of the tail.
                self._centre = self._oracle.evaluate(self._centre.x) or self._oracle.best
            elif not self._oracle.verify(self._centre):
                # The working set missed part of the tail. It has grown, and the search goes on.
                self._centre = self._oracle.best
            else:
                # The centre is optimal within the box: see whether it is so everywhere.
                self._centre = self._oracle.best
                self._prove_bound(step, allowed_gap)
                if self._centre.value - self._lower_bound <= allowed_gap:
                    return
        raise SolverError("The cutting-plane method found no lower bound.")

    def _next_step(self, allowed_gap: float) -> Step:
        """Return the master's best point within the box."""
        centre = self._centre
        half_widths = self._radius * self._region.units
        lower = np.maximum(centre.x - half_widths, self._region.lower)
        upper = np.minimum(centre.x + half_widths, self._region.upper)
        # Far from the optimum, a rough solve of the master is enough.
        last_decrease = min(centre.value - self._last_minimum, self._oracle.unit)
        accuracy = max(_ROUGH_ACCURACY * last_decrease, _FINAL_ACCURACY * allowed_gap)
        status, x = self._master.solve(lower, upper, accuracy)
        if status != "optimal":
            raise SolverError(f"Rounding errors made the master program {status}.")

        minimum = self._master.minimum()
        length = np.abs((x - centre.x) / self._region.units).max()
        at_edge = length > _EDGE * self._radius
        is_repeated = (abs(x - self._last_x) <= FLOAT_NOISE * (abs(x) + self._region.units)).all()
        self._repeats = self._repeats + 1 if is_repeated else 0
        self._last_x = x
        self._last_minimum = minimum
        return Step(x, centre.value - minimum, length, at_edge)

    def _take_step(self, step: Step, may_shrink: bool) -> None:
        """Evaluate the step, which adds its cuts. Then update the centre and the radius."""
        point = self._oracle.evaluate(step.x)
        if point is None:
            return  # Feasibility cuts now exclude it.
        decrease = self._centre.value - point.value
        if decrease > _ACCEPTED_SHARE * max(step.predicted_decrease, 0):
            self._centre = point
            self._has_moved = True
            if step.at_edge and decrease > _GOOD_SHARE * step.predicted_decrease:
                self._grow_box(point)
        elif may_shrink and decrease < -step.predicted_decrease:
            # The risk rose by more than it was predicted to fall.
            # A detailed master that has never been right shows that the first radius was far off.
            factor = _LEAP if self._master.has_scenario_cuts and not self._has_moved else 2
            self._radius = min(self._radius, step.length or self._radius) / factor

    def _grow_box(self, centre: Point) -> None:
        self._radius *= 2
        # The working set alone may be unbounded where the whole sample is not.
        is_far = self._radius > _FAR_RADIUS * self._oracle.decision_size
        if is_far and not self._oracle.verify(centre):
            self._centre = self._oracle.best
            self._radius /= _LEAP

    def _keep_centre_if_affordable(self) -> None:
        """Evaluate the centre in all scenarios, as a result must be, unless the work is short."""
        budget = self._budget
        is_cheap = budget.work + self._oracle.pass_work <= (1 + _LAST_PASS_SHARE) * budget.max_work
        if is_cheap or budget.work_left():
            self._oracle.verify(self._centre)

    def _prove_bound(self, step: Step, allowed_gap: float) -> None:
        """Raise the lower bound after the last step. If the box held that back, widen the box."""
        if step.at_edge:
            self._bound_without_box(allowed_gap)
            self._radius *= _LEAP
        else:
            self._lower_bound = max(self._lower_bound, self._master.lower_bound())

    def _bound_without_box(self, accuracy: float) -> None:
        with suppress(FlatValleyError):  # Cuts from further out may still end the slope.
            self._lower_bound = max(self._lower_bound, self._minimum_without_box(accuracy))

    def _minimum_without_box(self, accuracy: float) -> float:
        status, _ = self._master.solve(self._region.lower, self._region.upper, accuracy)
        return self._master.lower_bound() if status == "optimal" else -math.inf

    def _check_bounded(self) -> None:
        is_huge = self._radius > _UNBOUNDED_RADIUS * self._oracle.decision_size
        if is_huge and self._minimum_without_box(0.0) == -math.inf:
            raise UnboundedError(UNBOUNDED)

    def _must_stop(self, iteration: int) -> bool:
        stalled = self._repeats > MAX_REPEATS
        is_late = iteration >= min(_MAX_ITERATIONS, self._budget.iterations)
        return stalled or is_late or self._budget.is_spent()
