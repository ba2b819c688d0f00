"""What a policy does in each stage, over many simulated paths."""

from numbers import Integral
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.plot._chart import BLUE, PALE_BLUE, RED, Chart, Display
from riskgap.problems import Simulation


def decisions(
    simulation: Simulation, variable: Any = None, *, ax: Any = None, title: str | None = None
) -> Display:
    """Draw the median and the spread of one variable in each stage, and its costliest path.

    Parameters
    ----------
    simulation : Simulation
        What `MultistageProblem.simulate` returned.
    variable : str, int, or a list of them, default=None
        A name or a position. Stages that lack it are left out. A list has one for each stage,
        for a model whose names differ from stage to stage. None draws each stage's cost.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the lines `median_` and `costliest_`, and the bands `half_` and `most_`.
    """
    if not isinstance(simulation, Simulation):
        raise InputError(f"simulation must be a Simulation, got {type(simulation).__name__}.")
    stages, values, name = _values(simulation, variable)
    lowest, low, median, high, highest = np.quantile(values, [0.05, 0.25, 0.5, 0.75, 0.95], axis=0)

    chart = Chart(ax)
    line = chart.curve(stages, median, "Median", color=BLUE, marker="o")
    worst = values[simulation.losses.argmax()]
    costliest = chart.curve(stages, worst, "Costliest path", color=RED, linestyle="--")
    most = chart.ax.fill_between(stages, lowest, highest, color=PALE_BLUE, alpha=0.4, linewidth=0)
    half = chart.ax.fill_between(stages, low, high, color=PALE_BLUE, linewidth=0)
    chart.add_to_legend(half, "Half of the paths")
    chart.add_to_legend(most, "90% of the paths")
    chart.ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    return chart.finish(
        title=f"{name} on {len(values):,} paths" if title is None else title,
        xlabel="Stage",
        ylabel=name,
        median_=line,
        costliest_=costliest,
        half_=half,
        most_=most,
    )


def _values(simulation: Simulation, variable: Any) -> tuple[list[int], Array, str]:
    """Return the stages that have the variable, a column of values for each, and a label."""
    n_stages = len(simulation.decisions)
    if variable is None:
        return list(range(n_stages)), simulation.costs, "Cost"
    wanted = list(variable) if isinstance(variable, list | tuple) else [variable] * n_stages
    if len(wanted) != n_stages:
        raise InputError(f"variable must list {n_stages} names, one a stage, got {len(wanted)}.")
    found = {}
    for stage, (key, names) in enumerate(zip(wanted, simulation.variable_names, strict=True)):
        if isinstance(key, Integral) and 0 <= int(key) < len(names):
            found[stage] = int(key)
        elif key in names:
            found[stage] = names.index(key)
    if not found:
        shown = ", ".join(simulation.variable_names[0][:8])
        raise InputError(f"No stage has the variable {variable!r}. The first one has {shown}.")
    columns = [simulation.decisions[stage][:, column] for stage, column in found.items()]
    first_stage, first_column = next(iter(found.items()))
    return (
        list(found),
        np.column_stack(columns),
        simulation.variable_names[first_stage][first_column],
    )
