"""One decision of a policy, from a state that its user gives."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from riskgap._results import html_view
from riskgap._typing import Array
from riskgap._validation import as_floats, check_choice, check_count
from riskgap.exceptions import InfeasibleError, InputError
from riskgap.problems._decisions import as_decision
from riskgap.problems.multistage._named import NamedArray
from riskgap.problems.multistage._outline import Outline
from riskgap.problems.multistage._reach import Reach
from riskgap.solvers.multistage import DecisionRule, StageMatrices, priced

_NOTHING = np.zeros((1, 0))
# The slope of `future` is taken over this share of the variable's unit, to either side.
_STEP = 1e-3
_N_LEVELS = 41


@dataclass(frozen=True, eq=False)
class Decision:
    """What a policy does in one stage, and what that is worth.

    `x` and `duals` are arrays that also take a name, as in `x["stored"]`, and have `to_series()`.
    `future` and `duals` are NaN for a policy that puts no value on the later stages: a function,
    or the exact solution of a problem that SDDP does not take.

    Attributes
    ----------
    x : ndarray
    cost : float
        The cost of this stage. Under `sense="max"` it is minus the objective, as is `future`.
    future : float
        The value put on the later stages: their mean, entropic or nested cost. Under a mixture of
        CVaRs, `cost_so_far + cost + future` is the mean of the measure's integrand from here on,
        at the thresholds that stage 0 chose.
    duals : ndarray
        For each constraint, the rise in the objective for a unit more on its right-hand side. The
        objective is `cost + future`, or minus that under `sense="max"`. At a kink, a dual lies
        between the slopes on the two sides. Integer variables are held at their values.
    """

    x: NamedArray
    cost: float
    future: float
    duals: NamedArray

    def _repr_html_(self) -> str:
        rows = [("Cost", self.cost), ("Future", self.future), *self.x.to_dict().items()]
        rows += [(f"Dual of {name}", value) for name, value in self.duals.to_dict().items()]
        return html_view("A decision", rows)


def decide(
    outline: Outline,
    rule: DecisionRule,
    reach: Reach | None,
    index: int,
    previous: Any,
    observed: Any,
    cost_so_far: Any,
    regime: Any,
) -> Decision:
    """Do the work of `Policy.decide`."""
    model = outline.model
    _check_stage(index, len(model.stages))
    spent = _as_cost(cost_so_far)
    regimes = _regime_column(outline, index, regime)
    changed = None
    if index == 0:
        changed = _changed_first_stage(outline, previous, observed)
        model = model if changed is None else model.with_stage(0, changed)
        previous = observed = _NOTHING
    else:
        previous = _as_previous(outline, index, previous)[None]
        values = _as_values(observed, outline.observed_names[index], "observed")
        observed = np.append(values, regimes)[None]
    try:
        advice = rule.advise(index, previous, observed, spent, changed)
    except InfeasibleError:
        raise InfeasibleError(
            f"Stage {index} has no decision from this state and with these observed values that "
            "meets its constraints and keeps the later stages feasible."
        ) from None
    decisions, costs = priced(model, index, previous, advice.decisions, observed)
    if reach is not None:
        reach.warn_beyond(model, index, decisions)
    names = outline.variable_names(index)
    return Decision(
        x=NamedArray(decisions[0, : len(names)], names),
        cost=float(costs[0]),
        future=float(advice.future[0]),
        duals=outline.named_duals(index, advice.duals[0]),
    )


def marginal_values(
    outline: Outline,
    rule: DecisionRule,
    reach: Reach | None,
    first_decision: Array,
    variable: str,
    index: int,
    levels: Any,
    others: Mapping[str, Any],
    cost_so_far: Any,
    regime: Any,
) -> Any:
    """Do the work of `Policy.marginal_values`."""
    _check_stage(index, len(outline.model.stages) - 1)
    states = _state_names(outline, index)
    check_choice(variable, f"variable, a state of stage {index},", states)
    first = dict(zip(outline.variable_names(0), first_decision, strict=True))
    usual = {name: first[name] for name in states if name in first}
    x = _as_previous(outline, index + 1, {variable: 0.0, **usual, **others}, "others")

    stage = outline.model.stages[index]
    column = stage.variable_names.index(variable)
    previous = np.zeros((1, stage.n_previous))
    values = np.zeros(len(outline.observed_names[index]))
    observed = np.append(values, _regime_column(outline, index, regime))[None]
    spent = _as_cost(cost_so_far)

    def future(level: float) -> float:
        at = np.where(np.arange(len(x)) == column, level, x)
        before = spent - stage.costs(previous, at[None], observed)
        try:
            return rule.advise(index, previous, observed, before, stage.fixed_at(at)).future[0]
        except InfeasibleError:
            return np.nan

    lower, upper, unit = stage.lower[column], stage.upper[column], stage.units[column]
    if levels is None:
        span = 2 * max(abs(x[column]), unit)
        ends = [end if np.isfinite(end) else np.sign(end) * span for end in (lower, upper)]
        levels = np.linspace(ends[0], ends[1], _N_LEVELS)
    levels = np.ravel(as_floats(levels, "levels"))
    if ((levels < lower) | (levels > upper)).any() or lower == upper:
        raise InputError(
            f"levels must lie within the bounds of {variable}, {lower:g} and {upper:g}, and these "
            "must differ."
        )
    if reach is not None:
        states_left = np.where(np.arange(len(x)) == column, levels[:, None], x)
        reach.warn_beyond(outline.model, index, states_left)
    lows, highs = (np.clip(levels + step * unit, lower, upper) for step in (-_STEP, _STEP))
    falls = [future(low) - future(high) for low, high in zip(lows, highs, strict=True)]
    return pd.Series(falls / (highs - lows), pd.Index(levels, name=variable), name="value")


def _state_names(outline: Outline, index: int) -> list[str]:
    """Return the variables of a stage that the next one depends on."""
    stages = outline.model.stages
    return [stages[index].variable_names[column] for column in stages[index + 1].state_columns]


def _check_stage(index: Any, n_stages: int) -> None:
    """Raise `InputError` unless `index` is the number of one of the first `n_stages`."""
    if isinstance(index, bool) or not (isinstance(index, Integral) and 0 <= int(index) < n_stages):
        raise InputError(f"stage must be an integer from 0 to {n_stages - 1}, got {index!r}.")


def _as_cost(cost_so_far: Any) -> Array:
    return _as_values(cost_so_far, ["cost"], "cost_so_far")


def _as_values(values: Any, names: Sequence[str], what: str) -> Array:
    if values is None and names:
        raise InputError(f"{what} must hold the values of {list(names)}, got None.")
    if not names and (values is None or not len(np.atleast_1d(values))):
        return np.zeros(0)
    if isinstance(values, np.ndarray):  # Its names, if it has any, may be those of another stage.
        values = np.ravel(values.view(np.ndarray))
    return as_decision(values, len(names), names, what=what)


def _regime_column(outline: Outline, index: int, regime: Any) -> list[int]:
    """Return what follows the observed values of a stage: its regime, if the model has any."""
    initial = outline.model.initial_regime
    if initial is None:
        if regime is not None:
            raise InputError("regime is for a problem whose tree is a MarkovChain.")
        return []
    if index == 0:
        if regime not in (None, initial):
            raise InputError(
                f"Stage 0 is in the regime {initial}, got {regime!r}. For another one, train "
                "with a chain that has it as `initial`."
            )
        return []
    if regime is None:
        raise InputError(
            f"Stage {index} decides by its regime: pass regime=. The chain's `regime_of` names "
            "that of an observation."
        )
    if isinstance(regime, float) and regime.is_integer():  # A simulation's tables hold it so.
        regime = int(regime)
    return [check_count(regime, "regime", 0)]


def _as_previous(outline: Outline, index: int, previous: Any, what: str = "previous") -> Array:
    """Return the whole decision before a stage, from that or from the entries that matter."""
    names, states = outline.variable_names(index - 1), _state_names(outline, index - 1)
    if isinstance(previous, Decision):
        previous = previous.x
    if _has_names(previous):
        listed = _entries(previous, names, what)
        if missing := [name for name in states if name not in listed]:
            raise InputError(f"{what} lacks {missing}, on which stage {index} depends.")
        given = list(listed)
        previous = list(listed.values())
    else:
        given = states if previous is None or np.size(previous) == len(states) else names
    whole = NamedArray(np.zeros(outline.model.stages[index].n_previous), names)
    for name, value in zip(given, _as_values(previous, given, "previous"), strict=True):
        whole[name] = value
    return whole.view(np.ndarray)


def _changed_first_stage(outline: Outline, previous: Any, observed: Any) -> StageMatrices | None:
    """Return stage 0 as the arguments change it, or None if they leave it as it is."""
    state = outline.initial_state.copy()
    if not _is_empty(previous) and not len(state):
        raise InputError(
            "Stage 0 has no initial state that `previous` could replace. Give the Stage T and "
            "initial_state, or pass new right-hand sides as observed={constraint: value}."
        )
    if isinstance(previous, Decision):
        previous = previous.x
    if _has_names(previous):
        known = dict.fromkeys([*state.names, *outline.variable_names(0)])
        for name, value in _entries(previous, list(known), "previous").items():
            if name in state:
                state[name] = value
    elif not _is_empty(previous):
        state[:] = _as_values(previous, state.names, "previous")

    rows = outline.constraints(0)
    if not _is_empty(observed) and not _has_names(observed):
        raise InputError(
            "Stage 0 observes nothing. To replace right-hand sides, pass a mapping from the names "
            f"of constraints, got {observed!r}."
        )
    sides = {} if _is_empty(observed) else _entries(observed, list(rows), "observed")
    if not sides and np.array_equal(state, outline.initial_state):
        return None
    return outline.first_stage(state, {rows[name]: value for name, value in sides.items()})


def _is_empty(values: Any) -> bool:
    return values is None or (hasattr(values, "__len__") and len(values) == 0)


def _has_names(values: Any) -> bool:
    return hasattr(values, "items") and any(isinstance(key, str) for key, _ in values.items())


def _entries(values: Any, names: Sequence[str], what: str) -> dict[str, float]:
    """Return the entries that a mapping sets, by their own names or by that of their array."""
    entries = NamedArray(np.full(len(names), np.nan), names)
    for name, value in values.items():
        if name not in entries:
            raise InputError(f"{what} has the unknown name {name!r}. Choose from {list(names)}.")
        array = as_floats(value, f"{what}[{name!r}]")
        if array.size != np.size(entries[name]):
            shape = np.shape(entries[name])
            raise InputError(f"{what}[{name!r}] must have shape {shape}, got {array.shape}.")
        entries[name] = array.reshape(np.shape(entries[name]))
    return {name: value for name, value in entries.items() if not np.isnan(value)}
