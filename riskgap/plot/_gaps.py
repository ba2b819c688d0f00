"""The gap estimates of one run, and the bound that they give."""

from typing import Any

import numpy as np

from riskgap.bounds import BoundProcedure, GapInterval, SequentialSAA
from riskgap.plot._chart import BLUE, PALE_BLUE, PALE_RED, RED, Chart, Display, drawable
from riskgap.plot._fitted import last_procedure
from riskgap.plot._labels import bound_label, number

_MAX_LARGE_POINTS = 100


def gaps(
    fitted: BoundProcedure | SequentialSAA,
    *,
    true_gap: float | None = None,
    ax: Any = None,
    title: str | None = None,
) -> Display:
    """Draw each replication's estimate of the gap, with the pooled estimate and the bound.

    A run with one estimate is drawn as a bar, whose upper part is the margin for sampling error.

    Parameters
    ----------
    fitted : BoundProcedure or SequentialSAA
        A fitted procedure, or a search, of which the last round is drawn.
    true_gap : float, default=None
        A known gap to mark.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the lines `points_`, `estimate_`, `bound_` and `true_gap_`. The last may be None.
    """
    procedure = last_procedure(fitted)
    interval = fitted.interval_
    count = len(procedure.gaps_)
    unit = procedure.replication_name

    chart = Chart(ax)
    points = chart.curve(
        np.arange(1, count + 1),
        procedure.gaps_,
        "Gap on all scenarios" if interval.is_exact else f"Gap of one {unit}",
        linestyle="none",
        marker="o",
        markersize=5 if count <= _MAX_LARGE_POINTS else 2,
    )
    if count == 1:
        _draw_bar(chart, interval)
    else:
        _number_the_points(chart, count)
    estimate = chart.horizontal(
        interval.estimate, f"Estimate: {number(interval.estimate)}", BLUE, "--"
    )
    bound = chart.horizontal(interval.high, bound_label(interval), RED)
    truth = chart.true_gap(true_gap)
    chart.start_at_zero()
    return chart.finish(
        title=_default_title(interval, count) if title is None else title,
        xlabel="" if count == 1 else unit.capitalize(),
        ylabel="Optimality gap",
        points_=points,
        estimate_=estimate,
        bound_=bound,
        true_gap_=truth,
    )


def _draw_bar(chart: Chart, interval: GapInterval) -> None:
    """Draw the bound as a bar of two parts: the estimate, and the margin above it."""
    estimate, high = drawable([interval.estimate, interval.high])
    chart.ax.bar(1, estimate, width=0.4, color=PALE_BLUE)
    if high > estimate:
        margin = chart.ax.bar(1, high - estimate, bottom=estimate, width=0.4, color=PALE_RED)
        chart.add_to_legend(margin, f"Margin for sampling error: {number(high - estimate)}")
    chart.ax.set_xlim(0.4, 1.6)
    chart.ax.set_xticks([])


def _number_the_points(chart: Chart, count: int) -> None:
    padding = 0.5 + count / 100
    chart.ax.set_xlim(1 - padding, count + padding)
    chart.ax.locator_params(axis="x", integer=True, min_n_ticks=1)


def _default_title(interval: GapInterval, count: int) -> str:
    if interval.is_exact:
        return interval.describe_method().capitalize()
    return f"{interval.procedure}: {count:,} × {interval.n_samples:,} scenarios"
