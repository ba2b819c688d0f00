"""A private copy of a model, on leaves that have no attributes.

cvxpy replaces a leaf with attributes by others while it compiles, so its columns would be lost. The
copy only tells the DCP rules of a sign, and holds the attributes' conditions as constraints.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine import wraps

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.cvxpy._arguments import Source
from riskgap.problems.cvxpy._trees import substitute, summands
from riskgap.problems.cvxpy._written import Written, integer_entries
from riskgap.solvers.convex._constructs import rule_breaker

_WRAPS = {
    "nonneg": wraps.nonneg_wrap,
    "nonpos": wraps.nonpos_wrap,
    "psd": wraps.psd_wrap,
    "nsd": wraps.nsd_wrap,
    "symmetric": wraps.symmetric_wrap,
}
_SIGNS = {"nonneg", "nonpos"}
_ROUNDING = 1e-10


class Promise(NamedTuple):
    """What the model's convexity assumes of some random values: a key of `_WRAPS`."""

    name: str
    trait: str
    columns: Array

    def check(self, table: Array) -> None:
        """Raise `InputError` if a row of `table` breaks the promise."""
        if not self._holds(table[:, self.columns]):
            raise InputError(
                f"The model is convex only while {self.name} is {self.trait}, and in some "
                "scenarios it is not. Use a law whose values all are."
            )

    def _holds(self, values: Array) -> bool:
        if self.trait in ("nonpos", "nsd"):
            values = -values
        if self.trait in _SIGNS:
            return bool((values >= 0).all())
        slack = _ROUNDING * np.abs(values).max(initial=0)
        if self.trait == "symmetric":
            return bool((np.abs(values - values.swapaxes(-1, -2)) <= slack).all())
        return bool((np.linalg.eigvalsh(values) >= -slack).all())


@dataclass(frozen=True, eq=False)
class PlainModel:
    """Minimise `cost` under `constraints`, which are filed and labelled by name.

    `integer` marks the whole numbers among the entries of `decision` and then `recourse`. Every
    Parameter that is not random has become a constant.
    """

    cost: Any
    constraints: dict[str, Any]
    decision: list[Any]
    recourse: list[Any]
    integer: Array
    sources: list[Source]
    promises: list[Promise]

    @property
    def n_decision(self) -> int:
        """The number of entries in the decision."""
        return sum(variable.size for variable in self.decision)

    def problem(self) -> Any:
        """Return the model as a `cvxpy.Problem`."""
        return cp.Problem(cp.Minimize(self.cost), list(self.constraints.values()))

    def split(self) -> tuple["PlainModel", "PlainModel"]:
        """Return the terms and constraints that hold the decision alone, and all the others."""
        first = set(map(id, self.decision))

        def is_later(item: Any) -> bool:
            return bool(item.parameters()) or not first.issuperset(map(id, item.variables()))

        def part(later: bool) -> PlainModel:
            terms = [term for term in summands(self.cost) if is_later(term) == later]
            constraints = {n: c for n, c in self.constraints.items() if is_later(c) == later}
            return replace(self, cost=sum(terms, cp.Constant(0.0)), constraints=constraints)

        return replace(part(False), recourse=[], sources=[], promises=[]), part(True)


def copy_model(written: Written) -> PlainModel:
    """Return the copy, or raise `InputError` if the model is not convex.

    A random Parameter keeps its sign only if the DCP rules need it. So a demand that was
    declared nonnegative may still have a normal law.
    """
    _check_convex(written.cost, written.constraints)
    signed = [source for source in written.sources if _SIGNS & set(traits_of(source.parameter))]
    for source in list(signed):
        others = [other for other in signed if other is not source]
        if _copy(written, others).problem().is_dcp():
            signed = others
    model = _copy(written, signed)
    # Only a state can spoil this: it was a Parameter, and has become a variable.
    advice = " The state is a variable of the stage before, so it must not multiply another."
    _check_convex(model.cost, model.constraints, advice)
    return model


def traits_of(expression: Any) -> list[str]:
    """Return what the DCP rules know of a value."""
    is_matrix = expression.ndim == 2 and expression.size > 1
    traits = [trait for trait in _WRAPS if is_matrix or trait in _SIGNS]
    return [trait for trait in traits if getattr(expression, f"is_{trait}")()]


def with_traits(expression: Any, traits: Sequence[str]) -> Any:
    """Return an expression of which the DCP rules believe `traits`."""
    # A wrap hides the structure of a matrix inside it, but not its sign. Definite is symmetric.
    definite = {"psd", "nsd"} & set(traits)
    for trait in traits:
        if not (definite and trait == "symmetric"):
            expression = _WRAPS[trait](expression)
    return expression


def _copy(written: Written, signed: list[Source]) -> PlainModel:
    variables = [cp.Variable(leaf.shape, name=leaf.name()) for leaf in written.unknowns]
    # A state has the attributes of the stage before, whatever its Parameter declares.
    pairs = [
        (leaf, with_traits(own, traits_of(leaf)) if isinstance(leaf, cp.Variable) else own)
        for leaf, own in zip(written.unknowns, variables, strict=True)
    ]
    sources, promises = [], []
    for source in written.sources:
        leaf, columns = source
        keeps_sign = any(source is other for other in signed)
        traits = [trait for trait in traits_of(leaf) if keeps_sign or trait not in _SIGNS]
        sources.append(Source(cp.Parameter(leaf.shape, name=leaf.name()), columns))
        pairs.append((leaf, with_traits(sources[-1].parameter, traits)))
        promises += [Promise(leaf.name(), trait, columns) for trait in traits]

    named = written.constraints | written.implied
    components = [written.cost, *named.values()]
    replaced = {id(leaf) for leaf, _ in pairs}
    parameters = {id(leaf): leaf for part in components for leaf in part.parameters()}
    pairs += [(leaf, _constant(leaf)) for key, leaf in parameters.items() if key not in replaced]
    cost, *constraints = substitute(components, pairs)
    return PlainModel(
        cost=cost,
        constraints={name: c.set_label(name) for name, c in zip(named, constraints, strict=True)},
        decision=variables[: len(written.decision)],
        recourse=variables[len(written.decision) :],
        integer=integer_entries(written.unknowns),
        sources=sources,
        promises=promises,
    )


def _constant(parameter: Any) -> Any:
    value = parameter.value if parameter.sparse_idx is None else parameter.value_sparse
    if value is None:
        raise InputError(
            f"The Parameter {parameter.name()} has no value. Give it one, or list it in random."
        )
    definite = [trait for trait in traits_of(parameter) if trait in ("psd", "nsd")]
    return with_traits(cp.Constant(value), definite)


def _check_convex(cost: Any, constraints: dict[str, Any], advice: str = "") -> None:
    if not cost.is_convex():
        raise InputError(
            "The model must minimise a convex objective or maximise a concave one by cvxpy's DCP "
            f"rules, which {rule_breaker(cost)} breaks.{advice}"
        )
    for name, constraint in constraints.items():
        if not constraint.is_dcp():
            raise InputError(
                f"The constraint {name} is not convex by cvxpy's DCP rules, which "
                f"{rule_breaker(constraint)} breaks.{advice}"
            )
