"""The options of training, and what it reports."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from riskgap._validation import check_count, check_jobs, check_number
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods.sddp import Objective, StoppingRule
from riskgap.solvers.multistage import MultistageModel, Outcomes, Trained

_TOLERANCE = 1e-4
# A sampled tree's own error is, as a rule, larger than this.
_TOLERANCE_ON_SAMPLE = 2e-3
_MAX_ITERATIONS = 10_000


def stopping_rule(tolerance: Any, max_iterations: Any, is_sample: bool = False) -> StoppingRule:
    """Return the checked options that end SDDP. None stands for the default of either."""
    if max_iterations is None:
        max_iterations = _MAX_ITERATIONS
    max_iterations = check_count(max_iterations, "max_iterations")
    if tolerance is None:
        default = _TOLERANCE_ON_SAMPLE if is_sample else _TOLERANCE
        return StoppingRule(default, max_iterations, may_widen=True)
    return StoppingRule(check_number(tolerance, "tolerance", 0, 1, "[)"), max_iterations)


def count_threads(n_jobs: Any) -> int:
    """Return the number of threads that `n_jobs` stands for."""
    check_jobs(n_jobs)
    if n_jobs is None:
        return 1
    return n_jobs if n_jobs > 0 else max(joblib.cpu_count() + 1 + n_jobs, 1)


def bounding_by_mean(trained: Trained, risk: RiskStatistic) -> Trained:
    """Return a training for the mean, as what was left of one for `risk` when the time ran out.

    By Jensen's inequality, a convex measure of a cost is at least that of the cost's mean.
    """
    history = np.array([risk.value(np.array([mean]), np.ones(1)) for mean in trained.history])
    lower_bound = float(history[-1])
    return replace(
        trained, lower_bound=lower_bound, history=history, status="time_limit", estimated_gap=np.nan
    )


def fingerprint(model: MultistageModel, outcomes: Sequence[Outcomes], risk: RiskStatistic) -> str:
    """Return a digest of all that SDDP's cuts and lower bound depend on."""
    parts = [Objective.of(risk, model.cost_unit).numbers]
    for stage, own in zip(model.stages, outcomes, strict=True):
        parts += [*stage.places, stage.fixed.data, *stage.random, stage.row_lower, stage.row_upper]
        parts += [stage.lower, stage.upper, stage.integer, own.values, own.probabilities]
    digest = hashlib.sha256()
    for part in parts:
        digest.update(np.append(np.size(part), part).astype("<f8").tobytes())
    return digest.hexdigest()


@contextmanager
def progress_bar(verbose: bool) -> Iterator[Callable[[float, int], None]]:
    """Yield the function that is told of each lower bound, and of the iterations that it took."""
    if not verbose:
        yield lambda bound, n_iterations: None
        return
    from tqdm.auto import tqdm

    with tqdm(desc="Training", unit=" iterations") as bar:

        def report(bound: float, n_iterations: int) -> None:
            bar.set_postfix_str(f"lower bound {bound:.7g}", refresh=False)
            bar.update(n_iterations)

        yield report
