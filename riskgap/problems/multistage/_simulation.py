"""What a policy does along paths."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from riskgap._results import html_view
from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.problems.multistage._function import FunctionRule
from riskgap.problems.multistage._named import NamedArray
from riskgap.problems.multistage._outline import Outline
from riskgap.solvers.models._multistage import split_paths
from riskgap.solvers.multistage import DecisionRule, Step


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """The decisions and the costs of a policy along n paths.

    The tables of `decisions` and `duals` also take a name, as in `decisions[3]["stored"]`.

    Attributes
    ----------
    paths : ndarray of shape (n, q)
        The observed values of all stages, side by side. Under a `MarkovChain`, each stage's regime
        follows its values.
    decisions : list of ndarray
        For each stage, the decision on each path, one a row.
    costs : ndarray of shape (n, n_stages)
        The cost of each stage. Under `sense="max"` it is minus the objective.
    variable_names, observed_names : list of list of str
        The names of each stage's variables, and of its columns in `paths`.
    """

    paths: Array
    decisions: list[Array]
    costs: Array
    variable_names: list[list[str]]
    observed_names: list[list[str]] | None = None
    find_duals: Callable[[], list[Array]] | None = field(default=None)

    @property
    def losses(self) -> Array:
        """The total cost of each path."""
        return self.costs.sum(axis=1)

    @cached_property
    def duals(self) -> list[Array]:
        """For each stage, the duals of `Policy.decide` on each path, one a row.

        They are worked out when they are first read. The policy of a function has none.
        """
        if self.find_duals is None:
            return [NamedArray(np.zeros((len(self.paths), 0)), []) for _ in self.decisions]
        return self.find_duals()

    @property
    def constraint_names(self) -> list[list[str]]:
        """The names of the columns of each stage's `duals`."""
        return [list(table.names) for table in self.duals]  # type: ignore[attr-defined]

    def to_frame(self, *, details: bool = False) -> Any:
        """Return a data frame with a row for each path and stage, and a column for each variable.

        With `details` it also has the observed values, the stage's "cost", and a column
        "dual:NAME" for each constraint. A name that a variable has taken gets a "_" at its end.
        """
        stages = zip(self.decisions, self.variable_names, strict=True)
        frames = [pd.DataFrame(np.asarray(table), columns=names) for table, names in stages]
        table = _stacked(frames)
        if not details:
            return table
        for part in self._details():
            more = _stacked(part)
            clashes = {name: f"{name}_" for name in more.columns if name in table.columns}
            table = table.join(more.rename(columns=clashes))
        return table

    def _details(self) -> list[list[Any]]:
        """Return the observed values, the costs and the duals, each as a frame for each stage."""
        names = self.observed_names or [[] for _ in self.decisions]
        observed = split_paths(self.paths[:, : sum(map(len, names))], list(map(len, names)))
        duals = zip(self.duals, self.constraint_names, strict=True)
        return [
            [pd.DataFrame(table, columns=own) for table, own in zip(observed, names, strict=True)],
            [pd.DataFrame({"cost": costs}) for costs in self.costs.T],
            [
                pd.DataFrame(np.asarray(table), columns=own).add_prefix("dual:")
                for table, own in duals
            ],
        ]

    def __repr__(self) -> str:
        n_paths, n_stages = self.costs.shape
        return f"Simulation({n_paths:,} paths through {n_stages} stages)"

    def _repr_html_(self) -> str:
        n_paths, n_stages = self.costs.shape
        columns = {"Total": self.losses}
        columns |= {f"Stage {stage}": costs for stage, costs in enumerate(self.costs.T)}
        rows = [
            (label, costs.mean(), *np.quantile(costs, [0.05, 0.5, 0.95]))
            for label, costs in columns.items()
        ]
        heading = f"The costs of {n_paths:,} paths through {n_stages} stages"
        return html_view(heading, rows, header=["", "Mean", "5%", "Median", "95%"])


def record(
    outline: Outline, rule: DecisionRule, paths: Array, steps: Iterable[tuple[Step, Array]]
) -> Simulation:
    """Return the simulation in which a rule took these steps. Each comes with the paths' nodes."""
    steps = list(steps)
    names = [outline.variable_names(index) for index in range(len(steps))]
    decisions = [
        NamedArray(step.decisions[nodes, : len(own)], own)
        for (step, nodes), own in zip(steps, names, strict=True)
    ]
    regime = [] if outline.model.initial_regime is None else ["regime"]
    has_duals = not isinstance(rule, FunctionRule)
    return Simulation(
        paths=paths,
        decisions=list(decisions),
        costs=np.column_stack([step.costs[nodes] for step, nodes in steps]),
        variable_names=names,
        observed_names=[[]] + [own + regime for own in outline.observed_names[1:]],
        find_duals=partial(_duals, outline, rule, paths, steps) if has_duals else None,
    )


def as_paths(
    paths: Any, outline: Outline, name_regimes: Callable[[int, Array], Array] | None
) -> Array:
    """Return given paths in the shape of `Simulation.paths`.

    `name_regimes` maps a stage and its values to their regimes, for paths that come without.
    """
    table = as_floats(paths, "paths")
    widths = outline.model.widths[1:]
    n_values = [len(names) for names in outline.observed_names[1:]]
    if table.ndim == 3 and table.shape[1] == len(widths):
        given = [table.shape[2]] * len(widths)
    elif table.ndim in (1, 2):
        given = widths if table.shape[-1] == sum(widths) else n_values
    else:
        given = []
    is_whole = table.ndim == 3 or table.shape[-1:] == (sum(given),)
    if not (table.size and is_whole and given in (widths, n_values)):
        by_stage = f"(paths, {len(widths)}, {n_values[0]}) or " if len(set(widths)) == 1 else ""
        raise InputError(
            f"paths must have the shape {by_stage}(paths, {sum(n_values)}), with the values of the "
            f"{len(widths)} stages after the first, got {table.shape}."
        )
    table = table.reshape(-1, sum(given))
    if given == widths or name_regimes is None:
        return table.copy()
    stages = enumerate(split_paths(table, given), start=1)
    return np.hstack([np.column_stack([own, name_regimes(index, own)]) for index, own in stages])


def _duals(
    outline: Outline, rule: DecisionRule, paths: Array, steps: list[tuple[Step, Array]]
) -> list[Array]:
    """Ask the rule once for each node that the paths passed through."""
    widths = outline.model.widths
    observed = split_paths(paths[:, : sum(widths)], widths)
    previous, spent = np.zeros((len(paths), 0)), np.zeros(len(paths))
    duals: list[Array] = []
    for index, (step, nodes) in enumerate(steps):
        _, first = np.unique(nodes, return_index=True)
        advice = rule.advise(index, previous[first], observed[index][first], spent[first])
        duals.append(outline.named_duals(index, advice.duals[nodes]))
        previous, spent = step.decisions[nodes], spent + step.costs[nodes]
    return duals


def _stacked(frames: list[Any]) -> Any:
    table = pd.concat(frames, keys=range(len(frames)), names=["stage", "path"])
    return table.swaplevel().sort_index()
