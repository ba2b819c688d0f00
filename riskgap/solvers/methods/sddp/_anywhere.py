"""Cuts for the states that a policy does not visit.

SDDP's cuts are tight only near its own paths. One more backward pass, at states that are spread
over all that a user may ask about, makes them good elsewhere too. With one or two state variables,
it finds nearly every piece of the cost to go.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import cast

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers._options import SolverOptions
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._node import Layer
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._stage import ROUNDING_SLACK
from riskgap.solvers.methods.sddp._stopping import StoppingRule
from riskgap.solvers.methods.sddp._training import train_sddp
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Branching
from riskgap.solvers.multistage._table import TableRule

_STOPPING = StoppingRule(1e-7, 1000)
# Each of the first few state variables brings as many states as so many solves pay for.
_SOLVES = 8192
_FEWEST_STATES, _MOST_STATES = 16, 1024
_MOST_VARIABLES = 4
# Each round finds one more face of the states from which the later stages are feasible.
_MOST_WALLS = 32
# A state without a nearer bound is explored up to so many times its largest visited size.
_REACH = 4


def train_for_any_state(
    model: MultistageModel, branchings: Sequence[Branching], risk: RiskStatistic, table: TableRule
) -> CutRule:
    """Return cuts for the tree whose exact solution is `table`. They are the same at each call."""
    rng = np.random.default_rng(0)
    trained = train_sddp(model, branchings, risk, _STOPPING, SolverOptions(), rng)
    if trained.status == "interrupted":
        raise KeyboardInterrupt  # Half a training must not stay with the policy.
    rule = cast(CutRule, trained.rule)
    return explored(rule, table.model or model, branchings, table.decisions, table.totals)


def explored(
    rule: CutRule,
    model: MultistageModel,
    branchings: Sequence[Branching],
    decisions: list[Array],
    totals: list[Array],
) -> CutRule:
    """Return the rule with further cuts, at and far around some decisions of each stage.

    `totals` is the cost so far after each of these decisions. `model` has the bounds of a first
    stage that the rule's own model may have fixed. The cuts are the same at each call.
    """
    rng = np.random.default_rng(0)
    cuts = [{regime: dict(own) for regime, own in stage.items()} for stage in rule.cuts]
    rule = replace(rule, cuts=cuts)
    for index in reversed(range(len(branchings) - 1)):
        visited = rule.states(index + 1, decisions[index], totals[index])
        low, high = _box(rule, model, index, visited, totals)
        each = np.clip(_SOLVES // len(branchings[index + 1].values), _FEWEST_STATES, _MOST_STATES)
        count = each * np.clip(len(low), 1, _MOST_VARIABLES)
        kept = rng.permutation(np.unique(visited, axis=0))[:count]
        states = np.unique(np.vstack([kept, _spread(low, high, count, rng)]), axis=0)
        # The cuts on the mean guide the policy where the measure does not care.
        _add_cuts(rule, branchings, index, states, Target.MEAN)
        if not rule.layouts[index].objective.is_neutral:
            _add_cuts(rule, branchings, index, states, Target.RISK)
    return rule


def _add_cuts(
    rule: CutRule, branchings: Sequence[Branching], index: int, states: Array, target: Target
) -> None:
    """Add the tangents at the states that a stage may leave, and walls against those that fail."""
    before, after = (_layer(rule, branchings, each, target) for each in (index, index + 1))
    states = states[:, : before.layout.n_states]

    def add(regime: int, target: Target, cuts: Cuts) -> None:
        own = rule.cuts[index][regime]
        own[target] = own[target].joined(cuts.resized(rule.layouts[index].n_states))

    for regime, (values, slopes, walls) in after.back_up(states, before).tangents.items():
        is_known = np.isfinite(values)
        if is_known.any():
            tangents = Cuts.tangents(values[is_known], slopes[is_known], states[is_known])
            add(regime, target, tangents.select(tangents.is_highest(states[is_known])))
        failing = states[~is_known]
        for _ in range(_MOST_WALLS if target is Target.MEAN else 0):
            add(regime, Target.FEASIBILITY, walls)
            failing = failing[walls.heights(failing) <= ROUNDING_SLACK]
            if not (len(walls.intercepts) and len(failing)):
                break
            walls = after.back_up(failing, before).tangents[regime].walls


def _layer(rule: CutRule, branchings: Sequence[Branching], index: int, target: Target) -> Layer:
    """Return a stage whose backward step yields cuts on `target`."""
    on_mean = target is Target.MEAN
    cuts = {regime: rule.cuts_of(index, regime, on_mean) for regime in rule.cuts[index]}
    return Layer(rule.layout_of(index, on_mean), branchings[index], cuts, rule.params, 1)


def _spread(low: Array, high: Array, count: int, rng: np.random.Generator) -> Array:
    """Return a Latin hypercube in a box, with a margin that puts some points on its faces."""
    strata = rng.permuted(np.tile(np.linspace(-0.05, 1.05, count), (len(low), 1)), axis=1).T
    return low + np.clip(strata, 0, 1) * (high - low)


def _box(
    rule: CutRule, model: MultistageModel, index: int, visited: Array, totals: list[Array]
) -> tuple[Array, Array]:
    """Return the corners of a wide box around the visited states, within the variables' bounds."""
    layout = rule.layouts[index]
    stage, linked = model.stages[index], layout.passed_on
    reach = _REACH * np.maximum(np.abs(visited[:, : len(linked)]).max(axis=0), 1.0)
    low = np.maximum(-reach, (stage.lower / stage.units)[linked])
    high = np.minimum(reach, (stage.upper / stage.units)[linked])

    # The risk to go bends where the later costs may or may not make up for the overrun.
    offsets = sum(each.offset for each in rule.model.stages[index + 1 :])
    ends, so_far = totals[-1] - offsets, totals[index]
    least, most = np.array([ends.min() - so_far.max(), ends.max() - so_far.min()])
    margin = (most - least) / 2
    overruns = np.array([-most - margin, margin - least]) / rule.model.cost_unit
    n_levels = layout.objective.n_levels
    return np.append(low, [overruns[0]] * n_levels), np.append(high, [overruns[1]] * n_levels)
