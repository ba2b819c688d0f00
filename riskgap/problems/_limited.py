"""Solve a sample problem under limits on risk, through ordinary solves under blended measures.

Each round minimises a blend of the objective and the limits' measures. That proves a lower bound,
and adds a decision. A small linear program then finds the best mix of the decisions so far whose
mean risks keep the limits, and its multipliers give the next blend. While no mix keeps them, the
blend leaves the objective out.

The risks are convex, so the mix itself keeps the limits, and it converges to the optimum. With
integers it need not be a decision at all. The result is then the best decision found that keeps
the limits, and the lower bound may stay below the optimum.

References
----------
Dantzig and Wolfe (1960), "Decomposition principle for linear programs", Operations Research 8.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_losses, check_weights
from riskgap.exceptions import InfeasibleError, SolverError, UnboundedError
from riskgap.risk import Lagrangian, RiskLimit, RiskStatistic, blend
from riskgap.solvers import (
    NoBoundInTime,
    SAASolution,
    budget_share,
    check_lower_bound,
    current_budget,
)
from riskgap.solvers._tolerances import AGREEMENT_TOLERANCE, FLOAT_NOISE, loss_unit, tolerance
from riskgap.solvers.lp._matrix_game import solve_matrix_game
from riskgap.solvers.lp._mixing import cheapest_mix

_MAX_ROUNDS = 100
# Under a limit on time or work, a round gets this share of what is left.
_SHARE_OF_ROUND = 1 / 3
# The search for a bounded blend ends this close to an unbounded one.
_CLOSEST_SHARES = 1e-5


class _Decision(NamedTuple):
    """A decision with its `risks`: the objective, and then each limit's measure."""

    x: Any
    losses: Array
    risks: Array


class _Mix(NamedTuple):
    """The `shares` of the known decisions, and the `prices` of the measures that make them best.

    The objective's price is 1, or 0 if the mix does not keep the limits.
    """

    shares: Array
    prices: Array


def allowed_excess(at_most: float, losses: Array, weights: Array) -> float:
    """Return the amount by which a risk may exceed its limit through a solver's rounding."""
    return tolerance(at_most, loss_unit(losses, weights)) + FLOAT_NOISE * abs(at_most)


