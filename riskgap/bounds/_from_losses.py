"""MRP on losses and lower bounds that another solver produced."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from riskgap._typing import Array
from riskgap._validation import as_floats, check_losses, check_weights, in_order_of
from riskgap.bounds._interval import GapInterval
from riskgap.bounds.plans._plans import SamplingPlan, Schedule
from riskgap.bounds.plans._samples import Replication, Rows
from riskgap.bounds.plans._tail import tail_share
from riskgap.bounds.plans._workers import Workers
from riskgap.bounds.procedures._mrp import MRP
from riskgap.exceptions import InputError, SolverError
from riskgap.gap import GapEstimate, GapEstimator, ThreeSampleGap, TwoSampleGap
from riskgap.gap._estimate import Optimum
from riskgap.problems import SAAProblem, SAASolution, check_risk
from riskgap.risk import HasWorstCase, RiskStatistic
from riskgap.sampling import Distribution, Streams, check_no_repeats, head
from riskgap.solvers._tolerances import AGREEMENT_TOLERANCE, loss_unit


def assess_losses(
    risk: RiskStatistic,
    fresh: Any,
    losses: Any,
    lower_bounds: Any,
    *,
    solution_losses: Any = None,
    confidence_level: float = 0.95,
    guard: bool = True,
    solved_risk: RiskStatistic | None = None,
) -> GapInterval:
    """Bound a candidate's gap from sample problems that you solved and simulated elsewhere.

    This is `MRP`. The fresh sample and the k replications must be independent of each other, and
    of the data behind the candidate. A loss is a cost: for a profit, change every sign.

    Parameters
    ----------
    risk : RiskStatistic
    fresh : array-like of shape (m,)
        The candidate's losses in the fresh sample.
    losses : array-like of shape (k, n)
        The candidate's losses in each replication's scenarios, which are equally likely.
    lower_bounds : array-like of shape (k,)
        For each replication, a proven lower bound on the least risk that any decision has on its
        scenarios. For a MIP that is the dual bound, and not the value of the best solution found.
        A series is matched to a data frame of `losses` by its index.
    solution_losses : array-like of shape (k, n), default=None
        The losses of each replication's own solution. They check the lower bounds, and let the
        guard see a solution's rare gains. Without them, it takes the spread of the candidate's own
        losses. A data frame is matched to `losses` by both its labels.
    confidence_level : float, default=0.95
    guard : bool, default=True
        See `BoundProcedure`.
    solved_risk : RiskStatistic, default=None
        Only for a `CoherentRisk`, whose own sample optimum may lie above the true one. The
        replications must minimise `risk.worst_case(fresh)` in its place: pass that measure here.

    Returns
    -------
    GapInterval

    Raises
    ------
    SolverError
        If a lower bound lies above the risk of the candidate or of the solution.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem, risk = rg.datasets.make_newsvendor(), rg.CVaR(0.9)
    >>> fresh = problem.losses([2.0], problem.sample(20_000, random_state=0))
    >>> samples = [problem.sample(500, random_state=seed) for seed in range(1, 31)]
    >>> losses = [problem.losses([2.0], sample) for sample in samples]
    >>> bounds = [problem.solve(risk, sample).lower_bound for sample in samples]
    >>> round(rg.assess_losses(risk, fresh, losses, bounds).high)  # The true gap is 5.83.
    6
    """
    check_risk(risk)
    fresh = check_losses(fresh, "fresh")
    reports = _reports(losses, lower_bounds, solution_losses)
    _check_independent([fresh, *(report.losses for report in reports)])
    _check_solved_risk(risk, solved_risk, fresh)

    kind = _ReportedThreeSampleGap if isinstance(risk, HasWorstCase) else _ReportedTwoSampleGap
    procedure = _ReportedMRP(
        kind(_SolvedElsewhere(), risk, None),
        n_replications=len(reports),
        confidence_level=confidence_level,
        guard=guard,
    )
    procedure.plan = _Reported(fresh, reports)
    return replace(procedure.fit().interval_, procedure="MRP", sampling="external")


class _Report(NamedTuple):
    """What the user's solver found in one replication."""

    label: str
    losses: Array
    lower_bound: float
    solution_losses: Array | None


