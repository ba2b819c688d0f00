"""A problem written in cvxpy."""

from collections.abc import Callable
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_count
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems._base import SAAProblem
from riskgap.problems._constraints import as_integrality
from riskgap.problems._names import Axis
from riskgap.problems._rounded import describe_move, undo_rounding
from riskgap.risk import RiskStatistic
from riskgap.solvers import ConvexModel, SAASolution, SolverOptions, minimize
from riskgap.solvers.convex._constructs import naming_failures
from riskgap.solvers.convex._model import FEW_SCENARIOS

_CHUNK = 2000
_PROBE_SIZE = 200
_INTEGER_TOLERANCE = 1e-5


class ConvexProblem(SAAProblem):
    """Any problem that cvxpy can express, as a function that builds it for a whole sample.

    For an ordinary `cvxpy.Problem` with Parameters, use `ConvexProblem.from_model` instead.

    Parameters
    ----------
    model : callable
        `model(x, scenarios)` gets a cvxpy vector and an (n, q) array. It returns a cvxpy vector
        of n objective values and a list of constraints. It may add recourse variables, but must
        not share them between scenarios: every first-stage variable belongs in `x`. No constraint
        may link the scenarios, as a limit on their mean or their CVaR would.
    distribution : law, list of laws, callable, fitted generator, array or data frame
    n_variables : int
        The length of `x`.
    sense : {"min", "max"}, default="min"
        Under "max" the objective is concave, and the loss is minus it.
    integrality : int or array-like, default=None
        1 for an integer variable. The model must then be piecewise linear.
    variable_names : list of str, default=None
    solver, solver_params, time_limit
        See `SAAProblem`. By default a model goes to Clarabel, then ECOS.

    Examples
    --------
    >>> import cvxpy as cp
    >>> import riskgap as rg
    >>> def model(x, scenarios):
    ...     return cp.square(x[0] - scenarios[:, 0]), [x >= 0]
    >>> problem = rg.ConvexProblem(model, [1.0, 3.0], n_variables=1)
    >>> problem.solve(rg.Expectation(), [1.0, 3.0]).x.round(3)
    array([2.])
    """

    def __init__(
        self,
        model: Callable[[Any, Array], Any],
        distribution: Any,
        n_variables: int,
        *,
        sense: str = "min",
        integrality: Any = None,
        variable_names: Any = None,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.model = model
        self.distribution = distribution
        self.n_variables = n_variables
        self.sense = sense
        self.integrality = integrality
        self.variable_names = variable_names
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit

    @classmethod
    def from_model(
        cls,
        model: Any,
        first_stage: Any,
        random: Any,
        *,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> SAAProblem:
        """Return the two-stage problem of a cvxpy model in which some Parameters are random.

        The model is compiled once, and is neither changed nor kept. If it is linear or piecewise
        linear and has recourse, the result is a `TwoStageProblem`. A model that is not DPP is
        slower, and a note on each result says why.

        A scenario holds the values of the random Parameters in the order of `random`, each in C
        order. A candidate may map the Variables, or their names, to arrays of their shapes, and
        `SAASolution.to_arrays` returns such a mapping.

        Parameters
        ----------
        model : cvxpy.Problem
            A convex model of one scenario. With integers it must be piecewise linear. Parameters
            that are not random keep the values that they have at this call.
        first_stage : Variable, name, or list of those
            What is decided before the random values are known. Every other Variable is recourse.
        random : mapping
            A distribution for each random Parameter. A key is a Parameter, its name, or a tuple of
            those for a joint law. A law has a column for each entry, in C order, or else a single
            column, from which each entry is drawn on its own. A data frame's columns are matched
            to the names of the entries, such as "price" or "demand[0]". Other labels are taken in
            their order for one Parameter, and refused for a tuple. Different keys are independent.
        solver, solver_params, time_limit
            See `SAAProblem`.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import riskgap as rg
        >>> now, later = cp.Variable(name="now", nonneg=True), cp.Variable(nonneg=True)
        >>> demand = cp.Parameter()
        >>> model = cp.Problem(cp.Minimize(now + 3 * later), [now + later >= demand])
        >>> problem = rg.ConvexProblem.from_model(model, [now], {demand: [10, 20]})
        >>> problem.losses({"now": 15}, [10, 20])
        array([15., 30.])
        """
        from riskgap.problems.cvxpy._convert import convert_model  # It imports cvxpy.

        with naming_failures():
            problem = convert_model(model, first_stage, random, cls)
        return problem.set_params(solver=solver, solver_params=solver_params, time_limit=time_limit)

    @naming_failures()
    def losses(self, x: Any, scenarios: Any) -> Array:
        x, scenarios = self.as_decision(x), self.as_scenarios(scenarios)
        parts = []
        for start in range(0, len(scenarios), _CHUNK):
            model = self._model(scenarios[start : start + _CHUNK], self._options(), start)
            self._check_once(model)
            try:
                parts.append(model.losses(x))
            except InfeasibleError:
                model.check_separable()  # A limit on a statistic fails on one sample in many.
                raise
        return np.concatenate(parts)

    @naming_failures()
    def check_candidate(self, candidate: Any) -> Array:
        x = self.as_decision(candidate)
        model = self._probe_model()
        snapped = model.snap(x)
        broken = model.violation(snapped)
        fractions = np.abs(snapped - x) * self._is_integer()
        if fractions.max() > _INTEGER_TOLERANCE:
            broken = f"the integrality of x[{fractions.argmax()}]"
        if broken is None:
            return snapped
        moved = undo_rounding(model.constraints.linear_region(), x, len(x))
        if moved is None or model.violation(moved) is not None:
            raise InfeasibleError(f"The candidate is infeasible: it violates {broken}.")
        return moved

    @naming_failures()
    def candidate_notes(self, candidate: Any) -> list[str]:
        x = self.as_decision(candidate)
        model = self._probe_model()
        if model.violation(model.snap(x)) is None:
            return []
        return [describe_move(x, self.check_candidate(x), self.names())]

    @naming_failures()
    def _minimize(
        self,
        risk: RiskStatistic,
        scenarios: Array,
        weights: Array,
        start: Any,
        options: SolverOptions,
    ) -> SAASolution:
        model = self._model(scenarios, options)
        model.check_separable()
        self._check_once(model)
        start = None if start is None else self.as_decision(start)
        solution = minimize(model, risk, weights, start, options)
        model.check_separable_recourse(solution.x)
        return solution

    def _probe_model(self) -> ConvexModel:
        """Return the model on two scenarios, once a larger sample has shown that it links none."""
        scenarios = self.sample(_PROBE_SIZE, random_state=0)
        self._cached("separable", lambda: self._model(scenarios, self._options()).check_separable())
        return self._model(scenarios[:2], self._options())

    def _check_once(self, model: ConvexModel) -> None:
        """Make the dear checks on the first sample, and again only if that was too small."""
        size = min(model.n_scenarios, FEW_SCENARIOS)
        self._cached(f"checked on {size} scenarios", model.check_on_few_scenarios)

    def _n_variables(self) -> int:
        return check_count(self.n_variables, "n_variables")

    def _is_integer(self) -> Array:
        integrality = Axis(self.names()).align(self.integrality, "integrality")
        return as_integrality(integrality, self._n_variables(), "integrality")

    def _model(self, scenarios: Array, options: SolverOptions, first_index: int = 0) -> ConvexModel:
        if not callable(self.model):
            raise InputError(f"model must be a function (x, scenarios), got {self.model!r}.")
        integer = self._is_integer()
        return ConvexModel(self.model, scenarios, integer, self._sign(), options, first_index)
