"""The contract of a problem."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import as_floats, check_scenarios, check_weights, in_order_of
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems._constraints import row_name
from riskgap.problems._decisions import as_decision
from riskgap.problems._limited import LimitSearch
from riskgap.problems._names import by_name
from riskgap.problems._parameter_laws import ParamLaw
from riskgap.problems._program import StochasticProgram
from riskgap.problems._rounded import describe_move, undo_rounding
from riskgap.risk import Nested, RiskStatistic, check_limits
from riskgap.sampling import Distribution, as_distribution, probability_column
from riskgap.solvers import (
    Polyhedron,
    SAASolution,
    SampleModel,
    SolverOptions,
    Tangents,
    merge_duplicates,
    minimize,
)


class SAAProblem(StochasticProgram, ABC):
    """A stochastic program: a distribution of scenarios, a loss and a feasible set.

    The aim is the feasible decision whose loss has the least risk, which is problem (1) of the
    paper. SAA stands for sample average approximation: `solve` minimises the risk on a sample.

    A subclass gives these members. Its losses must be convex in the decision.

    | Member | Meaning |
    | --- | --- |
    | `distribution` | The law of the scenarios. A subclass may override `sample` instead |
    | `losses` | The loss of a decision in each scenario |
    | `subgradients` | The slopes of those losses. Needed unless the subclass overrides `solve` |
    | `feasible_set` | The linear constraints on the decision |

    A cvxpy model or a simulator needs no subclass: see `ConvexProblem` and `FiniteProblem`.

    Attributes
    ----------
    solver : str
        "auto" picks the method that suits the model and the measure. "direct" puts all scenarios
        in one model, and so do the names "CLARABEL", "ECOS", "HIGHS" and "SCS", which also fix
        the solver. "cuts" forces the cutting-plane method.
    solver_params : dict or None
        Options for the first solver that is tried, or a dict of options under each solver's name.
    time_limit : float or None
        Seconds for each solve. Past it, a solve stops as soon as it has a decision and a lower
        bound. The bound on the gap is then wider, and still valid. If it has none shortly after
        the limit, a `SolverError` says so.
    """

    distribution: Any
    constraint_names: Any = None

    @abstractmethod
    def losses(self, x: Any, scenarios: Any) -> Array:
        """Return the loss of the decision `x` in each scenario.

        A loss is a cost. Under `sense="max"` it is minus the objective.
        """

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        """Return an (n, d) array whose rows are subgradients in `x` of the scenarios' losses."""
        raise NotImplementedError(f"{type(self).__name__} must define subgradients().")

    def feasible_set(self) -> Polyhedron:
        """Return the linear constraints on the decision, as `linear_region` builds them."""
        raise NotImplementedError(f"{type(self).__name__} must define feasible_set().")

    def solve(
        self,
        risk: RiskStatistic,
        scenarios: Any,
        sample_weight: Any = None,
        start: Any = None,
        *,
        limits: Any = None,
    ) -> SAASolution:
        """Find the decision whose losses on these scenarios have the least risk.

        This is the sample problem, (9c) in the paper.

        Parameters
        ----------
        risk : RiskStatistic
        scenarios : array-like of shape (n, q)
        sample_weight : array-like of shape (n,), default=None
            Scenarios of weight 0 are left out, and so are their constraints. A series is matched
            to a data frame of scenarios by its index. By default, the data frame's column of
            probabilities is taken, if it has one.
        start : array-like, mapping or series, default=None
            A decision to start from. A good one saves time.
        limits : list of RiskLimit, default=None
            Limits that the decision must keep on these scenarios. They take some ten solves under
            blends of the measures, which share the `time_limit`. With integers the result keeps
            them too, but its status may be "gap". A subclass's own `solve` need not take this
            argument: it gets those blends from `SAAProblem.solve(problem, ..., limits=...)`.

        Raises
        ------
        InfeasibleError
            If no decision keeps the limits. The message gives the least value that can be reached.
        """
        options = self._options()
        check_risk(risk)
        limits = check_limits(limits, risk)
        scenarios, sample_weight = self._split_weights(scenarios, sample_weight)
        scenarios = self.as_scenarios(scenarios)
        weights = check_weights(sample_weight, len(scenarios))
        is_whole = sample_weight is None or weights.min() > 0
        if not is_whole:
            scenarios, weights = scenarios[weights > 0], weights[weights > 0]
        if limits:
            given_weights = None if sample_weight is None else weights
            solution = LimitSearch(self, risk, limits, scenarios, given_weights).solve(start)
        else:
            solution = self._solve_distinct(risk, scenarios, weights, start, options)
        if not is_whole:  # The scenarios that were left out have no losses to report.
            solution = replace(solution, losses=None, start_losses=None)
        return replace(solution, variable_names=self.names())

    def names(self) -> list[str] | None:
        """Return the names of the decision's variables, if they have any."""
        names = getattr(self, "variable_names", None)
        return None if names is None else [str(name) for name in names]

    def as_scenarios(self, scenarios: Any) -> Array:
        """Return a checked (n, q) array. A data frame's columns are matched by name."""
        law = self._own_law() if hasattr(self, "distribution") else Distribution()
        if isinstance(law, ParamLaw) and hasattr(scenarios, "iloc") and scenarios.ndim == 2:
            scenarios = law.with_own_names(scenarios)
        if law.names and hasattr(scenarios, "columns"):
            unlabelled = list(scenarios.columns) == list(range(len(law.names)))
            if not unlabelled:
                order = by_name(scenarios.columns, law.names, "The scenarios")
                scenarios = scenarios.iloc[:, order]
        return check_scenarios(scenarios, law.n_columns)

    def as_decision(self, x: Any) -> Any:
        """Return an array, a solution, or a mapping or series by variable name, as a vector."""
        return as_decision(x, self._n_variables(), self.names())

    def check_candidate(self, candidate: Any) -> Any:
        """Return the candidate as a vector, or raise `InfeasibleError` with what it breaks.

        If rounding to two or more decimals explains the violation, the result is the nearest
        feasible point, and `candidate_notes` says how far that is.
        """
        x = self.as_decision(candidate)
        region = self._extended_region()
        point = self._extended_point(x)
        violation = region.violation(point)
        if violation is None:
            return region.snap(point)[: len(x)]
        moved = undo_rounding(region, point, len(x))
        if moved is not None:
            return moved
        kind, index, amount = violation
        if kind == "row":
            broken = f"the constraint {self._constraint_name(index)}"
        else:
            names = self.names()
            what = "integrality" if kind == "integer" else f"{kind} bound"
            broken = f"the {what} of {names[index] if names else f'x[{index}]'}"
        raise InfeasibleError(f"The candidate is infeasible: it violates {broken} by {amount:.3g}.")

    def candidate_notes(self, candidate: Any) -> list[str]:
        """Return a sentence on how far `check_candidate` moves this candidate, if it does."""
        try:
            region = self._extended_region()
            x = self.as_decision(candidate)
        except (NotImplementedError, InputError):
            return []  # Only a vector under linear constraints is ever moved.
        if region.violation(self._extended_point(x)) is None:
            return []
        return [describe_move(x, self.check_candidate(candidate), self.names())]

    def _split_weights(self, scenarios: Any, sample_weight: Any) -> tuple[Any, Any]:
        """Return the scenarios without a column of probabilities, and the weights of their rows."""
        if hasattr(scenarios, "iloc") and scenarios.ndim == 2 and hasattr(self, "distribution"):
            position = probability_column(scenarios)
            if position is not None and self._is_extra_column(scenarios, position):
                column = scenarios.iloc[:, position]
                scenarios = scenarios.drop(columns=column.name)
                sample_weight = column if sample_weight is None else sample_weight
        return scenarios, in_order_of(scenarios, sample_weight)

    def _is_extra_column(self, scenarios: Any, position: int) -> bool:
        law = self._own_law()
        if law.names:
            return str(scenarios.columns[position]) not in law.names
        return scenarios.shape[1] - 1 == law.n_columns

    def _extended_region(self) -> Polyhedron:
        """Return the feasible set, with any auxiliary variables after those of the decision."""
        return self.feasible_set()

    def _extended_point(self, x: Array) -> Array:
        """Return the decision with the values that it gives those auxiliary variables."""
        return x

    def _solve_distinct(
        self,
        risk: RiskStatistic,
        scenarios: Array,
        weights: Array,
        start: Any,
        options: SolverOptions,
    ) -> SAASolution:
        """Solve with each repeated scenario once, and report the losses of all the given ones."""
        place = None
        if self._should_merge(scenarios):
            first, place = merge_duplicates(scenarios)
            scenarios = scenarios[first]
            weights = np.bincount(place, weights)
        with options.budget():
            solution = self._minimize(risk, scenarios, weights, start, options)
        if place is None:
            return solution

        def repeated(losses: Array | None) -> Array | None:
            return None if losses is None else losses[place]

        return replace(
            solution, losses=repeated(solution.losses), start_losses=repeated(solution.start_losses)
        )

    def _should_merge(self, scenarios: Array) -> bool:
        """Return whether a solve gains by merging repeated scenarios."""
        return True

    def _minimize(
        self,
        risk: RiskStatistic,
        scenarios: Array,
        weights: Array,
        start: Any,
        options: SolverOptions,
    ) -> SAASolution:
        start = None if start is None else self.as_decision(start)
        return minimize(self._model(scenarios, options), risk, weights, start, options)

    def _model(self, scenarios: Array, options: SolverOptions) -> SampleModel:
        """Return the sample problem in the form that the solvers take."""
        return _SubgradientModel(self, scenarios)

    def _n_variables(self) -> int:
        return len(self.feasible_set().lower)

    def _constraint_name(self, index: int) -> str:
        if self.constraint_names is not None:
            return str(self.constraint_names[index])
        inequalities = int(np.isinf(self.feasible_set().row_lower).sum())
        if index < inequalities:
            return row_name(getattr(self, "A_ub", None), index, "A_ub")
        return row_name(getattr(self, "A_eq", None), index - inequalities, "A_eq")

    def _own_law(self) -> Distribution:
        return self._cached("law", lambda: as_distribution(self.distribution))


