"""How a policy decides, in its file.

The rule "cuts" has, for each stage and regime, affine functions of the state that the stage leaves.
That state is the variables on which the next stage depends, each over its scale, and then for each
CVaR the cost so far less its threshold. All costs are over the rule's "cost_scale".

The rule "points" has those cuts too, and for each stage some states with a bound on the nested risk
to go from each of them, by regime.

The rule "table" has a decision for each node of a tree, and perhaps a rule for what lies off it.

No option of a solver is kept, since some of them write files.
"""

from dataclasses import replace
from functools import partial
from typing import Any

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.multistage._saved._values import floats, indices, scales
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods.nested import InnerRule
from riskgap.solvers.methods.sddp import CutRule
from riskgap.solvers.methods.sddp._cuts import Cuts, Target
from riskgap.solvers.methods.sddp._objective import Objective
from riskgap.solvers.methods.sddp._program import lay_out
from riskgap.solvers.multistage import DecisionRule, MultistageModel, TableRule, Tree

_TARGETS = {"mean": Target.MEAN, "risk": Target.RISK, "feasibility": Target.FEASIBILITY}


def write_rule(rule: DecisionRule) -> dict[str, Any]:
    """Return the record of a rule."""
    if isinstance(rule, InnerRule):
        return {"kind": "points", **_write_cuts(rule), "points": _write_points(rule)}
    if isinstance(rule, CutRule):
        return {"kind": "cuts", **_write_cuts(rule)}
    if isinstance(rule, TableRule):
        return {"kind": "table", **_write_table(rule)}
    raise InputError("Only a policy that `train` returned can be saved. A function is no data.")


def read_rule(record: dict[str, Any], model: MultistageModel) -> DecisionRule:
    """Return the rule of a record."""
    if record["kind"] == "cuts":
        return _read_cuts(record, model)
    if record["kind"] == "points":
        return _read_points(record["points"], _read_cuts(record, model))
    if record["kind"] == "table":
        return _read_table(record, model)
    raise ValueError(f"its rule is of the unknown kind {record['kind']!r}")


def _write_cuts(rule: CutRule) -> dict[str, Any]:
    return {
        **_write_variant(rule.model),
        "first_decision": rule.first_decision,
        "first_state": rule.first_state,
        "objectives": [_write_objective(layout.objective) for layout in rule.layouts],
        "stages": [
            [{"regime": regime, **_write_planes(cuts)} for regime, cuts in stage.items()]
            for stage in rule.cuts
        ],
    }


def _read_cuts(record: dict[str, Any], model: MultistageModel) -> CutRule:
    model = _read_variant(record, model)
    objectives = [_read_objective(each) for each in record["objectives"]]
    if len({objective.n_levels for objective in objectives}) > 1:
        raise ValueError("its stages differ in their number of CVaRs")
    pairs = zip(lay_out(model, objectives[0]), objectives, strict=True)
    layouts = [layout._replace(objective=objective) for layout, objective in pairs]
    return CutRule(
        model=model,
        layouts=layouts,
        cuts=[
            {int(each["regime"]): _read_planes(each, layout.n_states) for each in stage}
            for stage, layout in zip(record["stages"], layouts, strict=True)
        ],
        params={},
        first_decision=floats(record["first_decision"], model.stages[0].n_variables),
        first_state=floats(record["first_state"], layouts[0].n_states),
    )


def _write_points(rule: InnerRule) -> list[dict[str, Any]]:
    stages = zip(rule.points, rule.values, rule.ranges, strict=True)
    return [{"states": own, "values": values, "observed": ends} for own, values, ends in stages]


def _read_points(records: list[dict[str, Any]], cuts: CutRule) -> InnerRule:
    points, values, ranges = [], [], []
    for record, layout, regimes in zip(records, cuts.layouts, cuts.cuts, strict=True):
        count = len(record["states"])
        points.append(floats(record["states"], count, layout.n_states))
        values.append(floats(record["values"], count, max(regimes) + 1, finite=False))
        ranges.append(floats(record["observed"], 2, layout.stage.n_observed))
    return InnerRule.beside(cuts, points, values, ranges)


def _write_objective(objective: Objective) -> dict[str, Any]:
    return {
        "mean_weight": objective.cost_share,
        "cvar_weights": objective.shares,
        "cvar_levels": objective.levels,
        "nested": objective.nested is not None,
        "digest": objective.identity,
    }


def _read_objective(record: dict[str, Any]) -> Objective:
    levels = floats(record["cvar_levels"])
    return Objective(
        cost_share=float(record["mean_weight"]),
        shares=floats(record["cvar_weights"], len(levels)),
        levels=levels,
        nested=_UnsavedMeasure() if record["nested"] else None,
        identity=str(record["digest"]),
    )


class _UnsavedMeasure(RiskStatistic):
    """Marks where a nested measure was. The cuts decide without it, and it may be any class."""

    def statistic(self, losses: Array, weights: Array) -> Any:
        raise InputError("A saved policy does not hold its measure.")


def _write_planes(cuts: dict[Target, Cuts]) -> dict[str, Any]:
    return {
        key: {"intercepts": cuts[target].intercepts, "slopes": cuts[target].slopes}
        for key, target in _TARGETS.items()
    }


def _read_planes(record: dict[str, Any], n_states: int) -> dict[Target, Cuts]:
    cuts = {}
    for key, target in _TARGETS.items():
        intercepts = floats(record[key]["intercepts"])
        cuts[target] = Cuts(intercepts, floats(record[key]["slopes"], len(intercepts), n_states))
    return cuts


def _write_variant(model: MultistageModel) -> dict[str, Any]:
    """Return how training changed the model: it may fix stage 0, and take a larger cost scale."""
    first = model.stages[0]
    return {
        "cost_scale": model.cost_unit,
        "fixed_first_stage": first.lower if first.is_fixed else None,
    }


def _read_variant(record: dict[str, Any], model: MultistageModel) -> MultistageModel:
    model = replace(model, cost_unit=float(scales(record["cost_scale"], 1)[0]))
    if record["fixed_first_stage"] is None:
        return model
    return model.with_first_stage(floats(record["fixed_first_stage"], model.stages[0].n_variables))


def _write_table(rule: TableRule) -> dict[str, Any]:
    stages = zip(rule.tree.parents, rule.tree.observed, rule.decisions, strict=True)
    return {
        "stages": [
            {"parents": parents, "observed": observed, "decisions": decisions}
            for parents, observed, decisions in stages
        ],
        "elsewhere": None if rule.backup is None else write_rule(rule.backup),
    }


def _read_table(record: dict[str, Any], model: MultistageModel) -> TableRule:
    tree, decisions = Tree([], [], []), []
    n_parents = 1
    for nodes, stage in zip(record["stages"], model.stages, strict=True):
        n_nodes = len(nodes["parents"])
        tree.parents.append(indices(nodes["parents"], n_nodes, n_parents))
        tree.observed.append(floats(nodes["observed"], n_nodes, stage.n_observed))
        decisions.append(floats(nodes["decisions"], n_nodes, stage.n_variables))
        n_parents = n_nodes
    if record["elsewhere"] is None:
        return TableRule(tree, decisions, model)
    return TableRule(
        tree, decisions, model, partial(_itself, read_rule(record["elsewhere"], model))
    )


def _itself(rule: DecisionRule) -> DecisionRule:
    return rule