def _reports(losses: Any, lower_bounds: Any, solution_losses: Any) -> list[_Report]:
    """Check the arrays, match them by label, and cut them into replications."""
    rows = as_floats(losses, "losses")
    if rows.ndim != 2 or min(rows.shape) < 2:
        raise InputError(
            "losses must have shape (k, n), with a row for each of at least 2 replications and a "
            f"column for each of at least 2 scenarios, got {rows.shape}."
        )
    bounds = as_floats(in_order_of(losses, lower_bounds, "lower_bounds"), "lower_bounds")
    if bounds.shape not in ((len(rows),), (len(rows), 1)):
        hint = " Transpose losses." if bounds.size == rows.shape[1] else ""
        raise InputError(
            f"lower_bounds must have one value for each of the {len(rows):,} rows of losses, got "
            f"shape {bounds.shape}.{hint}"
        )
    solved: Any = [None] * len(rows)
    if solution_losses is not None:
        if isinstance(losses, pd.DataFrame) and isinstance(solution_losses, pd.DataFrame):
            by_row = in_order_of(losses, solution_losses, "solution_losses")
            solution_losses = in_order_of(losses.T, by_row.T, "A column of solution_losses").T
        solved = as_floats(solution_losses, "solution_losses")
        if solved.shape != rows.shape:
            raise InputError(
                f"solution_losses must have the shape of losses, {rows.shape}, got {solved.shape}."
            )
    labels = losses.index if isinstance(losses, pd.DataFrame) else range(len(rows))
    return list(map(_Report, map(str, labels), rows, bounds.ravel().tolist(), solved))


def _check_independent(samples: Sequence[Array]) -> None:
    fresh, pooled = np.sort(samples[0]), np.sort(np.concatenate(samples[1:]))
    # Samples of a few distinct losses may hold the same ones by chance.
    if np.array_equal(fresh, pooled) and 2 * len(np.unique(fresh)) > len(fresh):
        raise InputError(
            "fresh holds the same losses as the replications together, so it is not independent "
            "of them, and no bound would be valid. Draw the fresh sample with a seed of its own."
        )
    size = min(map(len, samples[1:]))
    try:
        check_no_repeats([head(sample[:size]) for sample in samples])
    except InputError:
        raise InputError(
            "Two of the samples begin with the same losses, so they are not independent, and no "
            "bound would be valid. Give the fresh sample and each replication a seed of its own."
        ) from None


def _check_solved_risk(risk: RiskStatistic, solved: RiskStatistic | None, fresh: Array) -> None:
    if not isinstance(risk, HasWorstCase):
        if solved is not None:
            raise InputError(f"solved_risk is for a CoherentRisk. Minimise {risk!r} itself.")
        return
    member = risk.worst_case(fresh)
    if repr(solved) != repr(member):
        raise InputError(
            f"{type(risk).__name__} is the worst of a family of measures, so the optimum of a "
            "sample may lie above the true one, and the bound could be too small. Let the "
            f"replications minimise risk.worst_case(fresh), which is {member!r}, and pass that as "
            "solved_risk."
        )


class _SolvedElsewhere(SAAProblem):
    """A problem of which nothing is known. A scenario is just the candidate's loss in it."""

    def losses(self, x: Any, scenarios: Any) -> Array:
        return self.as_scenarios(scenarios)[:, 0]

    def check_candidate(self, candidate: Any) -> Any:
        return candidate

    def _own_law(self) -> Distribution:
        return Distribution()


class _ReportedGap(GapEstimator):
    """An estimator that reads the optimum of its sample from a report."""

    report: _Report

    def _optimum(self, scenarios: Array, given_weights: Array | None) -> Optimum:
        label, losses, claimed, solved = self.report
        weights = check_weights(None, len(losses))
        known = {"the candidate": losses} | ({} if solved is None else {"its solution": solved})
        try:
            lower_bound = self._checked_lower_bound(claimed, known, weights)
        except SolverError as error:
            raise SolverError(f"Replication {label}: {error}") from None
        if solved is None:
            return Optimum(SAASolution(None, lower_bound, lower_bound), lower_bound, losses, None)

        value = self.solved_risk().value(solved, weights)
        size = max(abs(value), loss_unit(solved, weights))
        status = "gap" if value - lower_bound > 2 * AGREEMENT_TOLERANCE * size else "optimal"
        solution = SAASolution(None, value, lower_bound, status, solved)
        return Optimum(solution, lower_bound, losses, solved)


class _ReportedTwoSampleGap(_ReportedGap, TwoSampleGap):
    pass


class _ReportedThreeSampleGap(_ReportedGap, ThreeSampleGap):
    pass


@dataclass(frozen=True, eq=False)
class _Reported(SamplingPlan):
    """Fits the estimator to the fresh losses, and gives each replication's copy its report."""

    fresh: Array
    reports: Sequence[_Report]

    def prepare(self, estimator: GapEstimator, streams: Streams, workers: Workers) -> Schedule:
        estimator.fit_losses(self.fresh)
        replications = []
        for report in self.reports:
            twin: Any = copy.copy(estimator)
            twin.report = report
            replications.append(Replication(twin, Rows(report.losses[:, np.newaxis])))
        return Schedule(estimator, replications, self.fresh, tail_share(estimator.risk, self.fresh))


class _ReportedMRP(MRP):
    plan: _Reported

    def _plan(self, X: Any) -> SamplingPlan:
        return self.plan

    def _with_rivals(self, schedule: Schedule, estimates: list[GapEstimate]) -> list[GapEstimate]:
        # Nothing can be solved here. A rival without any spread lets the candidate's own count.
        return [
            replace(each, rival_values=(np.full(len(each.losses), each.optimal_term),))
            for each in estimates
        ]
