"""One Pyomo model whose mutable Params are random, converted once."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from riskgap import limits
from riskgap._extras import import_extra
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems._base import SAAProblem
from riskgap.problems._two_stage import TwoStageProblem
from riskgap.problems.pyomo._arguments import check_model, read_first_stage, read_random
from riskgap.problems.pyomo._assemble import FirstStage, assemble
from riskgap.problems.pyomo._failures import naming_failed_scenario, naming_model
from riskgap.problems.pyomo._formulas import Formula, Translator
from riskgap.problems.pyomo._frozen import check_frozen_values
from riskgap.problems.pyomo._reader import read_random_model
from riskgap.sampling import borrowed_global_state
from riskgap.solvers import Polyhedron, SampleModel, SolverOptions

_VALUES_SHOWN = 8
_SCENARIOS_CHECKED = 3


class ParametricProblem(SAAProblem):
    """What `PyomoProblem.from_model` returns. A scenario holds the values of the random Params.

    Parameters
    ----------
    distribution : law
        The law of the random Params.
    param_names : list of str
        Their Pyomo names, one for each column of a scenario.
    formulas : list of Formula
        The coefficients that depend on them.
    converted : TwoStageProblem
        The model as a minimisation. Its scenarios hold the values of `formulas`.
    model_sense : {"min", "max"}
        The sense that the model was written in.
    solver, solver_params, time_limit
        See `SAAProblem`.
    """

    def __init__(
        self,
        distribution: Any,
        *,
        param_names: Sequence[str],
        formulas: Sequence[Formula],
        converted: TwoStageProblem,
        model_sense: str,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.distribution = distribution
        self.param_names = param_names
        self.formulas = formulas
        self.converted = converted
        self.model_sense = model_sense
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit

    @property
    def sense(self) -> str:  # type: ignore[override]
        """The sense of the model's objective, "min" or "max"."""
        return self.model_sense

    def names(self) -> list[str] | None:
        return self.converted.names()

    def feasible_set(self) -> Polyhedron:
        return self._two_stage().feasible_set()

    def losses(self, x: Any, scenarios: Any) -> Array:
        return self._evaluate(TwoStageProblem.losses, x, scenarios)

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        return self._evaluate(TwoStageProblem.subgradients, x, scenarios)

    def __repr__(self, N_CHAR_MAX: int = 700) -> str:  # The argument is scikit-learn's.
        return (
            f"PyomoProblem.from_model({self._n_variables()} first-stage variables, "
            f"{len(self.param_names)} random values)"
        )

    def _model(self, scenarios: Array, options: SolverOptions) -> SampleModel:
        return self._two_stage()._model(self._coefficients(scenarios), options)

    def _constraint_name(self, index: int) -> str:
        return self.converted._constraint_name(index)

    def _evaluate(self, method: Callable[..., Array], x: Any, scenarios: Any) -> Array:
        """Apply a method of the converted problem."""
        x = self.as_decision(x)
        scenarios = self.as_scenarios(scenarios)
        table = self._coefficients(scenarios)
        with naming_failed_scenario(self._two_stage(), x, table, scenarios, self._describe):
            return method(self._two_stage(), x, table)

    def _coefficients(self, scenarios: Array) -> Array:
        """Return the value of each formula in each scenario."""
        if scenarios.shape[1] != len(self.param_names):
            raise InputError(
                f"A scenario must hold the {len(self.param_names)} values of the random Params, "
                f"got {scenarios.shape[1]}."
            )
        size = len(scenarios) * len(self.formulas)
        limits.check("MAX_SAMPLE_VALUES", size, "The number of random coefficients in the sample")
        with np.errstate(all="ignore"):
            table = np.column_stack([formula(scenarios) for formula in self.formulas])
        undefined = ~np.isfinite(table).all(axis=1)
        if undefined.any():
            raise InputError(
                f"The model {self._describe(scenarios[undefined][0])} has a coefficient that "
                "is NaN or infinite, as from a division by 0 or the root of a negative number."
            )
        return table

    def _describe(self, scenario: Array) -> str:
        pairs = zip(self.param_names[:_VALUES_SHOWN], scenario, strict=False)
        values = ", ".join(f"{name} = {value:g}" for name, value in pairs)
        return f"with {values}" + (" and so on" if len(scenario) > _VALUES_SHOWN else "")

    def _two_stage(self) -> TwoStageProblem:
        """Return the converted problem under this problem's solver options."""

        def configure() -> TwoStageProblem:
            problem = copy.copy(self.converted)  # Clones share the original.
            problem.solver = self.solver
            problem.solver_params = self.solver_params
            problem.time_limit = self.time_limit
            return problem

        return self._cached("two stage", configure)


def convert_model(model: Any, first_stage: Any, random: Any) -> ParametricProblem:
    """Return the problem for the arguments of `PyomoProblem.from_model`."""
    import_extra("pyomo.environ", "pyomo", "PyomoProblem")
    check_model(model)
    variables = read_first_stage(model, first_stage)
    law, params = read_random(model, random)

    with borrowed_global_state():
        examples = law.sample(_SCENARIOS_CHECKED, np.random.default_rng(0))
    translator = Translator(params)
    with naming_model("The model"):
        data = read_random_model(model, variables, translator, examples)
    _check_params_matter(params, translator.used)
    check_frozen_values(model, data, params)

    first = FirstStage({"the model": data})
    first.warn_if_fixed()
    fixed: dict[tuple, float] = {}
    random_entries: dict[tuple, int] = {}
    columns: dict[Formula, int] = {}  # Entries with the same formula share a column.
    for key, value in first.entries("the model", data).items():
        if isinstance(value, Formula):
            random_entries[key] = columns.setdefault(value, len(columns))
        else:
            fixed[key] = value
    return ParametricProblem(
        law,
        param_names=[param.name for param in params],
        formulas=list(columns),
        converted=assemble(first, fixed, random_entries),
        model_sense=data.sense,
    )


def _check_params_matter(params: Sequence[Any], used_columns: set[int]) -> None:
    """Refuse a Param that the model never reads, since its law would be ignored in silence.

    An indexed Param may have some entries that are not used.
    """
    used_components = {id(params[column].parent_component()) for column in used_columns}
    for param in params:
        if id(param.parent_component()) not in used_components:
            raise InputError(
                f"The random Param {param.name} is in no active objective, constraint or bound. "
                "Write the Param itself into them: value(...) of it, or another Param that was "
                "initialised from it, is a fixed number."
            )
