"""The member of a coherent measure's family under which the optimum is highest.

A coherent measure is the largest of a family of spectral measures. No weighted mean of members
exceeds it, so the optimum under any such mean is a lower bound on the true optimum. For a convex
problem, the best of these bounds is the true optimum itself: the decision and the mean of members
then form a saddle point.

The search treats this as a game in which one player picks a decision and the other a member. It
solves the game on those that are known so far, and adds each player's best reply.

References
----------
McMahan, Gordon and Blum (2003), "Planning in the presence of cost functions controlled by an
adversary", ICML, for this double oracle method.
"""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.exceptions import UnboundedError
from riskgap.problems import SAAProblem
from riskgap.risk import CoherentRisk, RiskStatistic, blend
from riskgap.solvers.lp._matrix_game import solve_matrix_game

_MAX_SOLVES = 8
# The search ends once no member could take more than this share off the candidate's gap.
_TOLERANCE = 0.01


def saddle_member(
    problem: SAAProblem, risk: CoherentRisk, candidate: Any, scenarios: Array
) -> RiskStatistic:
    """Return the mean of members whose optimum on these scenarios is the highest one found."""
    weights = check_weights(None, len(scenarios))
    candidate_losses = np.sort(problem.losses(candidate, scenarios))
    candidate_risk = risk.value(candidate_losses, weights)
    game = _Game(risk, candidate_losses)
    trial = best = game.members[0]
    best_optimum = -np.inf
    for _ in range(_MAX_SOLVES):
        try:
            solution = problem.solve(trial, scenarios, start=candidate)
        except UnboundedError:
            # The measure may be bounded where a member is not. Its optimum shows a better one.
            solution = problem.solve(risk, scenarios, start=candidate)
        else:
            if solution.lower_bound > best_optimum:
                best = trial
                best_optimum = solution.lower_bound
        losses = solution.losses
        game.add_decision(problem.losses(solution.x, scenarios) if losses is None else losses)
        trial, ceiling = game.solve()
        if best_optimum == -np.inf:
            best = trial
        elif ceiling - best_optimum <= _TOLERANCE * (candidate_risk - best_optimum):
            break
    return best


class _Game:
    """The risk of each known decision under each known member."""

    def __init__(self, risk: CoherentRisk, losses: Array) -> None:
        self._risk = risk
        self._weights = check_weights(None, len(losses))
        self._sorted_losses: list[Array] = []
        self.members: list[RiskStatistic] = []
        self.add_decision(losses)

    def add_decision(self, losses: Array) -> None:
        """Add a decision by its losses, and the member that is worst for it."""
        self._sorted_losses.append(np.sort(losses))
        self.members.append(self._risk.worst_case(losses))

    def solve(self) -> tuple[RiskStatistic, float]:
        """Return the best mean of members against the decisions, and a ceiling on any optimum."""
        _, decision_shares = solve_matrix_game(self._payoffs())
        # A spectral measure is linear in the sorted losses, so their mean stands for the mix.
        mixed = decision_shares @ np.array(self._sorted_losses)
        self.members.append(self._risk.worst_case(mixed))
        member_shares, _ = solve_matrix_game(self._payoffs())
        return blend(self.members, member_shares), self._risk.value(mixed, self._weights)

    def _payoffs(self) -> Array:
        return np.array(
            [
                [member.value(losses, self._weights) for member in self.members]
                for losses in self._sorted_losses
            ]
        )
