"""What a result is about, as plain values: the measure, the candidate, the seed and the version."""

from collections.abc import Sequence
from importlib import import_module
from numbers import Integral
from typing import Any

import numpy as np

from riskgap._estimator import describe
from riskgap._typing import Seed
from riskgap.gap import GapEstimator
from riskgap.problems import Policy
from riskgap.risk import RiskStatistic


def subject(estimator: GapEstimator, random_state: Seed) -> dict[str, Any]:
    """Return the fields of a `GapInterval` that say what a fitted estimator assessed."""
    candidate = getattr(estimator, "candidate_", estimator.candidate)
    decision = _plain_decision(candidate, estimator.problem.names())
    return {"candidate": decision, **origin(estimator.risk, random_state)}


def contest_subject(
    problem: Any, risk: RiskStatistic, decisions: Sequence[Any], random_state: Seed
) -> dict[str, Any]:
    """Return the fields of a `Comparison` that say what was compared."""
    fields = origin(risk, random_state)
    fields["measure"] = fields.pop("risk")  # A comparison has a method of that name.
    return {"decisions": [_plain_decision(x, problem.names()) for x in decisions], **fields}


def origin(risk: RiskStatistic, random_state: Seed) -> dict[str, Any]:
    """Return the measure, the seed if it is a number, and the version of riskgap."""
    return {
        "risk": repr(risk),
        "seed": int(random_state) if isinstance(random_state, Integral) else None,
        "version": import_module("riskgap").__version__,
    }


def _plain_decision(decision: Any, names: list[str] | None) -> Any:
    """Return a decision as JSON can hold it. A policy is known by its first stage."""
    if isinstance(decision, Policy):
        decision = decision.x
    if isinstance(decision, np.ndarray | np.generic) and decision.dtype.kind in "biufU":
        decision = decision.tolist()
        if names and np.shape(decision) == (len(names),):
            return dict(zip(names, decision, strict=True))
        return decision
    if isinstance(decision, list | tuple):
        return [_plain_decision(part, None) for part in decision]
    if isinstance(decision, dict):
        return {str(name): _plain_decision(part, None) for name, part in decision.items()}
    return decision if isinstance(decision, str | int | float | None) else describe(decision)
