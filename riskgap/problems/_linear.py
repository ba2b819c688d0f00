"""Problems whose loss is linear in the decision."""

from typing import Any

from riskgap._typing import Array
from riskgap._validation import check_scenarios
from riskgap.exceptions import InputError
from riskgap.problems._base import SAAProblem
from riskgap.problems._constraints import linear_region
from riskgap.solvers import LinearModel, Polyhedron, SampleModel, SolverOptions, merge_duplicates

# Repeated scenarios are looked for in the first rows of a large sample.
_PROBE_ROWS = 1000
_LARGE_SAMPLE = 20_000


class LinearLosses(SAAProblem):
    """The loss is plus or minus scenario @ x, so each column belongs to one variable."""

    variable_names: Any = None

    def losses(self, x: Any, scenarios: Any) -> Array:
        return self.as_scenarios(scenarios) @ (self._sign() * self.as_decision(x))

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        return self._sign() * self.as_scenarios(scenarios)

    def feasible_set(self) -> Polyhedron:
        return self._cached("region", lambda: self._region(self._n_variables()))

    def names(self) -> list[str] | None:
        own = super().names()
        columns = self._own_law().names
        if own and columns and own != columns and sorted(own) == sorted(columns):
            raise InputError(
                "variable_names lists the distribution's columns in another order, which would "
                "give each variable another one's costs. Leave it out, or reorder the columns."
            )
        return own or columns

    def as_scenarios(self, scenarios: Any) -> Array:
        array = super().as_scenarios(scenarios)
        d = self._n_variables()
        return array if array.shape[1] == d else check_scenarios(array, d)

    def _region(self, d: int) -> Polyhedron:
        raise NotImplementedError

    def _n_variables(self) -> int:
        # A callable tells its width only by drawing.
        return self._cached("d", lambda: self._own_law().n_columns or self.sample(2, 0).shape[1])

    def _should_merge(self, scenarios: Array) -> bool:
        # A repeated row costs about as much as finding it, unless the copies are many.
        if len(scenarios) <= _LARGE_SAMPLE:
            return False
        distinct, _ = merge_duplicates(scenarios[:_PROBE_ROWS])
        return len(distinct) < _PROBE_ROWS

    def _model(self, scenarios: Array, options: SolverOptions) -> SampleModel:
        return LinearModel(scenarios if self._sign() > 0 else -scenarios, self.feasible_set())


class LinearProblem(LinearLosses):
    """The objective scenario @ x over linear constraints.

    Parameters
    ----------
    distribution : law, list of laws, callable, fitted generator, array or data frame
        The law of the costs, one column for each variable.
    A_ub, b_ub, A_eq, b_eq, bounds, integrality
        As in `scipy.optimize.linprog`. Matrices may be sparse. The default bounds are x >= 0.
        Data frames, series and mappings are matched to the variables by name, and `b_ub` and
        `b_eq` to the rows of their matrix.
    sense : {"min", "max"}, default="min"
        Under "max" the loss is minus the objective.
    variable_names : list of str, default=None
        By default a data frame's column names.
    constraint_names : list of str, default=None
        For the rows of `A_ub`, then those of `A_eq`.
    solver, solver_params, time_limit
        See `SAAProblem`.

    Examples
    --------
    >>> import riskgap as rg
    >>> costs = [[1.0, 2.0], [4.0, 2.0]]
    >>> problem = rg.LinearProblem(costs, A_eq=[[1, 1]], b_eq=[1])
    >>> problem.solve(rg.CVaR(0.5), costs).x
    array([0., 1.])
    """

    def __init__(
        self,
        distribution: Any,
        *,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        integrality: Any = None,
        sense: str = "min",
        variable_names: Any = None,
        constraint_names: Any = None,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.distribution = distribution
        self.A_ub = A_ub
        self.b_ub = b_ub
        self.A_eq = A_eq
        self.b_eq = b_eq
        self.bounds = bounds
        self.integrality = integrality
        self.sense = sense
        self.variable_names = variable_names
        self.constraint_names = constraint_names
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit

    def _region(self, d: int) -> Polyhedron:
        return linear_region(
            d,
            A_ub=self.A_ub,
            b_ub=self.b_ub,
            A_eq=self.A_eq,
            b_eq=self.b_eq,
            bounds=self.bounds,
            integrality=self.integrality,
            variable_names=self.names(),
        )
