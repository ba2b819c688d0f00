"""What `assess` runs for a multistage problem."""

from typing import Any

from riskgap.bounds.multistage._procedures import ExactPolicyBound, PolicyMRP
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.exceptions import InputError
from riskgap.gap.multistage import ExactPolicyGap, PolicyGap
from riskgap.problems import MultistageProblem
from riskgap.risk import RiskStatistic

_PROCEDURES = ("auto", "exact", "mrp")
_TREE_OPTIONS = ("n_branches", "tolerance", "max_iterations")
_SAMPLE_OPTIONS = ("n_samples", "n_fresh", "n_replications", "n_branches", "sampling")
_DEFAULT_REPLICATIONS = 10
# Following a policy along this many paths costs no more than the default samples would.
_MAX_LISTED_PATHS = 24_000


def multistage_procedure(
    problem: MultistageProblem,
    risk: RiskStatistic,
    candidate: Any,
    procedure: str,
    options: dict[str, Any],
) -> BoundProcedure:
    """Return the unfitted procedure for a policy's gap.

    "auto" is exact if the paths are few enough to list, and no option asks for samples.
    """
    if procedure not in _PROCEDURES:
        raise InputError(
            f"A multistage problem takes the procedure 'auto', 'exact' or 'mrp', got {procedure!r}."
        )
    given = _given(options)
    if procedure == "auto":
        wants_samples = any(name in given for name in _SAMPLE_OPTIONS)
        procedure = "exact" if not wants_samples and _has_few_paths(problem, risk) else "mrp"

    tree_options = {name: given.pop(name) for name in _TREE_OPTIONS if name in given}
    chosen: BoundProcedure
    if procedure == "exact":
        given.pop("n_replications", None)
        chosen = ExactPolicyBound(ExactPolicyGap(problem, risk, candidate, **tree_options), **given)
    else:
        scheme = given.get("sampling", "auto")
        estimator = PolicyGap(problem, risk, candidate, tree_sampling=scheme, **tree_options)
        defaults: dict[str, Any] = {
            "n_replications": _DEFAULT_REPLICATIONS,
            "sampling": "iid" if problem.law().n_uniforms is None else "lhs",
            "guard": True,
        }
        chosen = PolicyMRP(estimator, **(defaults | given))
    chosen.check_parameters()
    return chosen


def _given(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options that are not left to their default, and refuse an unknown one."""
    given = {name: value for name, value in options.items() if value is not None}
    if given.get("sampling") == "auto":
        del given["sampling"]
    known = [*PolicyMRP.option_names(), *_TREE_OPTIONS]
    for name in given:
        if name not in known:
            raise InputError(
                f"The bound for a multistage problem has no option {name}. Its options are "
                f"{', '.join(known)}."
            )
    return given


def _has_few_paths(problem: MultistageProblem, risk: RiskStatistic) -> bool:
    n_paths = problem.law().support_size()
    return n_paths is not None and (n_paths <= _MAX_LISTED_PATHS or problem.solves_exactly(risk))
