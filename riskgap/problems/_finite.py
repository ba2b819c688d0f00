"""A choice among listed decisions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_losses
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems._base import SAAProblem
from riskgap.problems._decisions import decision_of
from riskgap.problems._names import is_labelled
from riskgap.risk import RiskStatistic
from riskgap.solvers import SAASolution, SolverOptions


class FiniteProblem(SAAProblem):
    """Any simulator over a list of decisions. It works with every measure, convex or not.

    Parameters
    ----------
    loss : callable
        `loss(x, scenarios)` returns one value for each row of the (n, q) array `scenarios`.
        All its randomness must come from them.
    distribution : law, list of laws, callable, fitted generator, array or data frame
    alternatives : sequence
        The decisions: numbers, vectors or any objects. A candidate must be one of them.
    sense : {"min", "max"}, default="min"
        Under "max", `loss` returns a reward, and the loss is minus that.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.FiniteProblem(lambda x, s: abs(x - s[:, 0]), [1.0, 2.0, 9.0], [2, 5])
    >>> problem.solve(rg.CVaR(0.9), [1.0, 2.0, 9.0]).x
    5
    """

    def __init__(
        self,
        loss: Callable[[Any, Array], Any],
        distribution: Any,
        alternatives: Any,
        *,
        sense: str = "min",
    ) -> None:
        self.loss = loss
        self.distribution = distribution
        self.alternatives = alternatives
        self.sense = sense

    def losses(self, x: Any, scenarios: Any) -> Array:
        if not callable(self.loss):
            raise InputError(f"loss must be a function (x, scenarios), got {self.loss!r}.")
        x, scenarios = self.as_decision(x), self.as_scenarios(scenarios)
        # The copy keeps a simulator that works in place from changing the sample.
        losses = check_losses(self.loss(x, scenarios.copy()), f"loss({x!r}, scenarios)")
        if len(losses) != len(scenarios):
            raise InputError(f"loss returned {len(losses)} values for {len(scenarios)} scenarios.")
        return self._sign() * losses

    def as_decision(self, x: Any) -> Any:
        return decision_of(x)

    def check_candidate(self, candidate: Any) -> Any:
        candidate = self.as_decision(candidate)
        for alternative in self._alternatives():
            if _same(alternative, candidate):
                return alternative
        raise InfeasibleError(
            f"The candidate is infeasible: {candidate!r} is not among the alternatives."
        )

    def _alternatives(self) -> list[Any]:
        if not hasattr(self.alternatives, "__len__") or len(self.alternatives) == 0:
            raise InputError("alternatives must be a list of at least one decision.")
        return list(self.alternatives)

    def _should_merge(self, scenarios: Array) -> bool:
        # Each alternative is simulated once, which seldom costs more than finding the repeats.
        return False

    def _minimize(
        self,
        risk: RiskStatistic,
        scenarios: Array,
        weights: Array,
        start: Any,
        options: SolverOptions,
    ) -> SAASolution:
        def evaluate(x: Any) -> SAASolution:
            losses = self.losses(x, scenarios)
            value = risk.value(losses, weights)
            return SAASolution(x, value, value, losses=losses, method="enumeration")

        return min(map(evaluate, self._alternatives()), key=lambda solution: solution.value)


def _same(first: Any, second: Any) -> bool:
    """Return whether two decisions are equal: by label where both have labels, up to rounding."""
    if is_labelled(first) and is_labelled(second):
        labels = set(first.keys())
        if labels == set(second.keys()) and len(labels) == len(first) == len(second):
            return all(_same(first[label], second[label]) for label in labels)
        if _has_names(first) and _has_names(second):
            return False
    try:
        first_values = np.ravel(first).astype(float)
        second_values = np.ravel(second).astype(float)
    except (TypeError, ValueError):
        return bool(np.all(first == second))
    if first_values.shape != second_values.shape:
        return False
    # A grid such as arange(0, 1, 0.1) holds 0.30000000000000004 for 0.3.
    return np.allclose(first_values, second_values, rtol=1e-12, atol=0)


def _has_names(labelled: Any) -> bool:
    return list(labelled.keys()) != list(range(len(labelled)))
