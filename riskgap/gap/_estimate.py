"""One gap estimate with its parts."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from riskgap._results import Result
from riskgap._typing import Array
from riskgap.problems import SAASolution


@dataclass(frozen=True, eq=False)
class GapEstimate(Result):
    """The parts of one gap estimate.

    Attributes
    ----------
    gap : float
        `candidate_term` less `optimal_term`, and never negative.
    candidate_term : float
        The estimate of the candidate's risk. With a statistic from a fresh sample it is biased
        high: (9b) in the paper, or (13) for a coherent measure.
    optimal_term : float
        The solver's lower bound on the least risk that any decision has on this sample, (9c).
    plug_in_term : float
        The candidate's risk with this sample's own statistic. It is biased low.
    solution : SAASolution
        The best decision for this sample.
    losses : ndarray of shape (n,)
        The candidate's losses.
    candidate_values, optimal_values : ndarray of shape (n,) or None
        What each scenario contributes to the risk of the candidate and of the solution: the
        measure's integrand r(loss, statistic). For a coherent measure they are those of its
        worst-case spectral measure. They are None if the measure has no integrand.
    half_sample_values : tuple of ndarray, or None
        The same for the solutions of the sample's two halves, if the guard has solved those.
        A solution that is infeasible in the other half is left out.
    rival_values : tuple of ndarray
        The same for the solutions of smaller parts of the sample. The guard solves those in one
        replication, if the candidate is the solution of every replication.
    weights : ndarray of shape (n,) or None
        The probability of each scenario. None means that they are equally likely.
    n_listed : int
        The last so many scenarios hold rare outcomes that the law lists, drawn on purpose.
    is_controlled : bool
        Whether a control variate was taken from `candidate_values` and the candidate's two terms.
    """

    gap: float
    candidate_term: float
    optimal_term: float
    plug_in_term: float
    solution: SAASolution
    losses: Array = field(repr=False)
    candidate_values: Array | None = field(repr=False)
    optimal_values: Array | None = field(repr=False)
    half_sample_values: tuple[Array, ...] | None = field(default=None, repr=False)
    rival_values: tuple[Array, ...] = field(default=(), repr=False)
    weights: Array | None = field(default=None, repr=False)
    n_listed: int = field(default=0, repr=False)
    is_controlled: bool = field(default=False, repr=False)

    @property
    def drawn(self) -> slice:
        """The scenarios that chance picked, which are all but the `n_listed` last ones."""
        return slice(len(self.losses) - self.n_listed)

    @property
    def signed_gap(self) -> float:
        """The gap before it was raised to 0. A policy's paths may cost less than a tree's bound."""
        return min(self.gap, self.candidate_term - self.optimal_term)

    @property
    def differences(self) -> Array | None:
        """`candidate_values` less `optimal_values`, whose spread SRP, TwoRP and the guard use."""
        if self.candidate_values is None or self.optimal_values is None:
            return None
        return self.candidate_values - self.optimal_values


@dataclass(frozen=True, eq=False)
class PolicyEstimate(GapEstimate):
    """The parts of one estimate of a policy's gap.

    Attributes
    ----------
    extreme_branch_effect : float
        How far one more branch like the most extreme one would move the optimum of the sampled
        tree. It is 0 for the true tree.
    unseen_gain : float
        How far that optimum would fall through rare outcomes that are far better than every branch.
    late_rise : float
        How far the lower bound rose in the last third of SDDP's iterations.
    branches : tuple of ndarray
        Those of the tree, as in `Policy`.
    """

    extreme_branch_effect: float = 0.0
    unseen_gain: float = 0.0
    late_rise: float = 0.0
    branches: tuple[Array, ...] = field(default=(), repr=False)


class Optimum(NamedTuple):
    """What a sample problem or a tree says about the least risk, beside the candidate's losses.

    `losses` are those of the solution, or None for a tree, whose bound does not rest on the sample.
    `controls` are a policy's control variate in each scenario, if it has one.
    `kind` builds the estimate from the fields of a `GapEstimate`.
    """

    solution: SAASolution
    lower_bound: float
    candidate_losses: Array
    losses: Array | None
    controls: Array | None = None
    kind: Callable[..., GapEstimate] = GapEstimate
