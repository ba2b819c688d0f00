"""The paper's recipe (section 4), with step 4 left to a subclass."""

import inspect
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import special
from sklearn.base import BaseEstimator, clone

from riskgap import limits
from riskgap._typing import Array, Seed
from riskgap._validation import check_choice, check_count, check_fitted, check_number
from riskgap.bounds._advice import Advice, advise, bias_removed_by_doubling
from riskgap.bounds._doubts import doubts, missed_scenarios, support_losses, weighs_without_cap
from riskgap.bounds._interval import GapInterval, check_confidence
from riskgap.bounds._parallel import check_jobs, one_thread
from riskgap.bounds._samples import Draw, Rows, Sample, Workers, drawn_chunks, given_chunks
from riskgap.bounds._warn import issue
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.gap import GapEstimator, check_problem
from riskgap.risk import CoherentRisk, RiskStatistic
from riskgap.sampling import SCHEMES, Streams, check_responds_to_generator

DEFAULT_FRESH = 20_000
_DEFAULT_SAMPLES = (500, 20_000)
_DEFAULT_IN_TAIL = 50
THINNEST_TAIL = _DEFAULT_IN_TAIL / _DEFAULT_SAMPLES[1]
_DIAGNOSED = 200_000
# A shortfall in the candidate's risk counts past this level, and past this part of the bound.
_BEYOND_CHANCE, _MATERIAL = 0.9999, 0.01


class Pooled(NamedTuple):
    """An estimate with its standard error and degrees of freedom."""

    mean: float
    standard_error: float
    freedom: float

    def margin(self, level: float) -> float:
        """Return the half-width of a one-sided interval."""
        normal = math.isinf(self.freedom)
        t = special.ndtri(level) if normal else special.stdtrit(self.freedom, level)
        return float(t * self.standard_error) if t else 0.0


