"""Find the single Vars and Params that an argument stands for, in the order of their index sets."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from riskgap._extras import import_extra
from riskgap.exceptions import InputError


class UnusedEntry:
    """Stands for an entry that a sparse Param lacks, since asking Pyomo for it would add it.

    It has what riskgap asks of a single Param, and no value.
    """

    def __init__(self, component: Any, index: Any) -> None:
        namer = import_extra("pyomo.core.base.component_namer", "pyomo", "PyomoProblem")
        self.name = component.name + namer.index_repr(index)
        self._component = component
        self._index = index
        self._value = None

    def __call__(self, exception: bool = False) -> None:
        return None

    def index(self) -> Any:
        return self._index

    def is_indexed(self) -> bool:
        return False

    def parent_component(self) -> Any:
        return self._component


def find_components(model: Any, item: Any, kind: str, argument: str) -> list[Any]:
    """Return the Vars or Params, indexed or single, of a component, a slice, a name or a list."""
    pyomo = import_extra("pyomo.environ", "pyomo", "PyomoProblem")
    if isinstance(item, set | frozenset):
        raise InputError(f"{argument} needs a list and not a set, which has no order.")
    component = model.find_component(item) if isinstance(item, str) else item
    # A slice answers to every attribute, so its class tells.
    if hasattr(type(component), "wildcard_values"):
        component = pyomo.Reference(component)
    if isinstance(item, str) and component is None:
        raise InputError(f"{argument} names {item!r}, which the model does not have.")
    if hasattr(type(component), "is_indexed"):
        is_reference = component.is_indexed() and component.is_reference()
        if is_reference and not len(component):
            raise InputError(f"A slice, a wildcard or a Reference in {argument} matches nothing.")
        # A Reference may belong to no model, so its entries tell.
        for part in entries_of([component]) if is_reference else [component]:
            _check_component(model, part, kind, argument)
        return [component]
    if np.iterable(item):
        return [found for part in item for found in find_components(model, part, kind, argument)]
    hint = " An entry of a Param is a mere number unless the Param has mutable=True."
    raise InputError(f"{argument} takes Pyomo {kind}s, got {item!r}.{hint * (kind == 'Param')}")


def entries_of(components: Sequence[Any]) -> list[Any]:
    """Return the entries that the components hold."""
    sort = import_extra("pyomo.environ", "pyomo", "PyomoProblem").SortComponents
    entries = []
    for component in components:
        if not component.is_indexed():
            entries.append(component)
        elif component.is_reference() or component.index_set().isordered():
            # Left to itself, a sparse component lists its entries in the order of their first use.
            entries += component.values(sort.ORDERED_INDICES)
        else:
            entries += component.values()
    return entries


def all_entries(components: Sequence[Any]) -> list[Any]:
    """Return an entry for each member of the Params' index sets, whether it is used or not."""
    entries = []
    for component in components:
        if _is_sparse(component):
            indices = component.index_set().ordered_iter()
            entries += [entry_at([component], index) for index in indices]
        else:
            entries += entries_of([component])
    return entries


def n_declared(components: Sequence[Any]) -> int:
    """Return the length of `all_entries`, without listing what may be a vast index set."""
    return sum(
        len(component.index_set() if _is_sparse(component) else entries_of([component]))
        for component in components
    )


def entry_at(components: Sequence[Any], index: Any) -> Any:
    """Return the entry of a lone sparse Param at a member of its index set, and else None."""
    param, *others = components
    if others or not _is_sparse(param) or index not in param.index_set():
        return None
    return param[index] if index in param else UnusedEntry(param, index)


def has_order(param: Any) -> bool:
    """Return whether the user can tell the order of a Param's entries from its declaration."""
    if not param.is_indexed() or param.is_reference() or param.index_set().isordered():
        return True
    rule = param._rule
    listed = list(rule.indices()) if rule is not None and rule.contains_indices() else None
    return list(param) in (listed, list(param.keys(sort=True)))


def _is_sparse(component: Any) -> bool:
    if not component.is_indexed() or component.is_reference():
        return False
    return component.index_set().isfinite() and len(component) < len(component.index_set())


def _check_component(model: Any, item: Any, kind: str, argument: str) -> None:
    if getattr(getattr(item, "ctype", None), "__name__", None) != kind:
        raise InputError(f"{argument} takes Pyomo {kind}s, got the {type(item).__name__} {item}.")
    if item.model() is not model.model():
        raise InputError(
            f"{item.name} in {argument} belongs to another model, such as the one that this "
            "model was cloned or created from. Use this model's own, or its name."
        )
    if kind == "Param" and not item.parent_component().mutable:
        raise InputError(
            f"The Param {item.name} is not mutable, so Pyomo has written its value into the "
            "model. Declare it with mutable=True."
        )
