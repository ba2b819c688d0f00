"""The lower bound of a multistage problem, as it rose during training."""

from typing import Any

import numpy as np

from riskgap.exceptions import InputError
from riskgap.plot._chart import BLUE, Chart, Display
from riskgap.plot._labels import number
from riskgap.problems import Policy

_ENDINGS = {
    "settled": "settled after",
    "time_limit": "reached the time limit after",
    "iteration_limit": "stopped at its limit of",
}


def training(policy: Policy, *, ax: Any = None, title: str | None = None) -> Display:
    """Draw the lower bound on the optimum after each iteration of SDDP.

    Parameters
    ----------
    policy : Policy
        What `MultistageProblem.train` returned. An exact solve shows as one point.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the line `bound_`.
    """
    if not isinstance(policy, Policy) or not len(policy.history):
        raise InputError("policy must be a Policy that MultistageProblem.train returned.")
    count = len(policy.history)
    tree = "the sampled tree" if policy.sampled else "the true tree"
    label = f"Lower bound on {tree}: {number(policy.lower_bound, 6)}"

    chart = Chart(ax)
    iterations = np.arange(1, count + 1)
    bound = chart.curve(iterations, policy.history, label, color=BLUE, marker="o", markevery=[-1])
    chart.ax.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if title is None and policy.method == "sddp":
        title = f"Training {_ENDINGS[policy.status]} {count:,} iterations"
    return chart.finish(
        title="The whole tree was solved at once" if title is None else title,
        xlabel="Iteration",
        ylabel="Risk of the total cost",
        bound_=bound,
    )
