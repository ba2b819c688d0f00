"""A histogram of the candidate's losses."""

from typing import Any, NamedTuple

import numpy as np
from sklearn import config_context
from sklearn.base import clone

from riskgap._typing import Array
from riskgap._validation import check_count, check_losses
from riskgap.bounds import BoundProcedure, SequentialSAA
from riskgap.exceptions import InputError
from riskgap.plot._chart import DARK, PALE_BLUE, RED, Chart, Display
from riskgap.plot._fitted import MAX_LOSSES, last_procedure, probabilities
from riskgap.plot._labels import number
from riskgap.plot._statistic import statistic_marks
from riskgap.risk import RiskStatistic

# A bar is too flat to read if the tallest is so many times as tall. At the tail level, a normal
# law has a ratio of 15 and an exponential one of 100.
_FLAT = 30
_TAIL_LEVEL = 0.99
_MAX_NAME_LENGTH = 40


class _Losses(NamedTuple):
    """The losses to draw, their probabilities if they differ, a fitted measure and its value."""

    values: Array
    weights: Array | None
    measure: RiskStatistic
    risk: float


def losses(
    source: BoundProcedure | SequentialSAA | RiskStatistic,
    samples: Any = None,
    *,
    bins: int = 50,
    ax: Any = None,
    title: str | None = None,
) -> Display:
    """Draw the distribution of the candidate's losses, with its statistic and its risk.

    The scale turns logarithmic if the tail would otherwise be too flat to see.

    Parameters
    ----------
    source : BoundProcedure, SequentialSAA or RiskStatistic
        A fitted procedure gives the losses in its replications, its statistic and its estimate of
        the risk. An exact one gives the losses in all scenarios, with their probabilities. If
        `source` is a risk measure, a copy of it is fitted to `samples`.
    samples : array-like of shape (n,), default=None
        The losses, if `source` is a risk measure.
    bins : int, default=50
        The number of bars.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the patch `histogram_`, the list of lines `statistic_` and the line `risk_`.
    """
    found = _find_losses(source, samples)
    check_count(bins, "bins")
    chart = Chart(ax)
    histogram = _draw_histogram(chart, found, bins)
    statistic = _draw_statistic(chart, found.measure)
    risk = chart.vertical(found.risk, f"Risk: {number(found.risk, 6)}", color=RED, linewidth=2)
    return chart.finish(
        title=f"Losses under {_name(found.measure)}" if title is None else title,
        xlabel="Loss",
        ylabel="Share of scenarios" if found.weights is None else "Probability",
        histogram_=histogram,
        statistic_=statistic,
        risk_=risk,
    )


def _find_losses(source: Any, samples: Any) -> _Losses:
    is_measure = isinstance(source, RiskStatistic)
    if is_measure != (samples is not None):
        raise InputError("Pass a fitted procedure alone, or a risk measure and a sample of losses.")
    if is_measure:
        measure = clone(source).fit(samples)
        return _Losses(check_losses(samples), None, measure, measure.risk_)

    procedure = last_procedure(source)
    weights = probabilities(procedure)
    if weights is None:
        values, measure = procedure.loss_sample(MAX_LOSSES)
    else:
        values = procedure.estimates_[0].losses
        measure = clone(procedure.estimator_.risk).fit(values, sample_weight=weights)
    return _Losses(values, weights, measure, procedure.interval_.candidate_risk)


def _draw_histogram(chart: Chart, found: _Losses, bins: int) -> Any:
    values = found.values
    span = (values.min(), values.max())
    if np.ptp(values) <= 1e-9 * np.abs(values).max():
        # Losses that differ by rounding alone leave no room for bins.
        padding = 0.01 * abs(span[1]) or 0.5
        span = (span[0] - padding, span[1] + padding)
        chart.ax.set_xlim(*span)
    totals, edges = np.histogram(values, bins, span, weights=found.weights)
    shares = totals / totals.sum()
    histogram = chart.ax.stairs(shares, edges, fill=True, color=PALE_BLUE)
    if _hides_the_tail(shares):
        chart.ax.set_yscale("log")
        chart.ax.set_ylim(shares[shares > 0].min() / 3, 1.2)
    return chart.add_to_legend(histogram, f"{len(values):,} losses")


def _hides_the_tail(shares: Array) -> bool:
    """Return whether the bar at the tail level, or most bars, would be flat on a linear scale."""
    in_tail = shares[np.searchsorted(np.cumsum(shares), _TAIL_LEVEL)]
    typical = np.median(shares[shares > 0])
    return bool(shares.max() > _FLAT * min(in_tail, typical))


def _draw_statistic(chart: Chart, measure: RiskStatistic) -> list[Any]:
    places, label = statistic_marks(measure)
    lines = [chart.ax.axvline(place, color=DARK, linestyle="--", zorder=3) for place in places]
    if label:
        # A statistic that has no place is still named, beside an invisible line.
        handles = lines or chart.ax.plot([], [], " ")
        chart.add_to_legend(handles[0], label)
    return lines


def _name(measure: RiskStatistic) -> str:
    with config_context(print_changed_only=False):  # Otherwise CVaR(0.95) would hide its level.
        name = repr(measure)
    return name if len(name) <= _MAX_NAME_LENGTH else type(measure).__name__
