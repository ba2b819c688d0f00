"""Call a scenario creator that was written for mpi-sppy, and read the model that it returns."""

import inspect
import random
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from riskgap._extras import import_extra
from riskgap.exceptions import InputError
from riskgap.problems.pyomo._data import ModelData
from riskgap.problems.pyomo._failures import naming_model
from riskgap.problems.pyomo._reader import read_model

_SEED_TAG = int.from_bytes(b"rgap")


class CreatorError(InputError):
    """The creator raised an exception, as it does for a name that it does not know."""


class Scenario(NamedTuple):
    """One scenario's model. Its probability is None unless the creator gave a number."""

    data: ModelData
    probability: float | None


class Creator:
    """A user's scenario creator with its keywords.

    Its methods seed the global random generators: call them under `borrowed_global_state`.
    """

    def __init__(self, function: Callable[..., Any], keywords: Mapping[str, Any]) -> None:
        _check_not_a_model(function)
        import_extra("pyomo.environ", "pyomo", "PyomoProblem")
        if not callable(function):
            raise InputError(f"scenario_creator must be a function, got {function!r}.")
        self._function = function
        self._keywords = keywords

    def read(self, name: str, number: int) -> Scenario:
        """Build and read the scenario called `name`. `number` seeds the global generators."""
        model = self._create(name, number)
        with naming_model(f"The model of {name}"):
            data = read_model(model, _first_stage_variables(model))
            return Scenario(data, _probability(model))

    def declared_first_name(self) -> str | None:
        """Return the first name from a `scenario_names_creator` in the creator's module.

        That function is mpi-sppy's convention for naming scenarios.
        """
        function = self._function
        while isinstance(function, partial):
            function = function.func
        module_names = getattr(inspect.unwrap(function), "__globals__", {})
        try:
            return str(module_names["scenario_names_creator"](1)[0])
        except Exception:  # It is optional, and may have another signature.
            return None

    def _create(self, name: str, number: int) -> Any:
        # The global generators are restored after each sample, so a creator that draws from them
        # unseeded would repeat itself. These seeds differ from any that it makes of the number.
        np.random.seed([number % 2**32, number >> 32, _SEED_TAG])  # noqa: NPY002
        random.seed(f"riskgap {number}")
        try:
            return self._function(name, **self._keywords)
        except Exception as error:
            raise CreatorError(
                f"The scenario creator failed on {name!r} with {error!r}."
            ) from error


def _check_not_a_model(scenario_creator: Any) -> None:
    """Raise `InputError` for a Pyomo model that was given in place of a creator."""
    if hasattr(scenario_creator, "component_objects"):
        raise InputError(
            "PyomoProblem takes a function that builds the model of each scenario, and got a "
            "model. For one model with random Params, use "
            "PyomoProblem.from_model(model, first_stage, random)."
        )


def _first_stage_variables(model: Any) -> list[Any]:
    """Return the variables that mpi-sppy's extensive form makes equal in all scenarios."""
    nodes = getattr(model, "_mpisppy_node_list", None)
    if not nodes:
        raise InputError(
            f"the creator must return a ConcreteModel with a _mpisppy_node_list, and this "
            f"{type(model).__name__} has none. mpisppy.utils.sputils.attach_root_node adds one. "
            "PyomoProblem.from_model takes a model that was not written for mpi-sppy."
        )
    if len(nodes) > 1:
        raise InputError(
            f"it is a multistage model with {len(nodes) + 1} stages, and PyomoProblem takes two."
        )
    root = nodes[0]
    surrogates = {id(variable) for variable in getattr(root, "surrogate_vardatas", ())}
    listed = [variable for variable in root.nonant_vardata_list if id(variable) not in surrogates]
    # As recourse, the supplementary variables would see the future, and a loss would be too small.
    listed += root.nonant_ef_suppl_vardata_list
    if not listed:
        raise InputError("its root node lists no first-stage variable.")
    return list({id(variable): variable for variable in listed}.values())


def _probability(model: Any) -> float | None:
    given = getattr(model, "_mpisppy_probability", None)
    if given is None or isinstance(given, str) and given == "uniform":
        return None
    probability = float(given() if callable(given) else given)  # A Param is called for its value.
    if not 0 <= probability <= 1:
        raise InputError(f"its _mpisppy_probability must be from 0 to 1, got {probability:g}.")
    return probability