class LimitSearch:
    """The search on one sample, whose scenarios are checked and have positive weights.

    It calls `problem.solve` without limits, so that a subclass's own solver need not know them.

    Attributes
    ----------
    lower_bound : float
        No decision that keeps the limits has a lower objective on this sample.
    multipliers : ndarray or None
        Those of the `Lagrangian` that proved it.
    """

    def __init__(
        self,
        problem: Any,
        risk: RiskStatistic,
        limits: Sequence[RiskLimit],
        scenarios: Array,
        sample_weight: Array | None = None,
    ) -> None:
        self._problem = problem
        self._limits = limits
        self._measures = [risk, *(limit.measure for limit in limits)]
        self._ceilings = np.array([limit.at_most for limit in limits])
        self._scenarios = scenarios
        self._sample_weight = sample_weight
        self._weights = check_weights(sample_weight, len(scenarios))
        self._known: list[_Decision] = []
        self._bounded_shares: Array | None = None
        # For shares that proved unbounded, the safest ones that are known to be so too.
        self._unbounded: dict[bytes, Array] = {}
        self.lower_bound = -math.inf
        self.multipliers: Array | None = None

    def solve(self, start: Any = None) -> SAASolution:
        """Return the best decision found that keeps the limits, with the lower bound."""
        with self._problem._options().budget() as budget:
            mix = self.search(start)
        if mix is not None:
            self._add_mix(mix.shares)
        feasible = [each for each in self._known if self._keeps_limits(each)]
        if not feasible or self.multipliers is None:
            raise SolverError(
                "No decision was found that keeps the limits, and none was ruled out. That can "
                "happen with integers, or if time runs out. Pass one as start, loosen the limits, "
                "or raise time_limit."
            )
        best = min(feasible, key=lambda each: each.risks[0])
        value = float(best.risks[0])
        status = "optimal"
        if value - self.lower_bound > 2 * AGREEMENT_TOLERANCE * self._size(best):
            status = "gap" if budget.seconds_left() else "time_limit"
        lower_bound = min(self.lower_bound, value)
        names = self._problem.names()
        return SAASolution(best.x, value, lower_bound, status, best.losses, None, names, "blends")

    def search(self, start: Any = None, roughness: float = 0.0) -> _Mix | None:
        """Raise the lower bound as far as it goes, and return the last mix.

        The search may leave the share `roughness` of the distance between the bound and the
        objective of `start`.
        """
        if start is not None:
            with suppress(InfeasibleError, NotImplementedError):  # It need not be feasible.
                self._add(self._problem.check_candidate(start))
        mix = None
        prices = np.eye(len(self._measures))[0]
        for _ in range(_MAX_ROUNDS):
            try:
                was_bounded = self._solve_near(prices, start)
            except NoBoundInTime:
                if self.multipliers is None:
                    raise
                return mix
            is_stalled = was_bounded and mix is not None and not self._improves(mix)
            mix = self._best_mix()
            prices = mix.prices
            if is_stalled or self._is_close(mix, roughness):
                return mix
            if current_budget().is_spent() and any(map(self._keeps_limits, self._known)):
                current_budget().record("solve")
                return mix
        return mix

    def _solve_near(self, prices: Array, start: Any) -> bool:
        """Solve under these prices, and return True. If that is unbounded, take safer ones.

        A limit may be all that bounds the objective, as in a portfolio with short sales.
        """
        wanted = prices / prices.sum()
        key = wanted.tobytes()
        if key not in self._unbounded and self._is_bounded(wanted, start):
            return True
        unbounded = self._unbounded.setdefault(key, wanted)
        safe = self._bounded_shares
        if safe is None:
            if any(self._is_bounded(alone, start) for alone in np.eye(len(wanted))[1:]):
                return False
        else:
            while np.abs(safe - unbounded).max() > _CLOSEST_SHARES:
                middle = (safe + unbounded) / 2
                if self._is_bounded(middle, start):
                    return False
                unbounded = self._unbounded[key] = middle
        raise UnboundedError(
            "The blends of the objective and the limits' measures are unbounded. Add bounds on "
            "the decision."
        )

    def _is_bounded(self, shares: Array, start: Any) -> bool:
        try:
            self._solve_blend(shares, start)
        except UnboundedError:
            return False
        return True

    def _solve_blend(self, shares: Array, start: Any) -> None:
        """Add the decision that is best under a blend, and draw the conclusions from its bound."""
        start = self._known[-1].x if self._known else start
        with budget_share(_SHARE_OF_ROUND):
            solution = self._problem.solve(
                blend(self._measures, shares),
                self._scenarios,
                sample_weight=self._sample_weight,
                start=start,
            )
        self._bounded_shares = shares
        # Only riskgap's own methods have a name, and only their losses are taken on trust.
        self._add(solution.x, solution.losses if solution.method else None)
        best = min(self._known, key=lambda each: shares @ each.risks)
        least = check_lower_bound(
            solution.lower_bound, float(shares @ best.risks), self._size(best)
        )

        if shares[0] == 0:
            if least > shares[1:] @ (self._ceilings + self._allowance(best)):
                raise self._infeasibility(solution)
            return
        multipliers = shares[1:] / shares[0]
        bound = Lagrangian(self._measures[0], self._limits, multipliers).from_blended(least)
        if bound > self.lower_bound:
            self.lower_bound = bound
            self.multipliers = multipliers

    def _best_mix(self) -> _Mix:
        risks = np.array([each.risks for each in self._known])
        excesses = risks[:, 1:] - self._ceilings
        found = cheapest_mix(risks[:, 0], excesses)
        if found is None:
            # A limit may be the least value that can be reached, up to rounding.
            found = cheapest_mix(risks[:, 0], excesses - self._allowance(self._known[-1]))
        if found is None:
            prices, shares = solve_matrix_game(excesses)
            return _Mix(shares, np.append(0.0, prices))
        shares, multipliers = found
        return _Mix(shares, np.append(1.0, multipliers))

    def _improves(self, mix: _Mix) -> bool:
        """Return whether the newest decision beats the mix, at the prices that it was found for."""
        *earlier, newest = self._known
        before = min(mix.prices @ each.risks for each in earlier)
        noise = tolerance(newest.risks[0], loss_unit(newest.losses, self._weights))
        return bool(mix.prices @ newest.risks < before - noise)

    def _is_close(self, mix: _Mix, roughness: float) -> bool:
        if not mix.prices[0] or self.multipliers is None:
            return False
        value = float(mix.shares @ [each.risks[0] for each in self._known])
        unit = loss_unit(self._known[-1].losses, self._weights)
        distance = abs(self._known[0].risks[0] - self.lower_bound)
        return bool(value - self.lower_bound <= max(tolerance(value, unit), roughness * distance))

    def _add_mix(self, shares: Array) -> None:
        """Add the weighted mean of the known decisions, if that is a decision."""
        if np.count_nonzero(shares) > 1:
            with suppress(TypeError, ValueError):  # An `InfeasibleError` is a ValueError.
                decisions = np.array([each.x for each in self._known], dtype=float)
                self._add(self._problem.check_candidate(shares @ decisions))

    def _add(self, x: Any, losses: Array | None = None) -> None:
        if losses is None:
            losses = check_losses(self._problem.losses(x, self._scenarios), "The losses")
        risks = [measure.value(losses, self._weights) for measure in self._measures]
        self._known.append(_Decision(x, losses, np.array(risks)))

    def _keeps_limits(self, decision: _Decision) -> bool:
        return bool((decision.risks[1:] <= self._ceilings + 2 * self._allowance(decision)).all())

    def _allowance(self, decision: _Decision) -> Array:
        """Return half of each allowed excess, which leaves room for the rounding of a mix."""
        allowed = [allowed_excess(c, decision.losses, self._weights) for c in self._ceilings]
        return np.array(allowed) / 2

    def _size(self, decision: _Decision) -> float:
        return max(np.abs(decision.risks).max(), loss_unit(decision.losses, self._weights))

    def _infeasibility(self, solution: SAASolution) -> InfeasibleError:
        """Return the error for limits that the bound of this `solution` has proved too tight."""
        *others, last = self._limits
        beside = ""
        if others:  # If those are too tight by themselves, this raises their own error.
            job = (self._problem, last.measure, others, self._scenarios, self._sample_weight)
            solution = LimitSearch(*job).solve()
            beside = f" together with {' and '.join(map(str, others))}"
        least = f"{solution.value:.8g}"
        if solution.status != "optimal":
            least = f"between {solution.lower_bound:.8g} and {least}"
        return InfeasibleError(
            f"No decision keeps the limit {last}{beside}. On {len(self._scenarios):,} scenarios, "
            f"the least value that can be reached is {least}."
        )
