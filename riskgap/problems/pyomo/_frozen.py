"""Find where a model holds a random Param's value in place of the Param.

`value(p)` is a plain number from the moment that it is computed, so it cannot follow the scenario.
Pyomo also takes values unasked, as for a `RangeSet`, a `Piecewise` or `fix`. The finished model
evaluates like one in which the number was typed, so no comparison of values can find this.

A component keeps the arguments that it was declared with, though. It is built again from them with
the values hidden, and one that then fails is refused. Numbers that were put in later leave no such
proof, and the components that hold them are named in a warning.
"""

import copy
import io
import re
import warnings
import weakref
from collections.abc import Iterable, Iterator, Sequence
from contextlib import redirect_stdout
from inspect import isfunction
from numbers import Real
from typing import Any

from riskgap._extras import import_extra
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems.pyomo._check import values_replaced
from riskgap.problems.pyomo._data import ModelData
from riskgap.sampling import borrowed_global_state

# A starting point and a check may read a value, since the model does not depend on them.
_HARMLESS_ARGUMENTS = ("_rule_init", "_validate")
_HARMLESS_KINDS = ("BuildCheck", "Suffix")
# A model has these numbers for many reasons, so they are no sign of a Param's value.
_COMMON_NUMBERS = {0.0, 1.0}
_REMEDY = (
    "Write the Param itself into constraints, bounds and the objective: a pyo.Expression for a "
    "derived quantity, and an equality in place of fix()."
)


def check_frozen_values(model: Any, data: ModelData, random_params: Sequence[Any]) -> None:
    """Refuse a model that has read the value of a random Param, and warn if it may have."""
    params = _with_values(random_params)
    if not params:
        return
    values = {param.value for param in params}
    log = import_extra("pyomo.common.log", "pyomo", "PyomoProblem")
    with (
        log.LoggingIntercept(io.StringIO(), "pyomo"),
        redirect_stdout(io.StringIO()),
        borrowed_global_state(),
    ):
        suspects = dict(_check_declarations(model, params, values))
    suspects |= _check_disjuncts(model, params)
    suspects |= _fixed_recourse(model, data, values)
    suspects = dict(_equal_numbers(data, params)) | suspects
    if suspects:
        warnings.warn(
            f"The random Param {params[0].name} has a value, which these could hold as a fixed "
            f"number: {_listed(suspects)}. Such a number does not follow the scenario, and the "
            f"bound is then for another model. {_REMEDY} To rule this out, declare random Params "
            "without values.",
            RiskGapWarning,
            stacklevel=4,
        )


def notes_on_values(params: Sequence[Any]) -> list[str]:
    """Return what every result must say if a value could have been read outside a rule."""
    valued = _with_values(params)
    if not valued:
        return []
    return [
        f"The random Param {valued[0].name} had a value in the model. Any number that was computed "
        "from that value stayed fixed. To rule this out, declare random Params without values."
    ]


def _check_declarations(
    model: Any, params: Sequence[Any], values: set[float]
) -> Iterator[tuple[str, str]]:
    """Refuse a component that needs the values. Yield those that their declarations do not give."""
    pyomo = _pyomo()
    twin = model.clone()  # A rule may change the model.
    twins = [twin.find_component(param) for param in params]
    # A rule may reach a Param through its argument, or through the user's own variable.
    both = _with_values([*params, *(param for param in twins if param is not None)])
    # The law of a random Param replaces whatever its own rule gave.
    random = {id(param.parent_component()) for param in both}
    for name, component in _declared(twin):
        if id(component) in random:
            continue
        with values_replaced(both, [pyomo.Param.NoValue] * len(both)):
            rebuilt = _built_again(component)
        if rebuilt is None and _built_again(component) is not None:
            raise InputError(
                f"The rule of {name} reads the value of a random Param, as value(...), an `if` or "
                f"Pyomo itself does, so it would not follow the scenario. {_REMEDY}"
            )
        if rebuilt is None:
            yield name, "its rule cannot be run again"
        elif _is_mutable_param(component):
            for entry in _assigned_entries(component, rebuilt):
                if _is_telling(entry(exception=False), values):
                    yield entry.name, "set after its declaration"


def _assigned_entries(param: Any, rebuilt: Any) -> list[Any]:
    """Return the entries of a mutable Param whose values are not those of its declaration."""

    def differing(one: Any, other: Any) -> list[Any]:
        indices = param.sparse_keys()
        return [one[i] for i in indices if one[i](exception=False) != other[i](exception=False)]

    assigned = differing(param, rebuilt)
    # A rule that draws its data at random gives other values each time.
    again = _built_again(param) if assigned else None
    return [] if again is not None and differing(rebuilt, again) else assigned


def _declared(model: Any) -> list[tuple[str, Any]]:
    """Return the active components with their names, and the nameless sets in their arguments."""
    found = []
    for component in model.component_objects(active=True):
        if component.ctype.__name__ in _HARMLESS_KINDS or component.is_reference():
            continue
        sets = getattr(component, "_anonymous_sets", None) or ()
        found += [(component.name, part) for part in (*sets, component)]
    return found


