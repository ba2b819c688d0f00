"""How far each of several decisions is from the best of them."""

from typing import Any

import numpy as np

from riskgap.bounds import Comparison
from riskgap.exceptions import InputError
from riskgap.plot._chart import BLUE, DARK, RED, Chart, Display, drawable
from riskgap.plot._labels import PLAIN_TEXT, percent, wrapped

_NAME_WIDTH = 24


def comparison(
    result: Comparison, *, against: Any = None, ax: Any = None, title: str | None = None
) -> Display:
    """Draw the limits on each candidate's risk, less that of the best or of one named candidate.

    Parameters
    ----------
    result : Comparison
        What `compare` returned.
    against : name, default=None
        The candidate to measure the others against, such as the decision in use. By default it
        is whichever is truly the best.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the line collection `limits_`, and the list `estimates_` of lines of points.
    """
    if not isinstance(result, Comparison):
        raise InputError(f"This plot needs the result of compare, got a {type(result).__name__}.")
    names = result.ranking
    if against is None:
        limits = np.array([result.excess(name) for name in names])
        reference = min(result.risks)
    else:
        limits = np.array([result.difference(name, against) for name in names])
        reference = result.risk(against)
    estimates = np.array([result.risk(name) - reference for name in names])
    could_be_best = np.array([name in result.best for name in names])

    chart = Chart(ax)
    chart.ax.axvline(0, color=DARK, linewidth=0.8)
    points = _draw_estimates(chart, estimates, could_be_best, result.is_exact)
    bars = _draw_limits(chart, limits, estimates, np.where(could_be_best, BLUE, RED))
    rows = np.arange(len(names))
    chart.ax.set_yticks(rows, [wrapped(name, _NAME_WIDTH) for name in names], **PLAIN_TEXT)
    chart.ax.set_ylim(len(names) - 0.5, -0.5)
    return chart.finish(
        title=_default_title(result) if title is None else title,
        xlabel=f"Risk less that of {'the best candidate' if against is None else against}",
        ylabel="",
        limits_=bars,
        estimates_=points,
    )


def _draw_estimates(chart: Chart, estimates: Any, could_be_best: Any, is_exact: bool) -> list[Any]:
    groups = [
        (could_be_best, "The best" if is_exact else "May be the best", BLUE, "o"),
        (~could_be_best, "Ruled out", RED, "s"),
    ]
    lines = []
    for chosen, label, color, marker in groups:
        if chosen.any():
            rows = np.flatnonzero(chosen)
            (line,) = chart.ax.plot(drawable(estimates[rows]), rows, marker, color=color)
            lines.append(chart.add_to_legend(line, label))
    return lines


def _draw_limits(chart: Chart, limits: Any, estimates: Any, colors: Any) -> Any:
    """Draw a bar for each pair of limits. One that is infinite runs off the axes."""
    shown = drawable(np.concatenate([limits.ravel(), estimates, [0.0]]))
    left = np.nanmin(shown)
    right = np.nanmax(shown)
    padding = 0.05 * (right - left) or 1.0
    edges = (left - padding, right + padding)
    lows, highs = np.clip(limits, *edges).T
    rows = np.arange(len(limits))
    bars = chart.ax.hlines(rows, lows, highs, colors=colors.tolist(), linewidth=2.5, alpha=0.6)
    chart.ax.set_xlim(*edges)
    return bars


def _default_title(result: Comparison) -> str:
    if result.is_exact:
        return result.describe_method().capitalize()
    return f"Limits that hold together with {percent(result.confidence_level)} confidence"
