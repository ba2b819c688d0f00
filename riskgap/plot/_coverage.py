"""The results of coverage studies."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from riskgap.bounds import CoverageResult, check_confidence
from riskgap.exceptions import InputError
from riskgap.plot._chart import DARK, Chart, Display, nth_style
from riskgap.plot._labels import PLAIN_TEXT, percent, wrapped

Studies = Mapping[Any, CoverageResult]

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
    all_settings = [setting for studies in curves.values() for setting in studies]
    settings = list(dict.fromkeys(all_settings))
    spread = _SPREAD if len(settings) < len(all_settings) else 0.0

    chart = Chart(ax)
    errorbars = []
    for index, (name, studies) in enumerate(curves.items()):
        shift = spread * (index - (len(curves) - 1) / 2) / len(curves)
        bars = _draw_studies(chart, studies, settings, shift, nth_style(index))
        errorbars.append(chart.add_to_legend(bars, name))
    nominal = chart.horizontal(level, f"Nominal {percent(level)}", DARK, ":")
    _set_axes(chart, settings)
    return chart.finish(
        title="How often the bound covers the true gap" if title is None else title,
        xlabel=xlabel,
        ylabel="Coverage, with its 95% interval",
        errorbars_=errorbars,
        nominal_=nominal,
    )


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


def _draw_studies(
    chart: Chart, studies: Studies, settings: list[Any], shift: float, style: dict[str, Any]
) -> Any:
    places = [place for place, setting in enumerate(settings) if setting in studies]
    ordered = [studies[settings[place]] for place in places]
    shares = np.array([study.coverage for study in ordered])
    low, high = np.transpose([study.coverage_interval for study in ordered])
    are_numbers = all(isinstance(setting, Real) for setting in settings)
    return chart.ax.errorbar(
        np.add(places, shift),
        shares,
        np.array([shares - low, high - shares]),
        capsize=3,
        linestyle="-" if are_numbers else "none",
        **style,
    )


def _set_axes(chart: Chart, settings: list[Any]) -> None:
    """Put the settings at equal steps, and show the coverage in percent, up to 100."""
    label_width = 64 // len(settings) + 4
    labels = [wrapped(setting, label_width) for setting in settings]
    chart.ax.set_xticks(range(len(settings)), labels, **PLAIN_TEXT)
    chart.ax.set_xlim(-0.5, len(settings) - 0.5)
    bottom, _ = chart.ax.get_ylim()
    chart.ax.set_ylim(bottom, 1 + 0.04 * (1 - bottom))
    # Adding 0.0 turns a rounded -0.0 into 0.0.
    chart.ax.yaxis.set_major_formatter(lambda share, _: percent(round(share, 9) + 0.0))