class BoundProcedure(BaseEstimator):
    """Turns gap estimates on independent samples into a confidence bound.

    Parameters
    ----------
    estimator : GapEstimator
    n_samples : int, default=None
        The size n of one sample problem. By default it puts 50 scenarios in the measure's tail,
        within 500 to 20,000. With `fit(X)`, the problems share what the fresh sample leaves.
    n_fresh : int, default=None
        The size m of the fresh sample. By default 20,000; with `fit(X)`, the rest of X, or a
        quarter of it if `n_samples` is None too.
    confidence_level : float, default=0.95
    sampling : {"iid", "lhs", "sobol", "antithetic"}, default="iid"
        The scheme within each sample. The samples are always independent of each other.
    random_state : int, Generator, RandomState or None, default=None
        A seed gives the same interval for any `n_jobs` and any joblib backend.
    n_jobs : int, default=None
        Workers, as in joblib.
    verbose : bool, default=False
        Whether to show progress bars.
    time_limit : float, default=None
        Seconds for each solve, in place of the problem's `time_limit`.

    Attributes
    ----------
    interval_ : GapInterval
    gaps_ : ndarray
        The gap estimate of each replication.
    estimates_ : list of GapEstimate
        The same with their parts.
    estimator_ : GapEstimator
        The fitted estimator, which all replications share.
    warnings_ : list of RiskGapWarning
        The warnings that `fit` issued.
    """

    replication_name = "replication"
    needs_data = False
    is_exact = False

    # What `advice` calls the ways to get larger sample problems, and more of them.
    _larger_samples = "n_samples"
    _more_replications: str | None = None

    def __init__(
        self,
        estimator: GapEstimator,
        *,
        n_samples: int | None = None,
        n_fresh: int | None = None,
        confidence_level: float = 0.95,
        sampling: str = "iid",
        random_state: Seed = None,
        n_jobs: int | None = None,
        verbose: bool = False,
        time_limit: float | None = None,
    ) -> None:
        self.estimator = estimator
        self.n_samples = n_samples
        self.n_fresh = n_fresh
        self.confidence_level = confidence_level
        self.sampling = sampling
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.verbose = verbose
        self.time_limit = time_limit

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Bound the gap on samples from the problem, or on disjoint parts of the scenarios `X`.

        The rows of `X` must be independent of each other and of the data behind the candidate.
        """
        estimator, streams = self._own_estimator(), Streams(self.random_state)
        candidate, problem, risk = estimator.check(), estimator.problem, estimator.risk
        if X is None:
            fresh, third = self._draw_fresh(estimator, streams)
        else:
            samples, fresh, third = self._split(estimator, X, streams)
        workers = Workers(self.n_jobs, self.verbose, watch=X is None and problem.law().opaque)

        with one_thread():
            losses = workers.losses(problem, candidate, fresh, "Fresh sample")
            third_losses = workers.losses(problem, candidate, third, "Third sample")
            estimator.fit_losses(losses, third_losses if third else None)
            share = risk.tail_share(losses[:_DIAGNOSED]) if fresh else 1.0
            whole = support_losses(problem, candidate, len(losses)) if X is None else None
            if whole and weighs_without_cap(risk):
                share = min(share, risk.tail_share(*whole))
            if X is None:
                samples = self._draw_replications(streams, share)
            estimates = workers.estimates(estimator, samples)
            if sum(map(len, samples)) > len(losses):
                seen = np.concatenate([losses, *(e.losses for e in estimates)])
                share = min(share, risk.tail_share(seen[:_DIAGNOSED]))

        self.estimator_, self.estimates_, self._samples = estimator, estimates, samples
        self.gaps_, self._n_fresh = np.array([e.gap for e in estimates]), len(losses)
        self.warnings_ = [*doubts(estimator, estimates, share, len(losses)), *self._own_doubts()]
        if whole:
            margin = self._pooled("candidate_term", "candidate_values").margin(_BEYOND_CHANCE)
            slack = max(margin, _MATERIAL * self.interval().high)
            self.warnings_ += missed_scenarios(risk, *whole, estimates, slack)
        self.interval_ = self.interval(self.confidence_level)
        issue(self.warnings_)
        return self

    def interval(self, confidence_level: float | None = None) -> GapInterval:
        """Return the interval at another level, without solving again."""
        level = self._level(confidence_level)
        pooled, estimates = self._pooled("gap", "differences"), self.estimates_
        n = len(estimates[0].losses)
        if self._n_fresh >= n * len(estimates):
            candidate_risk = self.estimator_.risk_.risk_
        else:
            candidate_risk = np.mean([estimate.candidate_term for estimate in estimates])
        return GapInterval(
            low=0.0,
            high=pooled.mean + pooled.margin(level),
            estimate=pooled.mean,
            standard_error=pooled.standard_error,
            confidence_level=level,
            candidate_risk=float(candidate_risk),
            procedure=type(self).__name__,
            sampling=self._scheme(),
            n_samples=n,
            n_fresh=self._n_fresh,
            n_replications=len(estimates),
            notes=tuple(map(str, self.warnings_)),
        )

    def candidate_risk_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        """Return two-sided confidence limits on the candidate's risk.

        The lower one rests on the plug-in value, which is biased low, and the upper one on the
        fresh statistic, which is biased high.
        """
        return self._limits("plug_in_term", "candidate_values", confidence_level)

    def optimal_value_limits(self, confidence_level: float | None = None) -> tuple[float, float]:
        """Return two-sided confidence limits on the least possible risk, z*.

        The lower one rests on the sample optima, and the upper one is the candidate's.
        """
        return self._limits("optimal_term", "optimal_values", confidence_level)

    def advice(self) -> Advice:
        """Return how much of the bound is sampling error, and what would tighten it most.

        To measure the bias of the sample size, this solves up to five more problems.
        """
        check_fitted(self, "interval_")
        workers = Workers(self.n_jobs, False)
        bias = bias_removed_by_doubling(self.estimator_, self._samples, self.estimates_, workers)
        return advise(
            self.estimates_, self.interval_, bias, self._larger_samples, self._more_replications
        )

    def loss_sample(self, max_size: int = 1_000_000) -> tuple[Array, RiskStatistic]:
        """Return about `max_size` of the candidate's sampled losses, and the fitted measure."""
        check_fitted(self, "interval_")
        if self.is_exact:
            raise InputError(
                f"An {type(self).__name__} has no sample to draw: pass the measure and losses."
            )
        estimates = self.estimates_[: 1 + max_size // self.interval_.n_samples]
        losses = np.concatenate([estimate.losses for estimate in estimates])
        if self.estimator_.needs_fresh:
            return losses, self.estimator_.risk_
        return losses, clone(self.estimator_.risk).fit(losses)

    @classmethod
    def option_names(cls) -> list[str]:
        """Return the names of the constructor's options, which `assess` passes on."""
        return list(inspect.signature(cls).parameters)[1:]

    def _n_replications(self) -> int:
        """Return the number of sample problems."""
        raise NotImplementedError

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        """Pool a quantity from its total in each replication and its value in each scenario."""
        raise NotImplementedError

    def _own_doubts(self) -> Iterator[RiskGapWarning]:
        return iter(())

    def _scheme(self) -> str:
        return self.sampling

    def _own_estimator(self) -> GapEstimator:
        """Check the parameters, and return a copy of the estimator under this time limit."""
        self.check_parameters()
        estimator = clone(self.estimator)
        if self.time_limit is not None:
            check_problem(estimator.problem)
            estimator.problem.time_limit = self.time_limit
        return estimator

    def _n_third(self) -> int:
        return 0

    def check_parameters(self) -> None:
        """Raise `InputError` if a parameter is not valid."""
        if not isinstance(self.estimator, GapEstimator):
            raise InputError(
                "estimator must be a gap estimator, such as TwoSampleGap(problem, risk, "
                f"candidate), got {type(self.estimator).__name__}."
            )
        check_confidence(self.confidence_level)
        check_choice(self.sampling, "sampling", SCHEMES)
        self._n_replications()
        self._n_third()
        if self.time_limit is not None:
            check_number(self.time_limit, "time_limit", 0, ends="(]")
        check_jobs(self.n_jobs)
        if self.n_samples is not None:
            check_count(self.n_samples, "n_samples", 2)
        if self.n_fresh is not None:
            check_count(self.n_fresh, "n_fresh", int(self.estimator.needs_fresh))

    def _draw_fresh(
        self, estimator: GapEstimator, streams: Streams
    ) -> tuple[list[Sample], list[Sample]]:
        problem, law = estimator.problem, estimator.problem.law()
        law.check_scheme(self.sampling)
        if law.opaque:
            check_responds_to_generator(law, streams)
        # The mean has no statistic, so a fresh sample would go to waste.
        m = self.n_fresh or (1 if estimator.risk.is_neutral() else DEFAULT_FRESH)
        return (
            drawn_chunks(problem, streams, "fresh", m * estimator.needs_fresh, self.sampling),
            drawn_chunks(problem, streams, "third", self._n_third(), self.sampling),
        )

    def _draw_replications(self, streams: Streams, tail_share: float) -> list[Sample]:
        hundreds = math.ceil(_DEFAULT_IN_TAIL / tail_share / 100 - 1e-6)
        n = self.n_samples or int(np.clip(100 * hundreds, *_DEFAULT_SAMPLES))
        count = self._n_replications()
        limits.check("MAX_SAMPLE_VALUES", n * count, "The number of scenarios in all replications")
        return [Draw(streams.next("replication", n), self.sampling) for _ in range(count)]

    def _split(
        self, estimator: GapEstimator, X: Any, streams: Streams
    ) -> tuple[list[Sample], list[Sample], list[Sample]]:
        """Return the replications, the fresh sample and the third, from disjoint rows of X."""
        rows = self._shuffled(estimator, X, streams)
        k, third = self._n_replications(), self._n_third()
        spare, n, m = len(rows) - third, self.n_samples, self._fresh_rows(len(rows))
        if n and self.n_fresh is None:
            m = min(m, 1)
        n = n or max((spare - m) // k, 2)
        if k * n + m > spare:
            raise InputError(
                f"X has {len(rows)} scenarios, and {k * n + m + third} are needed: {k} times "
                f"n_samples = {n}, and {m + third} more to fit the statistic."
            )
        if estimator.needs_fresh and self.n_fresh is None:
            m = spare - k * n
        parts = np.split(rows, np.cumsum([n] * k + [m, third]))
        return (
            [Rows(part) for part in parts[:k]],
            given_chunks(parts[k]),
            given_chunks(parts[k + 1]),
        )

    def _shuffled(self, estimator: GapEstimator, X: Any, streams: Streams) -> Array:
        if self.sampling != "iid":
            raise InputError(
                f"sampling={self.sampling!r} draws its own scenarios: call fit() without X."
            )
        return streams.next("shuffle").generator().permutation(estimator.problem.as_scenarios(X))

    def _fresh_rows(self, total: int) -> int:
        """Return how many of the `total` rows of X the fresh sample gets."""
        if not self.estimator.needs_fresh:
            return 0
        return self.n_fresh or (1 if self.estimator.risk.is_neutral() else max(total // 4, 1))

    def _level(self, confidence_level: float | None) -> float:
        check_fitted(self, "gaps_")
        return check_confidence(
            self.confidence_level if confidence_level is None else confidence_level
        )

    def _pooled(self, total: str, values: str) -> Pooled:
        totals = np.array([getattr(estimate, total) for estimate in self.estimates_])
        if not np.abs(totals).max() < 1e150:
            return Pooled(math.inf, math.inf, 1)
        return self._pool(totals, [getattr(estimate, values) for estimate in self.estimates_])

    def _limits(self, total: str, values: str, level: float | None) -> tuple[float, float]:
        side = (1 + self._level(level)) / 2
        low, high = self._pooled(total, values), self._pooled("candidate_term", "candidate_values")
        return low.mean - low.margin(side), high.mean + high.margin(side)


def refuse_coherent(procedure: BoundProcedure) -> None:
    """Raise for a procedure that needs the risk-neutral reformulation (10), if there is none."""
    if isinstance(procedure.estimator.risk, CoherentRisk):
        raise InputError(
            f"{type(procedure).__name__} does not take a CoherentRisk: such a measure has no "
            "reformulation (10), and the paper leaves the case open. Use ThreeSampleMRP."
        )
