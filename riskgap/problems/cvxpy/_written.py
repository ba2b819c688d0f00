"""The components of a cvxpy model by name, in the user's own Variables and Parameters."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy import constraints as kinds

from riskgap._typing import Array
from riskgap.problems.cvxpy._arguments import Source, distinct
from riskgap.solvers.convex._constructs import spell_out


class Written(NamedTuple):
    """A model as a minimisation. It shares its leaves with the user, and so is never kept.

    Attributes
    ----------
    sense : {"min", "max"}
        The sense that the model was written in.
    cost : cvxpy.Expression
    constraints : dict of cvxpy.Constraint
        By name. One without a label is "constraint_3", after its place in the model's list.
    implied : dict of cvxpy.Constraint
        Those that the Variables' attributes and cvxpy's compound constructs stand for.
    decision : list
        The leaves that are settled before the random values are known: the Variables of a first
        stage, or the Parameters that hold the state of a later one.
    recourse : list of cvxpy.Variable
        All other Variables, in the order in which they were made.
    sources : list of Source
    """

    sense: str
    cost: Any
    constraints: dict[str, Any]
    implied: dict[str, Any]
    decision: list[Any]
    recourse: list[Any]
    sources: list[Source]

    @property
    def sign(self) -> float:
        """The factor that turns the cost into the objective."""
        return 1.0 if self.sense == "min" else -1.0

    @property
    def unknowns(self) -> list[Any]:
        """The decision's leaves, and then the recourse's."""
        return self.decision + self.recourse


def list_components(model: Any, decision: list[Any], sources: list[Source]) -> Written:
    """Return the components of a `cvxpy.Problem`."""
    sense = "max" if isinstance(model.objective, cp.Maximize) else "min"
    objective, constraints = spell_out(model.objective.expr, model.constraints)
    comparisons = [_as_comparisons(constraint) for constraint in constraints]
    n_given = len(model.constraints)
    names = distinct([c.label or f"constraint_{k}" for k, c in enumerate(model.constraints)])
    given = {name: parts[0] for name, parts in zip(names, comparisons, strict=False)}
    added = [c for k, parts in enumerate(comparisons) for c in parts[k < n_given :]]

    components = [objective, *given.values(), *added]
    variables = {variable.id: variable for part in components for variable in part.variables()}
    implied = {f"_auxiliary_{k}": constraint for k, constraint in enumerate(added)}
    variable_names = distinct([variable.name() for variable in variables.values()])
    for name, variable in zip(variable_names, variables.values(), strict=True):
        conditions = enumerate(_conditions(variable))
        implied |= {f"from attribute {k} of {name}": condition for k, condition in conditions}
    first = {leaf.id for leaf in decision}
    return Written(
        sense=sense,
        cost=objective if sense == "min" else -objective,
        constraints=given,
        implied=implied,
        decision=decision,
        recourse=[variables[key] for key in sorted(variables) if key not in first],
        sources=sources,
    )


def integer_entries(leaves: Sequence[Any]) -> Array:
    """Return which entries of the leaves are whole numbers, in C order."""
    masks = [_mask(leaf, leaf.integer_idx) | _mask(leaf, leaf.boolean_idx) for leaf in leaves]
    return np.concatenate([np.zeros(0, dtype=bool), *map(np.ravel, masks)])


def structural_zeros(leaf: Any) -> Array:
    """Return which entries the attribute `diag` or `sparsity` holds at 0."""
    if leaf.attributes["diag"]:
        return ~np.eye(leaf.shape[0], dtype=bool)
    if leaf.sparse_idx is not None:
        return ~_mask(leaf, leaf.sparse_idx)
    return np.zeros(leaf.shape, dtype=bool)


def _as_comparisons(constraint: Any) -> list[Any]:
    """Return an elementwise constraint as comparisons of two sides, and a cone as it is."""
    if isinstance(constraint, cp.FiniteSet):
        entries = constraint.expre.flatten(order="C")
        chosen = cp.Variable((entries.size, constraint.vec.size), name="_chosen", boolean=True)
        return [entries == chosen @ constraint.vec, cp.sum(chosen, axis=1) == 1]
    if isinstance(constraint, kinds.NonNeg):
        return [constraint.expr >= 0]
    if isinstance(constraint, kinds.NonPos):
        return [constraint.expr <= 0]
    return [constraint.expr == 0 if isinstance(constraint, kinds.Zero) else constraint]


def _conditions(variable: Any) -> list[Any]:
    """Return the constraints that a Variable's attributes stand for, apart from integrality."""
    conditions = list(variable.domain)
    entries = variable.flatten(order="C")
    if len(binary := np.flatnonzero(_mask(variable, variable.boolean_idx))):
        conditions += [entries[binary] >= 0, entries[binary] <= 1]
    if len(zeros := np.flatnonzero(structural_zeros(variable))):
        conditions.append(entries[zeros] == 0)
    if variable.size > 1 and variable.is_symmetric():
        places = np.arange(variable.size).reshape(variable.shape)
        mirrored = places.swapaxes(-1, -2)
        above = places < mirrored
        conditions.append(entries[places[above]] == entries[mirrored[above]])
    return conditions


def _mask(leaf: Any, index: Any) -> Array:
    """Return the entries that one of cvxpy's lists of coordinates marks."""
    mask = np.zeros(leaf.shape or (1,), dtype=bool)
    if len(index):
        mask[tuple(index)] = True
    return mask.reshape(leaf.shape)
