"""Find where a model holds a random Param's value in place of the Param.

`value(p)` is a plain number from the moment that it is computed, so it cannot follow the scenario.
A finished model shows no trace of that, but it keeps the rules from which it was built.
"""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Any

from riskgap._extras import import_extra
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems.pyomo._reader import ModelData
from riskgap.sampling import borrowed_global_state

# Where each kind of component keeps its rule. Those of the last two kinds change the model.
_RULES = {
    "Param": "_rule",
    "Var": "_rule_bounds",
    "Expression": "_rule",
    "Objective": "_rule",
    "Constraint": "_rule",
    "BuildAction": "_rule",
    "Block": "_rule",
}
# A model has these numbers for many reasons, so they are no sign of a Param's value.
_COMMON_NUMBERS = {0.0, 1.0}
_REMEDY = "Write the Param itself into the model, and use a pyo.Expression for a derived quantity."


def check_rules(model: Any, params: Sequence[Any]) -> None:
    """Refuse a model with a rule that runs only while the random Params have values."""
    if not _with_values(params):
        return
    log = import_extra("pyomo.common.log", "pyomo", "PyomoProblem")
    with log.LoggingIntercept(io.StringIO(), "pyomo"), redirect_stdout(io.StringIO()):
        twin = model.clone()
        twins = [twin.find_component(param) for param in params]
        # A rule may reach a Param through its argument, or through the user's own variable.
        both = _with_values([*params, *(param for param in twins if param is not None)])
        # The law of a random Param replaces whatever its own rule gave.
        random = {id(param.parent_component()) for param in both}
        components = [part for part in _with_rules(twin) if id(part) not in random]
        with borrowed_global_state():
            reader = next((part for part in components if _reads_values(part, both)), None)
    if reader is not None:
        raise InputError(
            f"The rule of {reader.name} reads the value of a random Param, as value(...) or an "
            f"`if` does, so it would not follow the scenario. {_REMEDY}"
        )


def warn_of_equal_numbers(data: ModelData, params: Sequence[Any]) -> None:
    """Warn if a fixed number of the model is the present value of a random Param."""
    numbers = [*data.entries.values(), *(bound for pair in data.bounds for bound in pair)]
    numbers += [number for row in data.rows for number in row.coefficients()]
    sizes = {abs(number) for number in numbers if isinstance(number, float)} - _COMMON_NUMBERS
    for param in _with_values(params):
        if abs(param.value) in sizes:
            warnings.warn(
                f"The model has the fixed number {param.value:g}, which is also the present value "
                f"of the random Param {param.name}. If it came from value({param.name}), it does "
                f"not follow the scenario, and the bound is for another model. {_REMEDY} To rule "
                "this out, declare the Param without a value.",
                RiskGapWarning,
                stacklevel=4,
            )
            return


def notes_on_values(params: Sequence[Any]) -> list[str]:
    """Return what every result must say if a value could have been read outside a rule."""
    valued = _with_values(params)
    if not valued:
        return []
    return [
        f"The random Param {valued[0].name} had a value in the model. Any number that was computed "
        "from that value stayed fixed. To rule this out, declare random Params without values."
    ]


def _with_values(params: Sequence[Any]) -> list[Any]:
    return [param for param in params if param(exception=False) is not None]


def _with_rules(model: Any) -> list[Any]:
    """Return the active components that have a rule, in the order of `_RULES`."""
    components = list(model.component_objects(active=True))
    return [
        component
        for kind, attribute in _RULES.items()
        for component in components
        if component.ctype.__name__ == kind and getattr(component, attribute, None) is not None
    ]


def _reads_values(component: Any, params: Sequence[Any]) -> bool:
    """Return whether the rule fails without the values. One that always fails shows nothing."""
    if not component.index_set().isfinite():
        return False
    with _values_hidden(params):
        failed = [index for index in _indices(component) if not _runs(component, index)]
    return any(_runs(component, index) for index in failed)


def _indices(component: Any) -> list[Any]:
    """Return the arguments of a rule. They include those for which it skipped a constraint."""
    if type(component).__name__ in ("ConstraintList", "ObjectiveList"):
        return [()]
    return list(component.index_set())


def _runs(component: Any, index: Any) -> bool:
    pyomo = import_extra("pyomo.environ", "pyomo", "PyomoProblem")
    kind = component.ctype.__name__
    rule = getattr(component, _RULES[kind])
    try:
        if kind == "BuildAction":
            arguments = index if isinstance(index, tuple) else [index] * component.is_indexed()
            result = rule(component.parent_block(), *arguments)
        else:
            result = rule(component[index] if kind == "Block" else component.parent_block(), index)
        if isinstance(result, Iterator):
            list(result)
        if kind == "Param":
            pyomo.value(result)  # A Param stores the value of the expression that it is given.
    except Exception:  # A rule is the user's code.
        return False
    return True


@contextmanager
def _values_hidden(params: Sequence[Any]) -> Iterator[None]:
    no_value = import_extra("pyomo.environ", "pyomo", "PyomoProblem").Param.NoValue
    # Setting `value` would run the Param's own checks, which may read the others.
    values = [param._value for param in params]
    try:
        for param in params:
            param._value = no_value
        yield
    finally:
        for param, value in zip(params, values, strict=True):
            param._value = value
