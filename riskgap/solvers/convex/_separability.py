"""Find the constraints and the losses of a cvxpy model that link its scenarios.

The method needs a model that treats each scenario on its own: the losses must not depend on the
rest of the sample, and a sample's constraints must be those of its scenarios together. Only then
is a sample problem a relaxation of the true one. A limit on a mean or on a CVaR breaks this. It can
cut off the true optimum on a sample, which makes a bound too small.

The test needs no solver, and works whether or not a constraint binds. It builds the model on the
sample and on each half of it, and evaluates all three at the same few points. In a separable model,
every entry of the whole is also an entry of one half, and no half is tighter than the whole.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.solvers.convex._constructs import shorten
from riskgap.solvers.convex._expressions import Expressions, is_elementwise

LINKED_LOSSES = (
    "The model links its scenarios: a scenario's loss changes with the rest of the sample. Give "
    "each scenario its own recourse variables, put every first-stage variable in x, and use no "
    "statistic of the whole sample. To weigh the tail, choose a risk measure such as MeanCVaR."
)
# Values of the decision and of the recourse variables. Under some of them a hinge is flat.
_PROBES = ((1.0, 0.0), (-1.0, 0.3), (1e6, -0.3))
_SAME = 1e-10


class _Entries(NamedTuple):
    """The finite values of one constraint, and how far apart two may be and count as the same."""

    values: Array
    tolerance: float


def check_separable(
    whole: Expressions, scenarios: Array, rebuild: Callable[[Array], Expressions]
) -> None:
    """Raise `InputError` if `whole`, the model on `scenarios`, links them."""
    if len(scenarios) == 1:
        return
    # Both halves start with the first scenario, whose recourse variables `_set_probe` marks.
    parts = np.array_split(np.arange(1, len(scenarios)), 2)
    halves = [rebuild(scenarios[np.append(0, part)]) for part in parts]
    _compare_widths(whole, halves)
    for probe in _PROBES:
        for model in (whole, *halves):
            _set_probe(model, *probe)
        with np.errstate(all="ignore"):
            _compare_losses(whole, halves)
            _compare_constraints(whole, halves)


def _set_probe(model: Expressions, decision_size: float, recourse_value: float) -> None:
    n_variables = model.decision.size
    model.decision.value = decision_size * (1.5 + np.sin(np.arange(n_variables))) / n_variables
    for variable in model.recourse_variables:
        # With all entries equal, their mean would not show how many scenarios it spans.
        values = np.full(variable.shape, recourse_value)
        values.flat[:1] += 0.7
        variable.save_value(values)


def _compare_losses(whole: Expressions, halves: list[Expressions]) -> None:
    losses = _entries(whole.losses.value)
    if not _among(losses, _pool([_entries(half.losses.value) for half in halves])).all():
        raise InputError(LINKED_LOSSES)


def _compare_constraints(whole: Expressions, halves: list[Expressions]) -> None:
    of_whole = [_constraint_entries(c) for c in whole.constraints_and_bounds]
    of_halves = [[_constraint_entries(c) for c in half.constraints_and_bounds] for half in halves]
    pool = _pool([entries for half in of_halves for entries in half])
    for number, entries in enumerate(of_whole):
        if not _among(entries, pool).all():
            raise _linked_constraint(whole, number)

    pool = _pool(of_whole)
    for half, of_half in zip(halves, of_halves, strict=True):
        for number, entries in enumerate(of_half):
            if _among(entries, pool).all():
                continue
            # A half may have a worst case of its own, below the whole's, unless that limits the
            # recourse: one scenario would then raise the loss of another.
            constraint = half.constraints_and_bounds[number]
            is_worst_case = _is_worst_case(constraint)
            if half.has_recourse(constraint) and not is_worst_case:
                raise _linked_constraint(half, number)
            # A loop that makes constraints keeps the others' places from the start or the end.
            places = (number, number - len(half.constraints) + len(whole.constraints))
            counterparts = [
                of_whole[place]
                for place, other in enumerate(whole.constraints)
                if place in places or (is_worst_case and _is_worst_case(other))
            ]
            if all(entries.values.max() > c.values.max(initial=-np.inf) for c in counterparts):
                raise _linked_constraint(half, number)


def _constraint_entries(constraint: Any) -> _Entries:
    """Return the entries of a constraint. In an inequality, a higher one is tighter."""
    import cvxpy as cp

    sides = _entries(np.concatenate([_flatten(side.value) for side in constraint.args]))
    if not is_elementwise(constraint):
        return sides
    sign = -1 if isinstance(constraint, cp.constraints.NonNeg) else 1
    return _entries(sign * constraint.expr.value)._replace(tolerance=sides.tolerance)


def _is_worst_case(constraint: Any) -> bool:
    import cvxpy as cp

    return any(atom in (cp.max, cp.min, cp.norm_inf) for atom in constraint.atoms())


def _compare_widths(whole: Expressions, halves: list[Expressions]) -> None:
    """Refuse a constraint that sums over more variables the more scenarios there are.

    If a loop makes one variable for each scenario, the probes give all of them the same value.
    """

    def width(constraint: Any) -> float:
        return len(constraint.variables()) / max(constraint.size, 1)

    widest = max((width(c) for half in halves for c in half.constraints), default=0)
    for number, constraint in enumerate(whole.constraints):
        # A vector of the variables has a width near 1, whatever its length.
        if width(constraint) > widest + 0.5 and not _is_worst_case(constraint):
            raise _linked_constraint(whole, number)


def _flatten(value: Any) -> Array:
    return np.ravel(np.real(value.toarray() if hasattr(value, "toarray") else value))


def _entries(value: Any) -> _Entries:
    values = _flatten(value)
    values = values[np.isfinite(values)]
    return _Entries(values, _SAME * float(np.abs(values).max(initial=0)))


def _pool(groups: list[_Entries]) -> Array:
    return np.sort(np.concatenate([[], *(group.values for group in groups)]))


def _among(entries: _Entries, pool: Array) -> Array:
    """Return which of `entries` are also in the sorted `pool`."""
    first = np.searchsorted(pool, entries.values - entries.tolerance, side="left")
    return np.searchsorted(pool, entries.values + entries.tolerance, side="right") > first


def _linked_constraint(model: Expressions, number: int) -> InputError:
    name = f"constraint {number}" if number < len(model.constraints) else "a Variable's bound"
    text = shorten(model.constraints_and_bounds[number])
    return InputError(
        f"The model links its scenarios: {name} ({text}) depends on "
        "the sample as a whole, as a limit on a mean or a CVaR does. Such a constraint is outside "
        "the method, because a sample can cut off the true optimum. Pass a limit on the loss's "
        "risk as limits=[RiskLimit(...)], move the risk into the objective with a measure such as "
        "MeanCVaR, or compute the statistic once, outside the model."
    )