class _SubgradientModel(SampleModel):
    """A user's subclass as the solvers see it."""

    def __init__(self, problem: SAAProblem, scenarios: Array) -> None:
        self._problem = problem
        self._scenarios = scenarios
        self.region = problem.feasible_set()
        self.n_scenarios = len(scenarios)
        self.n_variables = len(self.region.lower)
        self.integer = bool(self.region.integer.any())

    def losses(self, x: Array) -> Array:
        return as_floats(self._problem.losses(x, self._scenarios), "The losses")

    def tangents(self, x: Array, which: Array | None = None) -> Tangents:
        scenarios = self._scenarios if which is None else self._scenarios[which]
        losses = as_floats(self._problem.losses(x, scenarios), "The losses")
        slopes = as_floats(self._problem.subgradients(x, scenarios), "The subgradients")
        if losses.shape != (len(scenarios),) or slopes.shape != (len(scenarios), len(x)):
            raise InputError(
                f"losses and subgradients must have the shapes ({len(scenarios)},) and "
                f"{len(scenarios), len(x)}, got {losses.shape} and {slopes.shape}."
            )
        return Tangents(losses, slopes, np.zeros(len(losses), dtype=bool))


def check_risk(risk: Any, problem_has_stages: bool = False) -> None:
    """Raise `InputError` unless `risk` is a measure with valid parameters."""
    if not isinstance(risk, RiskStatistic):
        raise InputError(f"risk must be a risk measure, such as CVaR(0.9), got {risk!r}.")
    if isinstance(risk, Nested) and not problem_has_stages:
        raise InputError(
            f"{risk!r} needs a MultistageProblem. This problem observes only once, so there is "
            "nothing to nest: pass the measure within it."
        )
    risk.check_parameters()