def _built_again(component: Any) -> Any:
    """Return a new component from the same declaration, or None if that fails."""
    try:
        rebuilt = _unbuilt_copy(component)
        rebuilt.construct()
        for index in _indices_in_use(component):
            rebuilt[index]  # A default is computed when its entry is first used.
    except Exception:  # A rule is the user's code.
        return None
    return rebuilt


def _indices_in_use(component: Any) -> Iterable[Any]:
    """Return the indices at which a Param may have been read, and none for another component."""
    if component.ctype is not _pyomo().Param:
        return ()
    if component.mutable:
        return list(component.sparse_keys())
    # An immutable Param keeps no record of the defaults that it gave.
    default = component.default()
    # Pyomo 6.9.3 keeps a rule as the function itself, and later versions wrap it.
    has_rule = not default.constant() if hasattr(default, "constant") else isfunction(default)
    return list(component.index_set()) if has_rule and component.index_set().isfinite() else ()


def _unbuilt_copy(component: Any) -> Any:
    """Return the component as it was when declared. Pyomo has no public way to do this."""
    pyomo = _pyomo()
    blank = copy.copy(component)
    state = vars(blank)
    state["_constructed"] = False
    state.update({name: None for name in _HARMLESS_ARGUMENTS if name in state})
    if "_data" in state:
        state["_data"] = {}
    if component.is_indexed():
        return blank
    # A single component is its own entry.
    blank._component = weakref.ref(blank)
    if component.ctype is pyomo.Param:
        blank._value = pyomo.Param.NoValue
    if component.ctype is pyomo.Block:
        for name in component.component_map():
            del state[name]
        blocks = import_extra("pyomo.core.base.block", "pyomo", "PyomoProblem")
        blocks.BlockData.__init__(blank, blank)
        state["_data"] = {None: blank}
    return blank


def _is_mutable_param(component: Any) -> bool:
    return component.ctype is _pyomo().Param and component.mutable


def _check_disjuncts(model: Any, params: Sequence[Any]) -> Iterator[tuple[str, str]]:
    """Refuse a disjunct that lost a Param when it was transformed. Yield others that had one.

    A transformation takes its big M, or the bounds of its copies, from the present values.
    """
    pyomo = _pyomo()
    gdp = import_extra("pyomo.gdp", "pyomo", "PyomoProblem")
    expressions = import_extra("pyomo.core.expr", "pyomo", "PyomoProblem")
    random = {id(param) for param in params}

    def params_in(parts: Sequence[Any]) -> set[int]:
        found = map(expressions.visitor.identify_mutable_parameters, parts)
        return random & {id(param) for each in found for param in each}

    def relations_on(block: Any) -> list[Any]:
        return [each.expr for each in block.component_data_objects(pyomo.Constraint)]

    for disjunct in model.component_data_objects(
        gdp.Disjunct, descend_into=(pyomo.Block, gdp.Disjunct)
    ):
        if disjunct.transformation_block is None:
            continue
        relations = relations_on(disjunct)
        if params_in(relations) - params_in(relations_on(disjunct.transformation_block)):
            raise InputError(
                f"The transformation of {disjunct.name} has replaced a random Param by its value, "
                "so it would not follow the scenario. Use gdp.bigm, with a bigM that suits every "
                "scenario."
            )
        variables = [each for part in relations for each in expressions.identify_variables(part)]
        bounds = [bound for each in variables for bound in (each.lower, each.upper)]
        if params_in(relations + bounds):
            yield disjunct.name, "transformed at the present values"


def _fixed_recourse(model: Any, data: ModelData, values: set[float]) -> Iterator[tuple[str, str]]:
    first_stage = set(data.names)
    for variable in model.component_data_objects(_pyomo().Var):
        if (
            variable.fixed
            and variable.name not in first_stage
            and _is_telling(variable.value, values)
        ):
            yield variable.name, f"fixed at {variable.value:g}"


def _is_telling(number: Any, values: set[float]) -> bool:
    """Return whether a number that was assigned could well come from the Params' `values`."""
    return isinstance(number, Real) and (number in values or number not in _COMMON_NUMBERS)


def _equal_numbers(data: ModelData, params: Sequence[Any]) -> Iterator[tuple[str, str]]:
    """Yield the components that have the present value of a random Param as a fixed number."""
    by_size = {abs(param.value): param for param in reversed(params)}
    telling = by_size.keys() - _COMMON_NUMBERS
    for name, number in data.coefficients():
        if isinstance(number, float) and abs(number) in telling:
            param = by_size[abs(number)]
            yield name, f"has the fixed number {param.value:g}, like {param.name}"


def _listed(suspects: dict[str, str]) -> str:
    """Name each component once, by the first of its entries."""
    first: dict[str, str] = {}
    for name, reason in suspects.items():
        first.setdefault(re.sub(r"\[.*?\]", "", name), f"{name} ({reason})")
    return ", ".join(first.values())


def _with_values(params: Sequence[Any]) -> list[Any]:
    return [param for param in params if param(exception=False) is not None]


def _pyomo() -> Any:
    return import_extra("pyomo.environ", "pyomo", "PyomoProblem")
