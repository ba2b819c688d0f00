"""What a policy would pay for one more unit of a state, against that state's level."""

from typing import Any

import numpy as np

from riskgap.exceptions import InputError
from riskgap.plot._chart import Chart, Display
from riskgap.problems import Policy

_DASHES = ("-", "--", "-.", ":")


def state_value(
    policy: Policy,
    variable: str,
    stage: Any = 0,
    *,
    regime: Any = None,
    ax: Any = None,
    title: str | None = None,
    **options: Any,
) -> Display:
    """Draw `Policy.marginal_values`, such as the value of water against the stored volume.

    Parameters
    ----------
    policy : Policy
        What `MultistageProblem.train` returned.
    variable : str
        A variable on which the next stage depends.
    stage, regime : int or list of int, default=0 and None
        There is a curve for each pair. A policy for a `MarkovChain` needs `regime` after stage 0.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None
    **options
        The `levels`, `others` and `cost_so_far` of `Policy.marginal_values`.

    Returns
    -------
    Display
        With the list of lines `curves_`.
    """
    if not isinstance(policy, Policy):
        raise InputError("policy must be a Policy that MultistageProblem.train returned.")
    pairs = [
        (index, own) for index in np.ravel(stage).tolist() for own in np.ravel(regime).tolist()
    ]
    if not pairs:
        raise InputError("stage and regime must not be empty.")
    curves = [
        policy.marginal_values(variable, index, regime=own, **options) for index, own in pairs
    ]

    chart = Chart(ax)
    lines = []
    for k, ((index, own), values) in enumerate(zip(pairs, curves, strict=True)):
        label = f"End of stage {index}" + ("" if own is None else f", regime {own}")
        style = {"color": f"C{k}", "linestyle": _DASHES[k % len(_DASHES)]}
        # A level without a value is infeasible, and so is left blank.
        (line,) = chart.ax.plot(values.index, values.to_numpy(), **style)
        lines.append(chart.add_to_legend(line, label))
    return chart.finish(
        title=f"The value of {variable}" if title is None else title,
        xlabel=variable,
        ylabel="Later cost that one more unit saves",
        curves_=lines,
    )
