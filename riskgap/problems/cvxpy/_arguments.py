"""Read the arguments of `ConvexProblem.from_model` and of `Stage.from_model`."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from riskgap._entries import entry_names
from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems._names import by_name
from riskgap.problems._parameter_laws import (
    ParamLaw,
    column_labels,
    count_columns,
    describe_values,
    read_law,
    widen_law,
)
from riskgap.problems.cvxpy._trees import cut, evaluate
from riskgap.sampling import Distribution
from riskgap.solvers.convex._constructs import shorten

_SELECTIONS = {"index", "special_index", "transpose", "reshape"}


class Source(NamedTuple):
    """A random Parameter, and an array of its shape with the scenario's column for each entry."""

    parameter: Any
    columns: Array


class Randomness(NamedTuple):
    """The random Parameters, the name of each column of a scenario, and their law if given."""

    sources: list[Source]
    names: list[str]
    law: ParamLaw | None


def check_model(model: Any) -> None:
    """Raise `InputError` unless `model` is a cvxpy problem in real numbers."""
    if not isinstance(model, cp.Problem):
        raise InputError(f"model must be a cvxpy.Problem, got {type(model).__name__}.")
    for leaf in (*model.variables(), *model.parameters()):
        if leaf.is_complex():
            raise InputError(f"{leaf.name()} is complex. Model its two parts as real numbers.")


def read_leaves(model: Any, given: Any, kind: str, argument: str) -> list[Any]:
    """Return the model's Variables or Parameters that `given` holds or names, each of them once."""
    if isinstance(given, set | frozenset):
        raise InputError(f"{argument} needs a list and not a set, which has no order.")
    if isinstance(given, Mapping):
        given = list(given.values())
    if np.iterable(given) and not isinstance(given, str | cp.Expression):
        leaves = [leaf for part in given for leaf in read_leaves(model, part, kind, argument)]
        return list({id(leaf): leaf for leaf in leaves}.values())
    if not isinstance(given, str | getattr(cp, kind)):
        raise InputError(
            f"{argument} takes whole cvxpy {kind}s or their names, got the "
            f"{type(given).__name__} {shorten(given)}."
        )
    known = model.variables() if kind == "Variable" else model.parameters()
    is_name = isinstance(given, str)
    found = [leaf for leaf in known if (leaf.name() == given if is_name else leaf is given)]
    if not found:
        raise InputError(
            f"{argument} names the {kind} {given}, which is neither in the model's objective nor "
            f"in its constraints. Use the very {kind} that the model was written with."
        )
    return found


def names_of_entries(leaves: Sequence[Any]) -> list[str]:
    """Return the name of each entry of the Variables or Parameters, in C order."""
    pairs = zip(distinct([leaf.name() for leaf in leaves]), leaves, strict=True)
    return [entry for name, leaf in pairs for entry in entry_names(name, leaf.shape)]


def distinct(names: Sequence[str]) -> list[str]:
    """Return the names, with those that a loop has repeated numbered as the entries of a vector."""
    counts = Counter(names)
    numbered = {name: iter(entry_names(name, (count,))) for name, count in counts.items()}
    return [name if counts[name] == 1 else next(numbered[name]) for name in names]


def read_random(model: Any, random: Any) -> Randomness:
    """Read a mapping of Parameters to laws, or a list of Parameters whose law comes later."""
    pairs = list(random.items()) if isinstance(random, Mapping) else [(random, None)]
    groups = [read_leaves(model, key, "Parameter", "random") for key, _ in pairs]
    parameters = [parameter for group in groups for parameter in group]
    check_listed_once(parameters, "random")
    names = names_of_entries(parameters)
    columns = np.arange(len(names))
    parts, notes = [], []
    start = 0
    for group, (_, given) in zip(groups, pairs, strict=True):
        own = slice(start, start := start + sum(parameter.size for parameter in group))
        if given is None:
            continue
        subject = describe_values(names[own])
        law = read_law(_one_row_a_scenario(given, group), subject)
        if count_columns(law) == len(names[own]):
            columns[own] = own.start + _column_order(law, group, names[own])
        else:
            law, note = widen_law(law, len(names[own]), subject)
            notes.append(note)
        parts.append(law)
    if 0 < len(parts) < len(groups):
        raise InputError("random must give a law to all of its Parameters, or to none.")
    names = [names[entry] for entry in np.argsort(columns)]
    sources = list(map(Source, parameters, cut(columns, parameters)))
    return Randomness(sources, names, ParamLaw(parts, names, notes) if parts else None)


def read_previous(model: Any, previous: Any) -> tuple[list[Any], list[str]]:
    """Return the Parameters that hold the state, and the earlier variable behind each entry."""
    if not isinstance(previous, Mapping):
        raise InputError(
            "previous must map Parameters of the model to Variables of the stage before, as in "
            f"{{stored_before: stored}}, got {type(previous).__name__}."
        )
    parameters, names = [], []
    for key, variable in previous.items():
        parameter, *others = read_leaves(model, key, "Parameter", "previous")
        if others:
            raise InputError(f"Each key of previous must be one Parameter, and {key} is several.")
        parameters.append(parameter)
        names += _state_names(parameter, variable)
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"previous maps two Parameters to {repeated[0]}. Use one for both.")
    return parameters, names


def check_listed_once(parameters: Sequence[Any], where: str) -> None:
    """Raise `InputError` if a Parameter is given two roles."""
    counts = Counter(map(id, parameters))
    for parameter in parameters:
        if counts[id(parameter)] > 1:
            raise InputError(f"The Parameter {parameter.name()} is listed twice in {where}.")


def _one_row_a_scenario(given: Any, group: list[Any]) -> Any:
    """Flatten an array that holds one matrix for each scenario."""
    if isinstance(given, np.ndarray) and [given.shape[1:]] == [part.shape for part in group]:
        return given.reshape(len(given), -1)
    return given


def _column_order(law: Distribution, group: list[Any], names: list[str]) -> Array:
    """Return the law's column for each entry: by label if the labels are names of the model."""
    labels = [label for label in column_labels(law) if label]
    # Nothing in a model says which entry of one vector a label such as a ticker stands for.
    is_anonymous = len(group) == 1 and not set(labels) & set(names)
    if not labels or is_anonymous:
        return np.arange(len(names))
    table = f"The columns of the table for {describe_values(names)}"
    try:
        return np.array(by_name(labels, names, table, "the names of those values"))
    except InputError as error:
        raise InputError(f"{error} Pass an array to match them by position.") from None


def _state_names(parameter: Any, variable: Any) -> list[str]:
    """Return the names of the entries of a Variable, of a slice of one, or of a name."""
    if isinstance(variable, str):
        return entry_names(variable, parameter.shape)
    is_selection = (
        isinstance(variable, cp.Expression)
        and len(variable.variables()) == 1
        and {atom.__name__ for atom in variable.atoms()} <= _SELECTIONS
    )
    if not is_selection:
        raise InputError(
            f"previous must map {parameter.name()} to a Variable, a slice of one or a name, got "
            f"{shorten(variable)}."
        )
    if variable.shape != parameter.shape and not variable.size == parameter.size == 1:
        raise InputError(
            f"previous maps {parameter.name()}, of shape {parameter.shape}, to "
            f"{shorten(variable)}, of shape {variable.shape}."
        )
    [whole] = variable.variables()
    names = entry_names(whole.name(), whole.shape)
    positions = evaluate(variable, {id(whole): np.arange(whole.size).reshape(whole.shape)})
    return [names[int(position)] for position in np.ravel(positions)]
