"""A user's cvxpy model on a sample.

A model without recourse variables needs no solver to evaluate a decision: its losses are a formula.
Otherwise the recourse of all scenarios is compiled once, for all the decisions that a solve tries.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError, SolverError, UnboundedError
from riskgap.solvers._budget import current_budget
from riskgap.solvers._options import SolverOptions
from riskgap.solvers._tolerances import LP_TOLERANCE, ROUNDING_TOLERANCE
from riskgap.solvers.conic._compile import CompiledProblem
from riskgap.solvers.conic._decorrelation import better_coordinates
from riskgap.solvers.conic._scaling import scale
from riskgap.solvers.conic._solve import ConicProblem
from riskgap.solvers.convex._constraints import DecisionConstraints
from riskgap.solvers.convex._conversion import check_conversion
from riskgap.solvers.convex._expressions import Expressions, breach
from riskgap.solvers.convex._linearize import linearize
from riskgap.solvers.convex._separability import LINKED_LOSSES, check_separable
from riskgap.solvers.lp._rounding import BIG_M
from riskgap.solvers.models._base import SampleModel, describe

# Losses that differ by this share of their range, once the sample is split, are linked.
_LINKED = 1e-4
FEW_SCENARIOS = 4


class ConvexModel(SampleModel):
    """The losses and constraints that `build(x, scenarios)` returns, times `sign`.

    `integer` marks the integer entries of x. Errors number the scenarios from `first_index`.
    """

    # Each solve finds units of its own, and its certificate allows for rounding in those.
    cost_unit = 0.0

    def __init__(
        self,
        build: Callable[[Any, Array], Any],
        scenarios: Array,
        integer: Array,
        sign: float,
        options: SolverOptions,
        first_index: int = 0,
    ) -> None:
        self._build = build
        self._is_known_separable = getattr(build, "is_separable", False)
        self._scenarios = scenarios
        self._is_integer = integer
        self._sign = sign
        self._options = options
        self._first_index = first_index
        self._recourse_gap = 0.0
        self._model = model = self._expressions(scenarios)

        self.constraints = DecisionConstraints(model, integer, self._fit_units)
        self.n_scenarios = len(scenarios)
        self.n_variables = len(integer)
        self.n_random_values = scenarios.shape[1]
        self.has_recourse = bool(model.recourse_variables)
        self.affine = not model.has_recourse(model.losses) and model.losses.is_affine()
        self.integer_first_stage = bool(integer.any())
        self.integer_recourse = model.has_integers

    def losses(self, x: Array) -> Array:
        # A constraint on the decision alone may still depend on the scenarios.
        if broken := self.violation(x):
            raise InfeasibleError(f"The decision is infeasible: it violates {broken}.")
        if self.has_recourse:
            if self._two_stage_model is not None:
                # After a failure, the model itself finds the cause and names the scenario.
                with suppress(InfeasibleError, UnboundedError, SolverError):
                    return self._two_stage_model.losses(x)
            try:
                self._solve_recourse(x)
            except (InfeasibleError, UnboundedError) as error:
                self._blame_scenario(x, error)
        losses = self.formula(x)
        if not np.isfinite(losses).all():
            raise InfeasibleError(
                f"The loss is not finite in {self._name(int(np.isfinite(losses).argmin()))}: the "
                "decision is outside its domain."
            )
        return losses

    def formula(self, x: Array) -> Array:
        """Return the value of the losses' expression at `x`, with no check and no solve."""
        self._model.decision.save_value(np.asarray(x, dtype=float))
        with np.errstate(all="ignore"):
            return np.array(self._model.losses.value, dtype=float)

    def conic_model(self) -> tuple[Any, Any, list[Any]]:
        import cvxpy as cp

        decision, constraints = self._model.decision, list(self._model.constraints)
        integers = np.flatnonzero(self._is_integer)
        if len(integers):
            constraints.append(decision[integers] == cp.Variable(len(integers), integer=True))
        return decision, self._model.losses, constraints

    def snap(self, x: Array) -> Array:
        return self.constraints.snap(x)

    def violation(self, x: Array, floor: float | None = None) -> str | None:
        """Return a description of a constraint on the decision alone that `x` breaks, or None."""
        return self.constraints.violation(x, floor)

    def check_separable(self) -> None:
        """Raise `InputError` if the model's expressions link its scenarios."""
        if not self._is_known_separable:
            check_separable(self._model, self._scenarios, self._expressions)

    def check_separable_recourse(self, x: Array) -> None:
        """Raise `InputError` if the recourse makes the losses of `x` depend on each other."""
        if self._is_known_separable or not self.has_recourse or self._recourse_falls_apart():
            return
        losses, halves = self.losses(x), self._halves()
        try:
            apart = np.concatenate([half.losses(x) for half in halves])
        except (InfeasibleError, UnboundedError) as error:
            raise InputError(LINKED_LOSSES) from error
        solver_error = sum(model._recourse_gap for model in (self, *halves))
        allowed = _LINKED * np.ptp(losses) + LP_TOLERANCE * np.abs(losses).max() + 2 * solver_error
        if np.abs(losses - apart).max() > allowed:
            raise InputError(LINKED_LOSSES)

    def check_on_few_scenarios(self) -> None:
        """Make the checks that take solves of their own, and that one small sample settles."""
        if not (self.has_recourse or self._linear_program.is_lp()):
            return
        # A run must count the same work whether or not an earlier one has made these checks.
        with current_budget().for_worker():
            spread = np.linspace(0, self.n_scenarios - 1, FEW_SCENARIOS).astype(int)
            few = self._subsample(np.unique(spread))
            if few.linear_model is not None:
                check_conversion(few, few.linear_model)
            if few.has_recourse and not few._recourse_falls_apart():
                few._check_at_single_optima()

    def _check_at_single_optima(self) -> None:
        """A shared variable may be idle at a sample's optimum, but not at each scenario's own."""
        for index in range(self.n_scenarios):
            alone = self._subsample([index])
            with suppress(InfeasibleError, UnboundedError, SolverError):
                alone._conic_problem(alone._model.constraints).solve()
                self.check_separable_recourse(self.snap(alone._model.decision.value))

    def total_loss(self, x: Array) -> tuple[float, float]:
        """Return the sum of the losses' expression at `x`, and the error of its recourse."""
        if self.has_recourse:
            self._solve_recourse(x)
        return float(self.formula(x).sum()), self._recourse_gap

    def resolution(self) -> float:
        return LP_TOLERANCE * self._conic_problem(self._model.constraints).cost_unit()

    def part(self, which: Array, decision: Any) -> tuple[Any, list[Any]]:
        """Return the losses and constraints of some scenarios, in the cvxpy variable `decision`."""
        model = Expressions(self._build, self._scenarios[which], decision, self._sign)
        return model.losses, model.constraints

    @cached_property
    def linear_model(self) -> SampleModel | None:
        """The same model for the linear methods, with the decision first, if it is linear."""
        # Options that are not filed under a solver's name are meant for Clarabel.
        meant_for_clarabel = self._options.params("CLARABEL") and not self.integer
        if self._options.solver != "auto" or meant_for_clarabel:
            return None
        model, problem = self._model, self._linear_program
        [epigraph] = problem.objective.variables()
        if not problem.is_lp():
            return None
        compiled = CompiledProblem(problem, keep_quadratic=False)
        columns = compiled.columns(model.decision), compiled.columns(epigraph)
        # The linear methods scale each column on its own, which nearly parallel ones defeat.
        if better_coordinates(scale(compiled.form).form, columns[0]):
            return None
        return linearize(compiled.form, *columns, self._is_integer, self._options)

    @cached_property
    def _linear_program(self) -> Any:
        """The cvxpy problem whose objective is the sum of an epigraph of the losses."""
        import cvxpy as cp

        epigraph = cp.Variable(self.n_scenarios)
        constraints = [*self._model.constraints, self._model.losses <= epigraph]
        return cp.Problem(cp.Minimize(cp.sum(epigraph)), constraints)

    @property
    def _two_stage_model(self) -> SampleModel | None:
        """The `linear_model`, if the decision is all of its first stage."""
        linear = self.linear_model
        return linear if linear is not None and linear.n_variables == self.n_variables else None

    def _recourse_falls_apart(self) -> bool:
        """Return whether the recourse is seen to be one block for each scenario."""
        if self.n_scenarios == 1 or self._two_stage_model is not None:
            return True
        sizes = self._recourse_problem.block_sizes()
        return not (np.unique(sizes, return_counts=True)[1] % self.n_scenarios).any()

    def _expressions(self, scenarios: Array) -> Expressions:
        import cvxpy as cp

        decision = cp.Variable(len(self._is_integer), name="x")
        return Expressions(self._build, scenarios, decision, self._sign)

    def _subsample(self, which: Any) -> "ConvexModel":
        arguments = (self._is_integer, self._sign, self._options, self._first_index + which[0])
        return ConvexModel(self._build, self._scenarios[which], *arguments)

    def _halves(self) -> list["ConvexModel"]:
        return list(map(self._subsample, np.array_split(np.arange(self.n_scenarios), 2)))

    def _problem(self, constraints: list[Any]) -> Any:
        """Return the cvxpy problem of the least total loss under `constraints`."""
        import cvxpy as cp

        return cp.Problem(cp.Minimize(cp.sum(self._model.losses)), constraints)

    def _fit_units(self) -> Array:
        return self._conic_problem(self._model.constraints).units()

    def _conic_problem(self, constraints: list[Any]) -> ConicProblem:
        return ConicProblem(self._problem(constraints), self._model.decision, self._options)

    @cached_property
    def _recourse_constraints(self) -> list[Any]:
        return [c for c in self._model.constraints if self._model.has_recourse(c)]

    @cached_property
    def _recourse_problem(self) -> ConicProblem:
        """All scenarios' recourse in one problem: they share no variable, so each is optimal."""
        return self._conic_problem(self._recourse_constraints)

    def _solve_recourse(self, x: Array) -> None:
        """Give the recourse variables their best values."""
        decision = self._model.decision
        lower_bound = self._recourse_problem.solve(fixed=x)
        with np.errstate(all="ignore"):
            self._recourse_gap = abs(float(np.sum(self._model.losses.value)) - lower_bound)
        if self.integer_recourse:
            errors = self.constraints.solver_errors(x, 0.0)
            if any(
                breach(c, decision, errors) > ROUNDING_TOLERANCE for c in self._recourse_constraints
            ):
                raise SolverError(BIG_M)

    def _blame_scenario(self, x: Array, error: Exception) -> NoReturn:
        """Raise `error` again for one scenario, which halving the sample finds."""
        kind = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
        if self.n_scenarios == 1:
            message = f"The recourse is {kind} in {self._name(0)}."
            if isinstance(error, InfeasibleError):
                message += " No values of the variables that the model adds meet its constraints."
            raise type(error)(message) from error
        self.check_separable()
        for half in self._halves():
            half.losses(x)
        raise InputError(
            f"The model links its scenarios: the recourse is {kind}, though in no scenario alone."
        ) from error

    def _name(self, index: int) -> str:
        return f"scenario {self._first_index + index}, {describe(self._scenarios[index])}"
