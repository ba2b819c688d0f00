"""The results of coverage studies."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from riskgap.bounds import CoverageResult, check_confidence
from riskgap.exceptions import InputError
from riskgap.plot._chart import DARK, Chart, Display, nth_style
from riskgap.plot._labels import PLAIN_TEXT, percent, wrapped

Studies = Mapping[Any, CoverageResult]
# A value, and the two ends of its interval.
Point = tuple[float, float, float]
Figure = Callable[[CoverageResult], Point]

# Curves that share a setting are spread over this much of the step between two settings.
_SPREAD = 0.16


def coverage(
    results: Mapping[str, CoverageResult | Mapping[Any, CoverageResult]],
    *,
    confidence_level: float = 0.95,
    xlabel: str = "",
    ax: Any = None,
    title: str | None = None,
) -> Display:
    """Draw how often bounds covered the true gap, with exact 95% binomial intervals.

    Parameters
    ----------
    results : dict
        For each estimator's name, a `CoverageResult`, or a dict of them by setting:
        ``{"Plug-in": {50: a, 500: b}, "Two-sample": {50: c, 500: d}}``.
    confidence_level : float, default=0.95
        The confidence level that the bounds claim.
    xlabel : str, default=""
        What the settings are.
    ax : matplotlib.axes.Axes, default=None
    title : str, default=None

    Returns
    -------
    Display
        With the list `errorbars_`, one container for each name, and the line `nominal_`.
    """
    level = check_confidence(confidence_level)
    curves = _studies_by_name(results)
    chart = Chart(ax)
    errorbars = _draw_curves(
        chart, curves, lambda study: (study.coverage, *study.coverage_interval)
    )
    nominal = chart.horizontal(level, f"Nominal {percent(level)}", DARK, ":")
    _show_in_percent(chart)
    return chart.finish(
        title="How often the bound covers the true gap" if title is None else title,
        xlabel=xlabel,
        ylabel="Coverage, with its 95% interval",
        errorbars_=errorbars,
        nominal_=nominal,
    )


def bias(
    results: Mapping[str, CoverageResult | Mapping[Any, CoverageResult]],
    *,
    xlabel: str = "",
    ax: Any = None,
    title: str | None = None,
) -> Display:
    """Draw how far the mean estimate lies above the true gap, with 95% intervals.

    It takes the parameters of `coverage`, but no confidence level.

    Returns
    -------
    Display
        With the list `errorbars_`, one container for each name, and the line `zero_`.
    """
    curves = _studies_by_name(results)
    chart = Chart(ax)
    errorbars = _draw_curves(chart, curves, _bias)
    zero = chart.horizontal(0.0, "No bias", DARK, ":")
    return chart.finish(
        title="The bias of the gap estimate" if title is None else title,
        xlabel=xlabel,
        ylabel="Mean estimate less the true gap",
        errorbars_=errorbars,
        zero_=zero,
    )


def _bias(study: CoverageResult) -> Point:
    if study.estimates is None or study.n_trials < 2:
        raise InputError("A bias needs studies that hold the estimates of two or more trials.")
    errors = study.estimates - study.true_gaps
    margin = stats.t.ppf(0.975, len(errors) - 1) * stats.sem(errors)
    return errors.mean(), errors.mean() - margin, errors.mean() + margin


def _draw_curves(chart: Chart, curves: dict[str, Studies], figure: Figure) -> list[Any]:
    """Draw one figure of each study, with the settings at equal steps."""
    all_settings = [setting for studies in curves.values() for setting in studies]
    settings = list(dict.fromkeys(all_settings))
    spread = _SPREAD if len(settings) < len(all_settings) else 0.0

    errorbars = []
    for index, (name, studies) in enumerate(curves.items()):
        shift = spread * (index - (len(curves) - 1) / 2) / len(curves)
        points = {setting: figure(study) for setting, study in studies.items()}
        bars = _draw_points(chart, points, settings, shift, nth_style(index))
        errorbars.append(chart.add_to_legend(bars, name))
    label_width = 64 // len(settings) + 4
    labels = [wrapped(setting, label_width) for setting in settings]
    chart.ax.set_xticks(range(len(settings)), labels, **PLAIN_TEXT)
    chart.ax.set_xlim(-0.5, len(settings) - 0.5)
    return errorbars


def _studies_by_name(results: Any) -> dict[str, Studies]:
    """Return each name's studies by setting. A lone study takes its name as its setting."""
    named = results if isinstance(results, Mapping) else {}
    curves = {
        name: studies if isinstance(studies, Mapping) else {name: studies}
        for name, studies in named.items()
    }
    if not curves or not all(map(_holds_studies, curves.values())):
        raise InputError(
            "results must be a dict from names to a CoverageResult, or to a dict of them by "
            "setting, as in {'Plug-in': {50: result}}."
        )
    return curves


def _holds_studies(studies: Mapping[Any, Any]) -> bool:
    return bool(studies) and all(isinstance(study, CoverageResult) for study in studies.values())


def _draw_points(
    chart: Chart, points: dict[Any, Point], settings: list[Any], shift: float, style: dict[str, Any]
) -> Any:
    places = [place for place, setting in enumerate(settings) if setting in points]
    values, low, high = np.transpose([points[settings[place]] for place in places])
    are_numbers = all(isinstance(setting, Real) for setting in settings)
    return chart.ax.errorbar(
        np.add(places, shift),
        values,
        np.array([values - low, high - values]),
        capsize=3,
        linestyle="-" if are_numbers else "none",
        **style,
    )


def _show_in_percent(chart: Chart) -> None:
    """Show the coverage in percent, up to 100."""
    bottom, _ = chart.ax.get_ylim()
    chart.ax.set_ylim(bottom, 1 + 0.04 * (1 - bottom))
    # Adding 0.0 turns a rounded -0.0 into 0.0.
    chart.ax.yaxis.set_major_formatter(lambda share, _: percent(round(share, 9) + 0.0))
