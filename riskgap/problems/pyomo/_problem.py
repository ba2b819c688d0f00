"""A two-stage Pyomo model, given by a function that builds it for each scenario."""

import math
import threading
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems._base import SAAProblem
from riskgap.problems._constraints import linear_region
from riskgap.problems._two_stage import TwoStageProblem
from riskgap.problems.pyomo._assemble import FirstStage, join
from riskgap.problems.pyomo._creator import Creator
from riskgap.problems.pyomo._data import ModelData
from riskgap.problems.pyomo._failures import naming_failed_scenario
from riskgap.problems.pyomo._listing import PROBES, Endless, Finite, find_listing
from riskgap.problems.pyomo._parametric import ParametricProblem, convert_model
from riskgap.risk import RiskStatistic
from riskgap.sampling import Distribution, borrowed_global_state, fingerprint_of
from riskgap.solvers import Polyhedron, SAASolution, SolverOptions

_OWN_PARAMETERS = ("scenario_creator", "scenario_list", "solver", "solver_params", "time_limit")
_FURTHER_PROBES = range(PROBES[0] - 100, PROBES[0])
_CHUNK = 1000


class _Converted(NamedTuple):
    """Row k of `table` is the scenario `numbers[k]` of `problem`. The numbers rise."""

    numbers: Array
    problem: TwoStageProblem
    table: Array


