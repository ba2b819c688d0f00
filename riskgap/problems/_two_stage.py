"""A linear model in two stages: decide, see the scenario, then pay for a correction."""

from typing import Any

from riskgap._typing import Array
from riskgap._validation import check_scenarios
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems._base import SAAProblem
from riskgap.problems._two_stage_matrices import compile_matrices
from riskgap.risk import RiskStatistic
from riskgap.solvers import (
    Polyhedron,
    Recourse,
    SampleModel,
    SolverOptions,
    TwoStageMatrices,
    TwoStageModel,
)


class TwoStageProblem(SAAProblem):
    """The objective offset + c x + q y, where the recourse y answers each scenario.

    The decision x is taken first. Once the scenario is known, the recourse y is the cheapest
    correction that meets T x + W y >= h, or <= or == row by row. This is the model of the paper's
    footnote 1.

    Arguments with labels (data frames, series and mappings) are matched by name. The order of x
    is that of `variable_names`, or else of `c`. The order of y is that of `q`, and the order of the
    second stage's rows is that of `h`. The positions in `random` count in these orders.

    Parameters
    ----------
    distribution : law, list of laws, callable, fitted generator, array or data frame
        The law of the scenarios.
    c : array-like of shape (d,)
    q : array-like of shape (p,)
    T : array-like or sparse matrix of shape (m, d)
    W : array-like or sparse matrix of shape (m, p)
    h : array-like of shape (m,)
    random : list
        Item k is the entry that column k of a scenario replaces: ("h", i), ("q", j), ("c", j),
        ("T", i, j), ("W", i, j), ("lower", j), ("upper", j) or ("offset",). A `RandomEntry`
        names its column itself, and can scale and shift it.
    row_sense : {">=", "<=", "=="} or a list of them, default=">="
    A_ub, b_ub, A_eq, b_eq, bounds, integrality
        The first stage's constraints, as in `scipy.optimize.linprog`.
    recourse_bounds, recourse_integrality
        The same for y.
    offset : float, default=0
    sense : {"min", "max"}, default="min"
        Under "max" both stages maximise, and the loss is minus the objective.
    variable_names : list of str, default=None
    constraint_names : list of str, default=None
        For the rows of `A_ub`, then those of `A_eq`.
    solver, solver_params, time_limit
        See `SAAProblem`.

    Examples
    --------
    Buy at 1 now, or make up the shortfall against a random demand at 3 later:

    >>> import riskgap as rg
    >>> demand = [[10.0], [20.0]]
    >>> problem = rg.TwoStageProblem(
    ...     demand, c=[1], q=[3], T=[[1]], W=[[1]], h=[0], random=[("h", 0)]
    ... )
    >>> problem.losses([15], demand)
    array([15., 30.])
    """

    def __init__(
        self,
        distribution: Any,
        *,
        c: Any,
        q: Any,
        T: Any,
        W: Any,
        h: Any,
        random: Any,
        row_sense: Any = ">=",
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        bounds: Any = (0, None),
        integrality: Any = None,
        recourse_bounds: Any = (0, None),
        recourse_integrality: Any = None,
        offset: float = 0.0,
        sense: str = "min",
        variable_names: Any = None,
        constraint_names: Any = None,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.distribution = distribution
        self.c = c
        self.q = q
        self.T = T
        self.W = W
        self.h = h
        self.random = random
        self.row_sense = row_sense
        self.A_ub = A_ub
        self.b_ub = b_ub
        self.A_eq = A_eq
        self.b_eq = b_eq
        self.bounds = bounds
        self.integrality = integrality
        self.recourse_bounds = recourse_bounds
        self.recourse_integrality = recourse_integrality
        self.offset = offset
        self.sense = sense
        self.variable_names = variable_names
        self.constraint_names = constraint_names
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit

    def losses(self, x: Any, scenarios: Any) -> Array:
        scenarios = self.as_scenarios(scenarios)
        recourse = Recourse(self._matrices(), scenarios, self._options())
        return recourse.losses(self.as_decision(x), scenarios)

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        model = self._model(self.as_scenarios(scenarios), self._options())
        tangents = model.tangents(self.as_decision(x))
        if tangents.infeasible.any():
            raise InfeasibleError(
                f"The recourse is infeasible in scenario {tangents.infeasible.argmax()}."
            )
        return tangents.slopes

    def feasible_set(self) -> Polyhedron:
        return self._matrices().region

    def as_scenarios(self, scenarios: Any) -> Array:
        array = super().as_scenarios(scenarios)
        used = self._cached("width", self._columns_used)
        return array if array.shape[1] >= used else check_scenarios(array, used)

    def reuses_bases(self) -> bool:
        """Return False: each solve finds its own bases. Programs that ask keep working."""
        return False

    def learn_bases(self, risk: RiskStatistic, scenarios: Array, start: Any) -> None:
        """Return None, which stands for no bases to reuse. See `reuses_bases`."""

    def _columns_used(self) -> int:
        """Return how many columns of a scenario `random` reads, and check the law against it."""
        placements = self._matrices().random.values()
        used = 1 + max(int(place.sources.max(initial=0)) for place in placements)
        width = self._own_law().n_columns or used
        # Entries that name their column may leave some out. Plain tuples must place them all.
        may_skip_columns = any(hasattr(item, "column") for item in self.random)
        if width < used or (width > used and not may_skip_columns):
            raise InputError(f"random places {used} columns, and the distribution has {width}.")
        return used

    def _model(self, scenarios: Array, options: SolverOptions) -> SampleModel:
        return TwoStageModel(self._matrices(), scenarios, options)

    def _matrices(self) -> TwoStageMatrices:
        return self._cached("matrices", lambda: compile_matrices(self, self._sign()))
