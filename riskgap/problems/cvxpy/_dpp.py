"""Rewrite a model so that its data are affine in its Parameters, which cvxpy calls DPP.

A function of Parameters, such as p * q, exp(p) or the 1 / p of a division, becomes a Parameter of
its own. Its value is computed for each scenario. In a product p * f(x, q), a new variable stands
for the factor f.
"""

from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.atoms.affine.binary_operators import DivExpression, MulExpression
from cvxpy.expressions.constants.parameter import is_param_affine

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.cvxpy._arguments import Source
from riskgap.problems.cvxpy._plain import PlainModel, Promise, traits_of, with_traits
from riskgap.problems.cvxpy._trees import evaluate, flatten, with_arguments
from riskgap.solvers._budget import add_work
from riskgap.solvers.convex._constructs import shorten
from riskgap.solvers.models._base import describe

_WORK_PER_FORMULA = 2e-5


@dataclass(frozen=True, eq=False)
class Inputs:
    """Turns scenarios into the values of all of a model's Parameters, one row a scenario.

    The values of `formulas`, which are expressions in the `sources`, follow the scenario's own.
    """

    sources: list[Source]
    formulas: list[Any]
    promises: list[Promise]

    @property
    def n_columns(self) -> int:
        """The number of values in a scenario."""
        return sum(source.parameter.size for source in self.sources)

    @property
    def n_values(self) -> int:
        """The number of values of all Parameters."""
        return self.n_columns + sum(formula.size for formula in self.formulas)

    def __call__(self, scenarios: Array) -> Array:
        if scenarios.shape[1] != self.n_columns:
            raise InputError(
                f"A scenario must hold the {self.n_columns} values of the random Parameters, got "
                f"{scenarios.shape[1]}."
            )
        table = np.hstack([scenarios, *(self._values(f, scenarios) for f in self.formulas)])
        for promise in self.promises:
            promise.check(table)
        return table

    def _values(self, formula: Any, scenarios: Array) -> Array:
        add_work(_WORK_PER_FORMULA * len(scenarios))
        table = np.empty((len(scenarios), formula.size))
        with np.errstate(all="ignore"):
            for row, scenario in zip(table, scenarios, strict=True):
                values = {id(parameter): scenario[columns] for parameter, columns in self.sources}
                row[:] = flatten(evaluate(formula, values))
        if not (is_defined := np.isfinite(table).all(axis=1)).all():
            raise InputError(
                f"{shorten(formula)} is NaN or infinite in the scenario "
                f"{describe(scenarios[is_defined.argmin()])}."
            )
        return table


def dpp_breaker(model: Any) -> str | None:
    """Return the text of the smallest part of a `cvxpy.Problem` that is not DPP, if any is."""
    parts = [model.objective, *model.constraints]
    culprit = None
    while broken := [part for part in parts if not part.is_dcp(dpp=True)]:
        culprit, parts = broken[0], broken[0].args
    return None if culprit is None else shorten(culprit)


def as_dpp(model: PlainModel) -> tuple[PlainModel, Inputs]:
    """Return an equivalent model that is DPP if these rules suffice, and its Parameters' values."""
    rewriter = _Rewriter(sum(source.parameter.size for source in model.sources))
    cost = rewriter.rewrite(model.cost)
    constraints = {name: rewriter.rewrite(c) for name, c in model.constraints.items()}
    constraints |= {f"_factor[{k}]": c for k, c in enumerate(rewriter.definitions)}
    sources = model.sources + rewriter.sources
    inputs = Inputs(model.sources, rewriter.formulas, model.promises + rewriter.promises)
    return replace(model, cost=cost, constraints=constraints, sources=sources), inputs


class _Rewriter:
    """Applies the rules of the module's docstring, and collects what they add."""

    def __init__(self, n_columns: int) -> None:
        self._n_columns = n_columns
        self.formulas: list[Any] = []
        self.sources: list[Source] = []
        self.promises: list[Promise] = []
        self.definitions: list[Any] = []

    def rewrite(self, node: Any) -> Any:
        if not node.args or not node.parameters():
            return node
        if isinstance(node, cp.Expression) and not node.variables():
            return node if is_param_affine(node) else self._as_parameter(node)
        if isinstance(node, DivExpression) and node.args[1].parameters():
            return self.rewrite(cp.multiply(node.args[0], 1 / node.args[1]))
        arguments = [self.rewrite(argument) for argument in node.args]
        if isinstance(node, MulExpression) and all(part.parameters() for part in arguments):
            arguments = [self._as_variable(a) if a.variables() else a for a in arguments]
        return with_arguments(node, arguments, self.rewrite)

    def _as_parameter(self, formula: Any) -> Any:
        columns = self._n_columns + np.arange(formula.size).reshape(formula.shape)
        self._n_columns += formula.size
        traits = traits_of(formula)
        self.formulas.append(formula)
        self.sources.append(Source(cp.Parameter(formula.shape), columns))
        self.promises += [Promise(shorten(formula), trait, columns) for trait in traits]
        return with_traits(self.sources[-1].parameter, traits)

    def _as_variable(self, factor: Any) -> Any:
        """Return a variable for the factor's epigraph or hypograph, which DCP makes exact."""
        variable = cp.Variable(factor.shape)
        if factor.is_affine():
            self.definitions.append(variable == factor)
        else:
            is_convex = factor.is_convex()
            self.definitions.append(variable >= factor if is_convex else variable <= factor)
            # On its open side the variable must not leave the sign that the DCP rules count on.
            if factor.is_nonpos() if is_convex else factor.is_nonneg():
                self.definitions.append(variable <= 0 if is_convex else variable >= 0)
        return with_traits(variable, traits_of(factor))
