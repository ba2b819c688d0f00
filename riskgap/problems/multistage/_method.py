"""Choose between the exact solve and SDDP."""

from collections.abc import Sequence

from riskgap.exceptions import InputError, LimitError
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods.sddp import sddp_takes
from riskgap.solvers.multistage import MultistageModel

# A tree within both of these sizes is solved exactly, which takes seconds.
_SMALL_PATHS = 5_000
_SMALL_VARIABLES = 100_000
# Where SDDP does not apply, the exact solve is tried up to this size.
_LARGE_VARIABLES = 1_000_000


def solves_exactly(
    model: MultistageModel,
    n_nodes: Sequence[int] | None,
    is_markov: bool,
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
    obstacle = obstacle_to_sddp(model, is_markov, risk)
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


def obstacle_to_sddp(model: MultistageModel, is_markov: bool, risk: RiskStatistic) -> str:
    """Return why SDDP cannot train this model, or nothing if it can."""
    if not is_markov:
        return "SDDP needs independent stages or a MarkovChain, not a ScenarioTree"
    if model.integer_recourse:
        return "SDDP takes integer variables only in the first stage"
    if not sddp_takes(risk):
        return (
            "SDDP takes only Expectation, CVaR, MeanCVaR, Entropic, and Spectral with a few "
            f"levels, not {type(risk).__name__}"
        )
    return ""
