"""A policy's nested risk: its value on a small tree, and its proven limits on a large one."""

import math
from typing import Any, NamedTuple

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.multistage._policy import Policy
from riskgap.problems.multistage._problem import MultistageProblem
from riskgap.problems.multistage._training import fingerprint
from riskgap.risk import Nested, RiskStatistic
from riskgap.solvers.methods.nested import InnerRule, NestedTree
from riskgap.solvers.multistage import Tree

# A policy is followed along so many paths in about a second.
_FEW_PATHS = 24_000
_ON_TOTAL = "Or assess it under a measure of the total cost, which paths can estimate."


class NestedOnPaths(RiskStatistic):
    """Nested risk as a measure of the total costs of all these paths, in their order."""

    def __init__(
        self, problem: MultistageProblem, risk: Nested, paths: Array, probabilities: Array
    ) -> None:
        self._tree = NestedTree(Tree.of(paths, problem._model().widths), probabilities, risk)

    def value(self, losses: Array, weights: Array) -> float:
        return self._tree.risk(losses)


class Proven(NamedTuple):
    """Certain limits on a policy's nested risk. If it `is_free`, `low` holds for every policy."""

    low: float
    high: float
    is_free: bool


def has_few_paths(problem: MultistageProblem, risk: Nested) -> bool:
    """Return whether to value policies on all paths. Raise if the law cannot be listed at all."""
    n_paths = problem.law().support_size()
    if n_paths is None:
        raise InputError(
            "Nested risk has no valid bound under a law that is not finite: neither paths nor a "
            "sampled tree estimate it on the safe side. Give each stage a table of outcomes as "
            f"its distribution, and the bound then speaks of those. {_ON_TOTAL}"
        )
    return n_paths <= _FEW_PATHS or problem.solves_exactly(risk)


def check_can_be_proven(problem: MultistageProblem, risk: Nested, candidate: Any) -> None:
    """Raise `InputError`, before any training, if a candidate will get no `proven_limits`."""
    if isinstance(candidate, Policy) or callable(candidate):
        proven_limits(problem, risk, problem.check_candidate(candidate))
    elif problem.samples_tree():
        raise _no_bound(
            "by default a first-stage decision is completed on a sampled tree. Pass the policy of "
            "train(risk, first_stage=...), with n_branches at least the outcomes of each stage."
        )


def proven_limits(problem: MultistageProblem, risk: Nested, policy: Policy) -> Proven:
    """Return the limits that a policy's training has proved for this very problem and measure."""
    if policy.method == "function":
        raise _no_bound(
            "a function has none. Use exact_gap, if the paths can be listed, or pass its first "
            "decision, which training then completes."
        )
    if policy.sampled:
        raise _no_bound(
            "this one was trained on a sampled tree. Train with n_branches at least the outcomes "
            "of each stage."
        )
    model, branchings = problem._model(), problem._process().whole_branchings()
    is_free = policy.fingerprint == fingerprint(model, branchings, risk)
    with_first_stage = model.with_first_stage(_first_limits(policy))
    if not is_free and policy.fingerprint != fingerprint(with_first_stage, branchings, risk):
        raise _no_bound(
            f"this one was trained for another model or measure. Train it with {risk!r} on this "
            "problem, with first_stage=policy.x to keep its first decision."
        )
    if not isinstance(policy.rule, InnerRule) or math.isinf(policy.upper_bound):
        remedy = "Train for longer"
        if policy.status not in ("time_limit", "interrupted"):
            remedy += ", and let every state be feasible: allow a spill or a shortage at a price"
        raise _no_bound(f"the training of this one ended without any. {remedy}.")
    problem._first_decision(policy.rule)  # A fixed first stage was trained without its rows.
    return Proven(policy.lower_bound, policy.upper_bound, is_free)


def _first_limits(policy: Policy) -> Array:
    """Return the lower limits of the first stage in training. A fixed stage has them as values."""
    model = getattr(policy.rule, "model", None)
    return policy.x if model is None else model.stages[0].lower


def _no_bound(reason: str) -> InputError:
    return InputError(
        "On a tree this large, nested risk is bounded only by a policy's own upper_bound, and "
        f"{reason} {_ON_TOTAL}"
    )
