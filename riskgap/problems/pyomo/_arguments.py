"""Read the arguments of `PyomoProblem.from_model`."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskgap.exceptions import InputError
from riskgap.problems._names import by_name
from riskgap.problems.pyomo._entries import (
    all_entries,
    entries_of,
    entry_at,
    find_components,
    has_order,
    n_declared,
)
from riskgap.problems.pyomo._frozen import notes_on_values
from riskgap.sampling import (
    Copies,
    Distribution,
    Independent,
    as_distribution,
    borrowed_global_state,
)


class ParamLaw(Independent):
    """The joint law of a model's random Params. Its columns have their Pyomo names."""

    def __init__(self, parts: Sequence[Distribution], names: list[str], notes: list[str]) -> None:
        super().__init__(parts)
        self.names = names
        self.n_columns = len(names)
        self._notes = notes

    def names_by_label(self) -> dict[str, str]:
        """Return the Param for each label that only one column of the user's tables has."""
        labels = [label for part in self.parts for label in _labels(part)]
        counts = Counter(labels)
        pairs = zip(labels, self.names or (), strict=True)
        return {label: name for label, name in pairs if label and counts[label] == 1}

    def notes(self, sampling: str = "iid") -> list[str]:
        return self._notes + super().notes(sampling)


def _labels(law: Distribution) -> list[str | None]:
    """Return the label of each column. The numbers of a data frame without labels are none."""
    positions = [str(column) for column in range(_width(law))]
    if not law.names or law.names == positions:
        return [None] * len(positions)
    return list(law.names)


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
        try:
            law = as_distribution(source)
        except InputError as error:
            raise InputError(f"The law of {label} cannot be used: {error}") from error
        width = _width(law)
        if len(group) < width == n_declared(components):
            group = all_entries(components)
        if width == len(group):
            parts.append(law)
            params += _in_order_of_columns(group, law, components)
        elif width == 1:
            parts.append(Copies(law, len(group)))
            params += group
            notes.append(f"The values {label} were drawn independently, each from the one law.")
        else:
            raise InputError(
                f"The law of {label} must have one column for each of its {len(group)} values, "
                f"and has {width}."
            )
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


def _width(law: Distribution) -> int:
    if law.n_columns is not None:
        return law.n_columns
    with borrowed_global_state():
        return law.sample(2, np.random.default_rng(0)).shape[1]


def _in_order_of_columns(group: list[Any], law: Distribution, components: list[Any]) -> list[Any]:
    """Match a table's labels to the Params, by their indices or by their full names."""
    if len(group) == 1:
        return group
    indices = [str(param.index()) for param in group]
    full_names = [param.name for param in group]
    if law.names and sorted(law.names) == sorted(indices):
        return [group[place] for place in by_name(indices, law.names, "The Params")]
    if not law.names or not any(_labels(law)):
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
    if len(group) <= 2:
        return " and ".join(param.name for param in group)
    return f"{group[0].name} to {group[-1].name}"
