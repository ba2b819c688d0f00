"""The rounds of a search for a certified decision."""

from typing import Any

import numpy as np

from riskgap._validation import check_fitted
from riskgap.bounds import SequentialSAA
from riskgap.exceptions import InputError
from riskgap.plot._chart import BLUE, DARK, HOLLOW, RED, Chart, Display, drawable
from riskgap.plot._fitted import has_rounds
from riskgap.plot._labels import number

# The scale turns logarithmic if the largest value is more than so many times the smallest.
_WIDE_RANGE = 20


def rounds(search: SequentialSAA, *, ax: Any = None, title: str | None = None) -> Display:
    """Draw the bound, the estimate of the gap and the target in each round of a search.

    Parameters
    ----------
    search : SequentialSAA
        A fitted search.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the lines `bound_`, `estimate_` and `target_`.
    """
    if hasattr(search, "fit"):
        check_fitted(search, "interval_")
    if not has_rounds(search):
        raise InputError(f"search must be a fitted SequentialSAA, got {type(search).__name__}.")
    sizes = [entry["n_samples"] for entry in search.history_]
    bounds = [entry["bound"] for entry in search.history_]
    estimates = [entry["estimate"] for entry in search.history_]
    targets = [entry["target"] for entry in search.history_]

    chart = Chart(ax)
    bound = chart.curve(sizes, bounds, "Bound", color=RED, marker="o")
    estimate = chart.curve(sizes, estimates, "Estimate", color=BLUE, marker="o", **HOLLOW)
    target = _draw_target(chart, sizes, targets)
    _choose_scale(chart, bounds + estimates + targets)
    chart.use_size_axis(sizes)
    verdict = "certified in" if search.converged_ else "not certified by"
    return chart.finish(
        title=f"{type(search).__name__}: {verdict} round {len(sizes)}" if title is None else title,
        xlabel="Scenarios in the round's problems, n",
        ylabel="Optimality gap",
        bound_=bound,
        estimate_=estimate,
        target_=target,
    )


def _draw_target(chart: Chart, sizes: list[int], targets: list[float]) -> Any:
    """Draw the gap to certify. Under a relative tolerance it moves with each round's risk."""
    if min(targets) == max(targets):
        return chart.horizontal(targets[0], f"Target: {number(targets[0])}", DARK, ":")
    return chart.curve(sizes, targets, "Target", color=DARK, linestyle=":", marker=".")


def _choose_scale(chart: Chart, values: list[float]) -> None:
    shown = drawable(values)
    if 0 < _WIDE_RANGE * np.nanmin(shown) < np.nanmax(shown):
        chart.ax.set_yscale("log")
    else:
        chart.start_at_zero()
