"""How the bound falls as the samples grow."""

from collections.abc import Iterable, Mapping
from typing import Any

from riskgap.bounds import GapInterval
from riskgap.exceptions import InputError
from riskgap.plot._chart import HOLLOW, Chart, Display, nth_style
from riskgap.plot._fitted import last_procedure
from riskgap.plot._labels import bound_kind


def bound_against_n(
    results: Iterable[Any] | Mapping[str, Iterable[Any]],
    *,
    true_gap: float | None = None,
    ax: Any = None,
    title: str | None = None,
) -> Display:
    """Draw the bound and the estimate of the gap against the number n of scenarios in a sample.

    Parameters
    ----------
    results : list of GapInterval or of fitted BoundProcedure, or a dict of such lists
        One item for each n. A dict gives a pair of curves for each of its names.
    true_gap : float, default=None
        A known gap to mark.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the lists of lines `bounds_` and `estimates_`, and the line `true_gap_` or None.
    """
    named = results if isinstance(results, Mapping) else {"": results}
    curves = {name: _sorted_intervals(items) for name, items in named.items()}
    if not curves or not all(curves.values()):
        raise InputError("results is empty: there is nothing to draw.")

    chart = Chart(ax)
    bounds = []
    estimates = []
    for index, (name, intervals) in enumerate(curves.items()):
        bound, estimate = _draw_pair(chart, name, intervals, nth_style(index))
        bounds.append(bound)
        estimates.append(estimate)
    truth = chart.true_gap(true_gap)
    chart.start_at_zero()
    chart.use_size_axis(interval.n_samples for curve in curves.values() for interval in curve)
    return chart.finish(
        title="The bound against the sample size" if title is None else title,
        xlabel="Scenarios in a sample problem, n",
        ylabel="Optimality gap",
        bounds_=bounds,
        estimates_=estimates,
        true_gap_=truth,
    )


def _sorted_intervals(items: Any) -> list[GapInterval]:
    if isinstance(items, GapInterval) or not isinstance(items, Iterable):
        items = [items]
    intervals = [
        item if isinstance(item, GapInterval) else last_procedure(item).interval_ for item in items
    ]
    return sorted(intervals, key=lambda interval: interval.n_samples)


def _draw_pair(
    chart: Chart, name: str, intervals: list[GapInterval], style: dict[str, Any]
) -> tuple[Any, Any]:
    """Draw the curve of the bounds and that of the estimates, and return both."""
    sizes = [interval.n_samples for interval in intervals]
    bounds = [interval.high for interval in intervals]
    estimates = [interval.estimate for interval in intervals]
    kinds = {bound_kind(interval) for interval in intervals}
    kind = kinds.pop() if len(kinds) == 1 else "bound"

    def label(what: str) -> str:
        return what.capitalize() if name == "" else f"{name}: {what}"

    return (
        chart.curve(sizes, bounds, label(kind), **style),
        chart.curve(sizes, estimates, label("estimate"), **style, **HOLLOW),
    )