class PyomoProblem(SAAProblem):
    """A linear two-stage Pyomo model, given by a scenario creator as in mpi-sppy.

    For one plain model with random Params, use `PyomoProblem.from_model` instead.

    A scenario is one number, and the creator builds its model. Each model is converted to
    matrices, so no Pyomo solver is needed. The decision holds the root node's `nonant_list`, then
    its `nonant_ef_suppl_list`, under their Pyomo names. If the model maximises, the loss is minus
    its objective.

    Parameters
    ----------
    scenario_creator : callable
        `scenario_creator(name, **kwargs)` returns a `ConcreteModel` with a `_mpisppy_node_list`.
    scenario_list : "auto", "endless" or list of str, default="auto"
        Which scenarios there are. Under "endless", every name from "scen0" to "scen2147483647"
        is one, all are equally likely, and the number must seed the data. A list gives the names
        of all scenarios, and a scenario's number is then its position. "auto" finds a finite list
        if the creator sets `_mpisppy_probability` to a number or fails for large numbers, and is
        "endless" otherwise.
    solver, solver_params, time_limit
        See `SAAProblem`.
    **kwargs
        For the creator. `get_params` and `set_params` treat each as a parameter.

    Examples
    --------
    >>> import contextlib, io
    >>> import riskgap as rg
    >>> with contextlib.redirect_stdout(io.StringIO()):  # mpi-sppy prints a banner.
    ...     from mpisppy.tests.examples import farmer
    >>> problem = rg.PyomoProblem(farmer.scenario_creator, num_scens=3)
    >>> problem.names()
    ['DevotedAcreage[CORN0]', 'DevotedAcreage[SUGAR_BEETS0]', 'DevotedAcreage[WHEAT0]']
    >>> round(problem.solve(rg.Expectation(), *problem.support()).value)
    -108390
    """

    scenario_list: Any = "auto"
    # Finding a list builds every scenario, so the result goes along to clones and workers.
    _found_listing: Endless | Finite | None = None

    def __init__(
        self,
        scenario_creator: Callable[..., Any],
        *,
        scenario_list: Any = "auto",
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
        **kwargs: Any,
    ) -> None:
        self.scenario_creator = scenario_creator
        self.scenario_list = scenario_list
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit
        self.kwargs = kwargs

    @staticmethod
    def from_model(
        model: Any,
        first_stage: Any,
        random: Any,
        *,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> ParametricProblem:
        """Return the two-stage problem of a plain Pyomo model in which some Params are random.

        The model is converted once, and is neither changed nor kept. The problem runs as fast as
        a `TwoStageProblem`. Its scenarios hold the values of the random Params, in their order.

        Parameters
        ----------
        model : ConcreteModel
            A linear or mixed-integer linear model of one scenario. Declare its random Params
            without values: a number that was computed from such a value is fixed. That is refused
            where it can be shown, and a warning names the components that could hide it.
        first_stage : Var or list of Var
            The variables that are decided before the random values are known. An item may be an
            indexed Var, one of its entries, a slice, a `Reference` or a name, which may have
            wildcards as in "x[*]". All others are recourse.
        random : mapping or list of pairs
            A distribution for each random Param, which must be mutable. A key is a Param, one of
            its entries, a name, or a tuple of those for a joint law. Pyomo does not let a single
            Param be a key of a dict, so give its name, or use pairs or a `ComponentMap`. An
            indexed Param takes a law with a column for each entry (by label, or else in the order
            of its index set), a mapping from index to law, or a law of one column, from which
            each entry is drawn on its own. Different keys are independent.
        solver, solver_params, time_limit
            See `SAAProblem`.

        Examples
        --------
        >>> import pyomo.environ as pyo
        >>> import riskgap as rg
        >>> m = pyo.ConcreteModel()
        >>> m.demand = pyo.Param(mutable=True)
        >>> m.now = pyo.Var(bounds=(0, None))
        >>> m.later = pyo.Var(bounds=(0, None))
        >>> m.meet = pyo.Constraint(expr=m.now + m.later >= m.demand)
        >>> m.cost = pyo.Objective(expr=m.now + 3 * m.later)
        >>> problem = rg.PyomoProblem.from_model(m, [m.now], {"demand": [10, 20]})
        >>> problem.losses({"now": 15}, [10, 20])
        array([15., 30.])
        """
        problem = convert_model(model, first_stage, random)
        problem.solver = solver
        problem.solver_params = solver_params
        problem.time_limit = time_limit
        return problem

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the parameters, the creator's keywords among them."""
        return {name: getattr(self, name) for name in _OWN_PARAMETERS} | self.kwargs

    def set_params(self, **params: Any) -> Self:
        """Set parameters. A name that is not riskgap's becomes a keyword of the creator."""
        for name in params.keys() & _OWN_PARAMETERS:
            setattr(self, name, params.pop(name))
        self.kwargs = self.kwargs | params  # A new dict, because clones share the old one.
        return self

    @property
    def sense(self) -> str:  # type: ignore[override]
        """The sense of the model's objective, "min" or "max"."""
        return self._first_stage().example.sense

    def names(self) -> list[str]:
        return list(self._first_stage().example.names)

    def feasible_set(self) -> Polyhedron:
        first = self._first_stage()
        size = len(first.example.names)
        return self._cached("region", lambda: linear_region(size, **first.constraints()))

    def as_scenarios(self, scenarios: Any) -> Array:
        numbers = super().as_scenarios(scenarios)
        wrong = (numbers < 0) | (numbers >= 2**53) | (numbers != np.floor(numbers))
        if wrong.any():
            raise InputError(
                "A scenario of a PyomoProblem is its number, an integer from 0 to below 2**53, "
                f"got {numbers[wrong][0]:g}."
            )
        return numbers

    def losses(self, x: Any, scenarios: Any) -> Array:
        return self._evaluate(TwoStageProblem.losses, x, scenarios)

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        return self._evaluate(TwoStageProblem.subgradients, x, scenarios)

    @property
    def distribution(self) -> Distribution:
        """The law of the scenario numbers: the creator's own, unless one was assigned."""
        if "distribution" in self.__dict__:
            return self.__dict__["distribution"]
        return self._cached("numbers", lambda: self._listing().law())

    @distribution.setter
    def distribution(self, law: Any) -> None:
        self.__dict__["distribution"] = law

    def __setattr__(self, name: str, value: Any) -> None:
        if name in ("scenario_creator", "scenario_list", "kwargs"):
            self.__dict__.pop("_found_listing", None)
        super().__setattr__(name, value)

    def _should_merge(self, scenarios: Array) -> bool:
        # Different numbers can give one model, so merging is left to the converted problem.
        return False

    def _minimize(
        self,
        risk: RiskStatistic,
        scenarios: Array,
        weights: Array,
        start: Any,
        options: SolverOptions,
    ) -> SAASolution:
        problem, table = self._convert(scenarios[:, 0])
        return problem.solve(risk, table, weights, start)

    def _constraint_name(self, index: int) -> str:
        return self._first_stage().constraint_names[index]

    def _fingerprint(self) -> Array:
        # The numbers are the same everywhere. What can differ is the models that they stand for.
        models = self._first_stage().examples.values()
        return np.hstack([fingerprint_of(_sorted_numbers(model)[:, None]) for model in models])

    def _evaluate(self, method: Callable[..., Array], x: Any, scenarios: Any) -> Array:
        """Apply a method of the converted problem, in chunks so that memory stays flat."""
        x = self.as_decision(x)
        numbers = self.as_scenarios(scenarios)[:, 0]
        # A sample from a finite list repeats its scenarios, and each is built only once.
        distinct, place = np.unique(numbers, return_inverse=True)
        size = len(distinct) if self._recall(distinct) else _CHUNK
        results = []
        for start in range(0, len(distinct), size):
            chunk = distinct[start : start + size]
            problem, table = self._convert(chunk)
            with naming_failed_scenario(problem, x, table, chunk, self._describe):
                results.append(method(problem, x, table))
        return np.concatenate(results)[place]

    def _describe(self, number: float) -> str:
        return f"of {self._listing().name(int(number))}"

    def _recall(self, numbers: Array) -> _Converted | None:
        """Return this thread's last conversion, if it holds all of `numbers`."""
        last = getattr(self._cached("recent", threading.local), "converted", None)
        return last if last is not None and np.isin(numbers, last.numbers).all() else None

    def _convert(self, numbers: Array) -> tuple[TwoStageProblem, Array]:
        """Return a two-stage problem, and its scenario for each of `numbers`."""
        converted = self._recall(numbers)
        if converted is None:
            first = self._first_stage()
            distinct = np.unique(numbers)
            with borrowed_global_state():
                problem, table = join(first, self._read(map(int, distinct)))
            problem.solver = self.solver
            problem.solver_params = self.solver_params
            problem.time_limit = self.time_limit
            converted = _Converted(distinct, problem, table)
            self._cached("recent", threading.local).converted = converted
        return converted.problem, converted.table[np.searchsorted(converted.numbers, numbers)]

    def _creator(self) -> Creator:
        return Creator(self.scenario_creator, self.kwargs)

    def _listing(self) -> Endless | Finite:
        listing = self._found_listing
        if listing is None:
            with borrowed_global_state():
                listing = find_listing(self._creator(), self.scenario_list)
            self.__dict__["_found_listing"] = listing
        return listing

    def _read(self, numbers: Iterable[int]) -> Iterable[tuple[str, ModelData]]:
        """Yield the name and the data of each scenario, if its probability is as listed."""
        creator = self._creator()
        listing = self._listing()
        for number in numbers:
            name = listing.name(number)
            scenario = creator.read(name, number)
            listing.check_probability(number, scenario.probability)
            yield name, scenario.data

    def _first_stage(self) -> FirstStage:
        return self._cached("first stage", self._probe)

    def _probe(self) -> FirstStage:
        """Build a few scenarios, to learn the first stage and to check the creator."""
        numbers = self._listing().examples()
        with borrowed_global_state():
            examples = dict(self._read(numbers))
            first = FirstStage(examples)
            first.warn_if_fixed()
            if examples != dict(self._read(numbers)):
                raise InputError(
                    "The creator gave two different models for one scenario name, so samples "
                    "could be neither repeated nor kept apart. Seed all of its randomness with "
                    "the scenario's number: numpy.random.default_rng(sputils.extract_num(name))."
                )
            if isinstance(self._listing(), Endless):
                self._warn_if_constant(first)
        return first

    def _warn_if_constant(self, first: FirstStage) -> None:
        if any(model != first.example for model in first.examples.values()):
            return
        if any(model != first.example for _, model in self._read(_FURTHER_PROBES)):
            return
        warnings.warn(
            f"The creator gave the same model for {len(PROBES) + len(_FURTHER_PROBES)} "
            "scenario numbers. If it ignores the number, a bound speaks of that one "
            "scenario only: seed its randomness with the number.",
            RiskGapWarning,
            stacklevel=2,
        )


def _sorted_numbers(model: ModelData) -> Array:
    """Return a model's numbers. They are sorted, as a Python set has no order across processes."""
    return np.sort([number for _, number in model.coefficients() if math.isfinite(number)])
