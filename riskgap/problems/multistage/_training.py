"""The options of training, and what it reports."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from riskgap._typing import Seed
from riskgap._validation import check_choice, check_count, check_jobs, check_number
from riskgap.exceptions import InputError
from riskgap.problems.multistage._policy import Policy
from riskgap.risk import RiskStatistic
from riskgap.sampling import SCHEMES, Streams
from riskgap.solvers.methods.sddp import CutRule, Start, StoppingRule, identity_of
from riskgap.solvers.multistage import Branching, MultistageModel, Trained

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


def tree_options(n_branches: Any, sampling: Any, random_state: Seed, start: Any) -> dict[str, Any]:
    """Return the plain values that draw SDDP's tree. A `start` brings its own, to get the same."""
    check_choice(sampling, "sampling", ("auto", *SCHEMES))
    if n_branches is not None:
        n_branches = check_count(n_branches, "n_branches")
    if start is None:
        if isinstance(random_state, int | np.integer) and random_state >= 0:
            seed = int(random_state)
        else:
            seed = Streams(random_state).seed("candidate")
        return {"random_state": seed, "n_branches": n_branches, "sampling": sampling}
    if not isinstance(start, Policy):
        raise InputError(f"start must be a Policy, got {type(start).__name__}.")
    if start.tree_options is None:
        raise InputError(
            "start has no cuts that can be checked against this model. Only a policy that this "
            "version trained by SDDP has: train with solver='cuts' to get one."
        )
    options = dict(start.tree_options)
    if n_branches is not None:
        options["n_branches"] = n_branches
    if sampling != "auto":
        options["sampling"] = sampling
    return options


def checked_start(start: Policy | None, digest: str) -> Start | None:
    """Return the cuts of a policy, or raise unless they were made for this `fingerprint`."""
    if start is None:
        return None
    if start.fingerprint != digest or not isinstance(start.rule, CutRule):
        raise InputError(
            "The cuts of start were made for another model, law, measure, first_stage or "
            "n_branches, so they could cut off the optimum of this one. Train without start."
        )
    return Start(start.rule, start.history)


def bounding_by_mean(trained: Trained, risk: RiskStatistic) -> Trained:
    """Return a training for the mean, as what was left of one for `risk` when the time ran out.

    By Jensen's inequality, a convex measure of a cost is at least that of the cost's mean.
    """
    history = np.array([risk.value(np.array([mean]), np.ones(1)) for mean in trained.history])
    lower_bound = float(history[-1])
    return replace(
        trained, lower_bound=lower_bound, history=history, status="time_limit", estimated_gap=np.nan
    )


def fingerprint(model: MultistageModel, branchings: Sequence[Branching], risk: Any) -> str:
    """Return a digest of all that SDDP's cuts and lower bound depend on."""
    parts = []
    for stage, own in zip(model.stages, branchings, strict=True):
        parts += [*stage.places, stage.fixed.data, *stage.random, stage.row_lower, stage.row_upper]
        parts += [stage.lower, stage.upper, stage.integer, stage.units]
        parts += [own.values, own.regimes, own.probabilities]
    digest = hashlib.sha256(identity_of(risk, len(model.stages)).encode())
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
