"""Choose between the exact solve and SDDP, and the tree that SDDP works on."""

import math
from collections.abc import Sequence

import numpy as np

from riskgap.exceptions import InputError, LimitError
from riskgap.risk import RiskStatistic
from riskgap.sampling import Discrete, Distribution, Streams
from riskgap.solvers.methods.sddp import sddp_takes
from riskgap.solvers.multistage import MultistageModel, Outcomes

# A tree within both of these sizes is solved exactly, which takes seconds.
_SMALL_PATHS = 5_000
_SMALL_VARIABLES = 100_000
# Where SDDP does not apply, the exact solve is tried up to this size.
_LARGE_VARIABLES = 1_000_000
# By default a stage keeps all its outcomes if it has no more than the first number, and is
# otherwise replaced by a sample of the second.
_FEW_OUTCOMES = 100
DEFAULT_BRANCHES = 32
# A sampled stage is searched for rare gains with so many further draws.
_PROBES = 1024


def solves_exactly(
    model: MultistageModel,
    n_nodes: Sequence[int] | None,
    is_independent: bool,
    risk: RiskStatistic,
    solver: str,
) -> bool:
    """Return whether to solve the whole tree at once, or raise if SDDP cannot do instead.

    `n_nodes` has the number of nodes in each stage. It is None if some stage must be sampled.
    """
    if not risk.monotone:
        raise InputError(
            f"{risk!r} is not monotone: a policy could lower it by wasting money on good paths. "
            "Use a monotone measure, such as MeanSemideviation."
        )
    obstacle = _obstacle_to_sddp(model, is_independent, risk)
    if solver == "cuts" or (solver == "auto" and n_nodes is None):
        if obstacle:
            why = "solver='cuts' asks for" if solver == "cuts" else "A sampled tree needs"
            raise InputError(f"{why} SDDP, and {obstacle}.")
        return False
    if n_nodes is None:
        raise InputError(
            f"solver={solver!r} solves the whole tree at once, and a stage of this problem must "
            "be sampled. Use solver='auto'."
        )
    if solver != "auto":
        return True

    pairs = zip(n_nodes, model.stages, strict=True)
    n_variables = sum(count * stage.n_variables for count, stage in pairs)
    if obstacle and n_variables > _LARGE_VARIABLES:
        raise LimitError(
            f"The tree has more than {_LARGE_VARIABLES:,} variables, too many to solve exactly, "
            f"and {obstacle}. To try the exact solve all the same, set solver='direct'."
        )
    return bool(obstacle) or (n_nodes[-1] <= _SMALL_PATHS and n_variables <= _SMALL_VARIABLES)


def _obstacle_to_sddp(model: MultistageModel, is_independent: bool, risk: RiskStatistic) -> str:
    if not is_independent:
        return "SDDP needs stages that are independent of each other, which a tree's are not"
    if model.integer_recourse:
        return "SDDP takes integer variables only in the first stage"
    if not sddp_takes(risk):
        return (
            "SDDP takes only Expectation, CVaR, MeanCVaR, Entropic, and Spectral with a few "
            f"levels, not {type(risk).__name__}"
        )
    return ""


def is_sampled(law: Distribution | None, n_branches: int | None) -> bool:
    """Return whether a stage has more outcomes than SDDP's tree may hold."""
    size = 1 if law is None else law.support_size() or math.inf
    return size > (n_branches or _FEW_OUTCOMES)


def stage_outcomes(
    law: Distribution | None, n_branches: int | None, sampling: str, streams: Streams
) -> Outcomes:
    """Return all outcomes of a stage if they are few, and otherwise a sample of its own stream.

    Each draw has the stage's law, and the stages are drawn independently. So every path of the
    tree has the true law, which is what biases the tree's optimum low.
    """
    if law is None:
        return Outcomes(np.zeros((1, 0)), np.ones(1))
    sampled = is_sampled(law, n_branches)
    draws = None
    if sampled:
        stream = streams.next("candidate", n_branches or DEFAULT_BRANCHES)
        draws = law.sample_stream(stream, _scheme(law, sampling))
        law = Discrete(draws)
    values, probabilities = law.support()
    # Sorted outcomes are solved sooner, because neighbours tend to share a basis.
    distinct, places = np.unique(values, axis=0, return_inverse=True)
    return Outcomes(distinct, np.bincount(places.ravel(), probabilities), sampled, draws=draws)


def with_probes(outcomes: Outcomes, law: Distribution | None, streams: Streams) -> Outcomes:
    """Return a stage's outcomes, with a larger sample beside them if they are a sample."""
    if law is None or not outcomes.sampled:
        return outcomes
    probes = law.sample(_PROBES, streams.next("candidate").generator(), _scheme(law, "auto"))
    return outcomes._replace(probes=probes[np.lexsort(probes.T[::-1])])


def _scheme(law: Distribution, sampling: str) -> str:
    if sampling != "auto":
        return sampling
    return "iid" if law.n_uniforms is None else "lhs"
