"""When a decision has too many integers for a tree on cuts."""

from riskgap.solvers._task import Task
from riskgap.solvers.methods._epigraph import small_mixture
from riskgap.solvers.methods._working_set import tail_probability
from riskgap.solvers.stages._two_stage_model import TwoStageModel

_MANY_INTEGERS = 60
# HiGHS takes about a unit of work for the relaxation of a MIP with this many coefficients.
_MODERATE_MIP = 60_000


def has_many_integers(task: Task) -> bool:
    """Return whether plain branching would hardly lift the bound of the linear relaxation."""
    region = task.model.region
    return region is not None and region.integer.sum() > _MANY_INTEGERS


def suits_one_mip(task: Task) -> bool:
    """Return whether the cuts of HiGHS, on all scenarios that weigh, give a better bound sooner."""
    model = task.model
    if not (isinstance(model, TwoStageModel) and has_many_integers(task)):
        return False
    data = model.data
    blocks = (data.T, data.W, data.random["T"], data.random["W"])
    per_scenario = sum(len(block[0]) for block in blocks)
    size = tail_probability(task.risk) * model.n_scenarios * per_scenario
    return small_mixture(task.risk) is not None and size <= _MODERATE_MIP
