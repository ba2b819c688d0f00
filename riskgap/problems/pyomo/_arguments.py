"""Read the arguments of `PyomoProblem.from_model`."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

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
from riskgap.problems.pyomo._entries import (
    all_entries,
    entries_of,
    entry_at,
    find_components,
    has_order,
    n_declared,
)
from riskgap.problems.pyomo._frozen import notes_on_values
from riskgap.sampling import Distribution


def check_model(model: Any) -> None:
    """Raise `InputError` unless `model` is a Pyomo model that holds its data."""
    if not hasattr(model, "component_objects"):
        raise InputError(
            f"model must be a Pyomo ConcreteModel, got {type(model).__name__}. A function that "
            "builds the model of each scenario goes to PyomoProblem(scenario_creator)."
        )
    if not model.is_constructed():
        raise InputError("model is abstract. Pass the result of its create_instance(data).")


def read_first_stage(model: Any, first_stage: Any) -> list[Any]:
    """Return the single variables that `first_stage` lists, each of them once."""
    variables = entries_of(find_components(model, first_stage, "Var", "first_stage"))
    if not variables:
        raise InputError("first_stage must list at least one variable.")
    return list({id(variable): variable for variable in variables}.values())


def read_random(model: Any, random: Any) -> tuple[ParamLaw, list[Any]]:
    """Return the law of the random Params, and the single Param behind each of its columns."""
    parts: list[Distribution] = []
    params: list[Any] = []
    notes: list[str] = []
    for components, source in _groups(model, random):
        group = entries_of(components)
        label = _label(group)
        law = read_law(source, label)
        width = count_columns(law)
        if len(group) < width == n_declared(components):
            group = all_entries(components)
        if width == len(group):
            parts.append(law)
            params += _in_order_of_columns(group, law, components)
        else:
            law, note = widen_law(law, len(group), label)
            parts.append(law)
            params += group
            notes.append(note)
    _check_params(params)
    notes += notes_on_values(params)
    return ParamLaw(parts, [param.name for param in params], notes), params


def _groups(model: Any, random: Any) -> Iterator[tuple[list[Any], Any]]:
    """Yield each group of Params that share a law, with that law as it was given."""
    pairs = list(random.items()) if isinstance(random, Mapping) else random
    is_list = isinstance(pairs, list | tuple) and len(pairs) > 0
    if not is_list or not all(isinstance(p, list | tuple) and len(p) == 2 for p in pairs):
        raise InputError(
            "random must map at least one mutable Param to its distribution, as in "
            "{'demand': scipy.stats.norm(100, 20)}."
        )
    for key, source in pairs:
        components = find_components(model, key, "Param", "random")
        group = entries_of(components)
        if not group:
            raise InputError(f"random names {key}, which has no entries.")
        by_index = {param.index(): param for param in group}
        if not isinstance(source, Mapping) and not _is_series_by_index(
            source, by_index, components
        ):
            yield components, source
            continue
        for index, law in source.items():
            entry = by_index[index] if index in by_index else entry_at(components, index)
            if entry is None or len(by_index) < len(group):
                raise InputError(f"{index!r} is not the index of one of {_label(group)}.")
            yield [entry], law


def _is_series_by_index(source: Any, by_index: Mapping[Any, Any], components: list[Any]) -> bool:
    """Return whether `source` has an item for each entry, and so is no history of one value."""
    if not isinstance(source, pd.Series):
        return False
    if source.dtype != object and source.index.equals(pd.RangeIndex(len(source))):
        return False  # Numbers without labels.
    labels = set(source.index)
    others = labels - set(by_index)
    return labels >= set(by_index) and all(entry_at(components, label) for label in others)


def _in_order_of_columns(group: list[Any], law: Distribution, components: list[Any]) -> list[Any]:
    """Match a table's labels to the Params, by their indices or by their full names."""
    if len(group) == 1:
        return group
    indices = [str(param.index()) for param in group]
    full_names = [param.name for param in group]
    if law.names and sorted(law.names) == sorted(indices):
        return [group[place] for place in by_name(indices, law.names, "The Params")]
    if not law.names or not any(column_labels(law)):
        if not all(map(has_order, components)):
            raise InputError(
                f"The index set of {_label(group)} has no order, so the columns of its law need "
                "labels. Pass a data frame, or index the Param by a list."
            )
        return group
    if sorted(law.names) != sorted(full_names):
        raise InputError(
            f"The columns of the table for {_label(group)} must be labelled by those names or by "
            f"their indices, got {law.names[:5]}. Pass an array to match them by position."
        )
    return [group[full_names.index(name)] for name in law.names]


def _check_params(params: Sequence[Any]) -> None:
    seen = set()
    for param in params:
        if id(param) in seen:
            raise InputError(f"random gives {param.name} two laws.")
        seen.add(id(param))
    if not params:
        raise InputError("random must give a law to at least one Param.")


def _label(group: Sequence[Any]) -> str:
    return describe_values([param.name for param in group])
