"""The candidate's losses beside those of the best decision, to show where the gap comes from."""

from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.bounds import BoundProcedure, GapInterval, SequentialSAA
from riskgap.exceptions import InputError
from riskgap.plot._chart import BLUE, RED, Chart, Display
from riskgap.plot._fitted import MAX_LOSSES, last_procedure, probabilities
from riskgap.plot._labels import bound_label, number


def tails(
    fitted: BoundProcedure | SequentialSAA, *, ax: Any = None, title: str | None = None
) -> Display:
    """Draw how likely each loss or a worse one is, for the candidate and for the best decision.

    The scale is logarithmic, so rare and large losses show. Dashed lines mark the two risks,
    and the distance between them is the estimate of the gap. In a run on samples, each sample
    has its own best decision, which looks better there than it would on new scenarios.

    Parameters
    ----------
    fitted : BoundProcedure or SequentialSAA
        A fitted procedure, or a search, of which the last round is drawn.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the curves `candidate_` and `best_`, and the lines `candidate_risk_` and `best_risk_`.
    """
    procedure = last_procedure(fitted)
    if not has_best_losses(procedure):
        raise InputError("This problem's solutions hold no losses to draw: use gaps or losses.")
    interval = fitted.interval_
    drawn = procedure.estimates_[: 1 + MAX_LOSSES // interval.n_samples]
    weights = probabilities(procedure)
    if weights is None and drawn[0].weights is not None:
        weights = np.concatenate([estimate.weights for estimate in drawn]) / len(drawn)
    candidate_losses = np.concatenate([estimate.losses for estimate in drawn])
    best_losses = np.concatenate([estimate.solution.losses for estimate in drawn])
    candidate_risk = float(np.mean([estimate.candidate_term for estimate in procedure.estimates_]))
    best_risk = float(np.mean([estimate.optimal_term for estimate in procedure.estimates_]))
    best_name = "Best decision" if interval.is_exact else "Best decision for each sample"
    # The interval's own estimate of the risk may come from the fresh sample, and so differ.
    risk_name = "Its risk" if interval.is_exact else "Its risk on the samples"

    chart = Chart(ax)
    artists = {
        "candidate_": _draw_tail(chart, candidate_losses, weights, "Candidate", RED),
        "candidate_risk_": _draw_risk(chart, candidate_risk, risk_name, RED),
        "best_": _draw_tail(chart, best_losses, weights, best_name, BLUE),
        "best_risk_": _draw_risk(chart, best_risk, risk_name, BLUE),
    }
    artists["candidate_"].set_linewidth(3)  # A good candidate's curve lies under the best one's.
    chart.ax.set_yscale("log")
    return chart.finish(
        title=_default_title(interval) if title is None else title,
        xlabel="Loss",
        ylabel="Chance of this loss or more",
        **artists,
    )


def has_best_losses(procedure: BoundProcedure) -> bool:
    """Return whether the solutions hold their losses, which a user's own `solve` need not give."""
    return all(estimate.solution.losses is not None for estimate in procedure.estimates_)


def _draw_tail(chart: Chart, losses: Array, weights: Array | None, label: str, color: str) -> Any:
    levels, place = np.unique(losses, return_inverse=True)
    masses = np.bincount(place, check_weights(weights, len(losses)))
    at_least = np.cumsum(masses[::-1])[::-1]
    # The dot at the worst loss keeps a decision with one certain loss visible.
    style = {"drawstyle": "steps-pre", "marker": "o", "markersize": 4, "markevery": [-1]}
    return chart.curve(levels, at_least, label, color=color, **style)


def _draw_risk(chart: Chart, risk: float, name: str, color: str) -> Any:
    return chart.vertical(risk, f"{name}: {number(risk, 6)}", color=color, linestyle="--")


def _default_title(interval: GapInterval) -> str:
    if interval.is_exact:
        return f"Optimality gap. {bound_label(interval)}"
    return f"Optimality gap. Estimate: {number(interval.estimate)}, {bound_label(interval)}"
