"""Measure how often a procedure's bound covers a known gap."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.base import clone

from riskgap._results import Result
from riskgap._typing import Array, Seed
from riskgap._validation import check_count, check_number
from riskgap.bounds._sequential import SequentialSAA
from riskgap.bounds.guard._warn import silenced
from riskgap.bounds.plans._parallel import one_thread, run_tasks
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.gap import check_problem
from riskgap.problems import SAAProblem
from riskgap.sampling import Streams


@dataclass(frozen=True, eq=False)
class CoverageResult(Result):
    """The outcome of a `coverage_study`.

    Attributes
    ----------
    bounds, true_gaps : ndarray of shape (n_trials,)
    n_warned : int
        The trials in which the procedure warned.
    estimates : ndarray of shape (n_trials,) or None
        Each trial's estimate of the gap. A result that was stored without them has None.
    """

    bounds: Array = field(repr=False)
    true_gaps: Array = field(repr=False)
    n_warned: int = 0
    estimates: Array | None = field(default=None, repr=False)

    @property
    def n_trials(self) -> int:
        """The number of trials."""
        return len(self.bounds)

    @property
    def coverage(self) -> float:
        """The fraction of the trials whose bound is at least the true gap."""
        return float(np.mean(self.bounds >= self.true_gaps))

    @property
    def coverage_interval(self) -> tuple[float, float]:
        """The exact two-sided 95% binomial interval on the coverage."""
        test = stats.binomtest(round(self.coverage * self.n_trials), self.n_trials)
        low, high = test.proportion_ci()
        return float(low), float(high)

    @property
    def mean_bound(self) -> float:
        """The mean of the bounds."""
        return float(self.bounds.mean())

    def to_frame(self) -> pd.DataFrame:
        """Return a row for each trial, with "estimate", "bound", "true_gap" and "covered"."""
        columns = {
            "estimate": np.nan if self.estimates is None else self.estimates,
            "bound": self.bounds,
            "true_gap": self.true_gaps,
            "covered": self.bounds >= self.true_gaps,
        }
        return pd.DataFrame(columns).rename_axis("trial")

    def __str__(self) -> str:
        low, high = self.coverage_interval
        return (
            f"The bound covered the gap in {self.coverage:.1%} of {self.n_trials} trials "
            f"({low:.1%} to {high:.1%}). Its mean was {self.mean_bound:.4g}, against a true gap "
            f"of {self.true_gaps.mean():.4g}."
        )


def coverage_study(
    procedure: BoundProcedure | SequentialSAA,
    true_gap: float | Callable[[Any], float],
    n_trials: int = 500,
    *,
    n_observations: int | None = None,
    random_state: Seed = None,
    n_jobs: int | None = None,
    verbose: bool = False,
) -> CoverageResult:
    """Fit `procedure` many times on independent samples, and count how often it covers.

    Parameters
    ----------
    procedure : BoundProcedure or SequentialSAA
    true_gap : float or callable
        The candidate's gap, or a function from a decision to its gap. `SequentialSAA` finds its
        own candidates, so it needs the function.
    n_trials : int, default=500
    n_observations : int, default=None
        If given, each trial draws a data set of this size and calls `fit(X)`, as `Bagging` needs.
    random_state : int, Generator, RandomState or None, default=None
        Seeds the trials. By default the procedure's own seed does.
    n_jobs, verbose
        The workers that share the trials, and whether to show a progress bar.

    Examples
    --------
    >>> import riskgap as rg
    >>> gap = rg.TwoSampleGap(rg.datasets.make_newsvendor(), rg.CVaR(0.9), [2.0])
    >>> procedure = rg.TwoRP(gap, n_samples=200, n_fresh=2000)
    >>> rg.coverage_study(procedure, 35 / 6, n_trials=20, random_state=0).n_trials
    20
    """
    if not isinstance(procedure, BoundProcedure | SequentialSAA):
        raise InputError(f"procedure must be a bound procedure, got {type(procedure).__name__}.")
    if isinstance(procedure, SequentialSAA) and (n_observations or not callable(true_gap)):
        raise InputError(
            "SequentialSAA draws its own samples and finds its own candidates: true_gap must be "
            "a function of the decision, and n_observations must be None."
        )
    if isinstance(procedure, BoundProcedure):
        procedure.check_parameters()
        procedure.estimator.check()
    else:
        check_problem(procedure.problem)
    if n_observations is not None:
        check_count(n_observations, "n_observations")
    if not callable(true_gap):
        check_number(true_gap, "true_gap", 0, ends="[)")
    streams = Streams(procedure.random_state if random_state is None else random_state)
    seeds = [streams.seed("run") for _ in range(check_count(n_trials, "n_trials"))]
    with one_thread():
        fingerprint = _problem_of(procedure).law_fingerprint()
    trial = partial(_trial, procedure, true_gap, n_observations, fingerprint)
    trials = [partial(trial, seed) for seed in seeds]
    results = np.array(list(run_tasks(trials, n_jobs, verbose, "Trials")))
    estimates, bounds, gaps, warned = results.T
    return CoverageResult(bounds, gaps, int(warned.sum()), estimates)


def _problem_of(procedure: BoundProcedure | SequentialSAA) -> SAAProblem:
    if isinstance(procedure, SequentialSAA):
        return procedure.problem
    return procedure.estimator.problem


def _trial(
    template: Any, true_gap: Any, n_observations: int | None, fingerprint: Array | None, seed: int
) -> tuple[float, float, float, bool]:
    """Return one trial's estimate and bound, the true gap, and whether the procedure warned."""
    problem = _problem_of(template)
    problem.check_law(fingerprint)
    procedure = clone(template)
    procedure.random_state = seed
    procedure.verbose = False
    procedure.n_jobs = 1
    with silenced():
        if n_observations is None:
            procedure.fit()
        else:
            procedure.fit(problem.sample(n_observations, seed))
    # A search reports on its last round, and also warns if it did not converge.
    last = getattr(procedure, "procedure_", procedure)
    # A plain RiskGapWarning is a remark on the input, such as a rounded candidate.
    doubts = [warning for warning in last.warnings_ if type(warning) is not RiskGapWarning]
    warned = bool(doubts) or not getattr(procedure, "converged_", True)
    if callable(true_gap):
        true_gap = true_gap(last.estimator_.candidate_)
    return procedure.interval_.estimate, procedure.interval_.high, float(true_gap), warned
