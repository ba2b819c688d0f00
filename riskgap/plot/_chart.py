"""What all plots share: the axes, the colours, the legend, and the object that they return."""

from collections.abc import Iterable
from types import SimpleNamespace
from typing import Any

import numpy as np

from riskgap._extras import import_extra
from riskgap._validation import check_number
from riskgap.plot._labels import PLAIN_TEXT, number, wrapped

FIGURE_INCHES = (6.4, 4.4)
BLUE = "C0"
RED = "C3"
DARK = "0.15"
PALE_BLUE = "#a9c7e4"
PALE_RED = "#eba5a0"
# The style of a curve of estimates, beside the solid curve of their bounds.
HOLLOW = {"linestyle": "--", "markerfacecolor": "white"}

_MARKERS = "osDvPX"
# An axis overflows long before a float does, so a larger value is drawn like an infinite one.
_HUGE = 1e150
# The characters in one line of each kind of text.
_TITLE_WIDTH = 56
_LABEL_WIDTH = 70
_ENTRY_WIDTH = 44
_LEGEND_INCHES_BELOW = 0.55


class Display(SimpleNamespace):
    """What a plot drew. Each plot lists its further attributes, which are matplotlib artists.

    Attributes
    ----------
    ax_ : matplotlib.axes.Axes
    figure_ : matplotlib.figure.Figure
    legend_ : matplotlib.legend.Legend
    """

    def __repr__(self) -> str:
        return f"<Display with {', '.join(vars(self))}>"


class Chart:
    """Axes that are being drawn on, and the entries of their legend."""

    def __init__(self, ax: Any) -> None:
        if ax is None:
            _, ax = matplotlib("pyplot").subplots(figsize=FIGURE_INCHES, layout="constrained")
        self.ax = ax
        self._entries: list[tuple[Any, str]] = []
        self._off_scale_marks: Any = None

    def add_to_legend(self, artist: Any, label: Any) -> Any:
        """Give an artist its entry in the legend, and return the artist."""
        self._entries.append((artist, wrapped(label, _ENTRY_WIDTH)))
        return artist

    def curve(self, x: Any, y: Any, label: str, **style: Any) -> Any:
        """Draw a curve. A value that is off the scale gets a triangle on the upper edge."""
        shown = drawable(y)
        (line,) = self.ax.plot(x, shown, **style)
        places = np.asarray(x)[np.isnan(shown)]
        if places.size:
            on_edge = {"transform": self.ax.get_xaxis_transform(), "clip_on": False}
            (self._off_scale_marks,) = self.ax.plot(
                places, np.ones(places.size), "^", color=line.get_color(), **on_edge
            )
        return self.add_to_legend(line, label)

    def horizontal(self, y: float, label: str, color: str, linestyle: str = "-") -> Any:
        """Draw a line across the axes."""
        line = self.ax.axhline(float(drawable(y)), color=color, linestyle=linestyle)
        return self.add_to_legend(line, label)

    def vertical(self, x: float, label: str, **style: Any) -> Any:
        """Draw a line from the bottom of the axes to the top."""
        return self.add_to_legend(self.ax.axvline(float(drawable(x)), **style), label)

    def true_gap(self, gap: float | None) -> Any:
        """Mark a known gap, if there is one."""
        if gap is None:
            return None
        gap = check_number(gap, "true_gap", 0, ends="[)")
        return self.horizontal(gap, f"True gap: {number(gap)}", DARK, ":")

    def start_at_zero(self) -> None:
        """Let the y axis run from just below 0 to just above what has been drawn."""
        top = self.ax.dataLim.y1
        if not 0 < top < _HUGE:
            top = 1.0
        self.ax.set_ylim(-0.04 * top, 1.1 * top)

    def use_size_axis(self, sizes: Iterable[float]) -> None:
        """Make the x axis a logarithmic one of sample sizes, with a tick at each that has room."""
        distinct = sorted(set(sizes))
        least_ratio = (distinct[-1] / distinct[0]) ** 0.1  # A tenth of the axis.
        ticks = distinct[:1]
        for size in distinct[1:]:
            if size >= ticks[-1] * least_ratio:
                ticks.append(size)
        self.ax.set_xscale("log")
        self.ax.set_xlim(distinct[0] / 1.25, distinct[-1] * 1.25)
        self.ax.set_xticks(ticks, [f"{tick:,.0f}" for tick in ticks])
        self.ax.set_xticks([], minor=True)

    def finish(self, *, title: str, xlabel: str, ylabel: str, **artists: Any) -> Display:
        """Add the texts and the legend, and return the display of `artists`."""
        if self.ax.get_yscale() == "log":
            ylabel += " (log scale)"
        self.ax.set_title(wrapped(title, _TITLE_WIDTH), pad=10, **PLAIN_TEXT)
        self.ax.set_xlabel(wrapped(xlabel, _LABEL_WIDTH), **PLAIN_TEXT)
        self.ax.set_ylabel(ylabel, **PLAIN_TEXT)
        self.ax.spines[["top", "right"]].set_visible(False)
        if self._off_scale_marks is not None:
            self.add_to_legend(self._off_scale_marks, "Off the scale")
        return Display(ax_=self.ax, figure_=self.ax.figure, legend_=self._legend(), **artists)

    def _legend(self) -> Any:
        """Draw the legend below the axes, where it covers no data."""
        handles, labels = zip(*self._entries, strict=True)
        three_fit_in_a_row = len(labels) == 3 and sum(map(len, labels)) <= _TITLE_WIDTH
        downwards = matplotlib("transforms").ScaledTranslation(
            0, -_LEGEND_INCHES_BELOW, self.ax.figure.dpi_scale_trans
        )
        legend = self.ax.legend(
            handles,
            ["label"] * len(labels),  # Matplotlib would drop a name that begins with "_".
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            bbox_transform=self.ax.transAxes + downwards,
            ncols=3 if three_fit_in_a_row else 2,
            frameon=False,
            borderaxespad=0,
        )
        for text, label in zip(legend.get_texts(), labels, strict=True):
            text.set(text=label, **PLAIN_TEXT)
        return legend


def drawable(values: Any) -> Any:
    """Return the values with NaN, which matplotlib skips, for each that no axis can hold."""
    return np.where(np.abs(values) < _HUGE, values, np.nan)


def nth_style(index: int) -> dict[str, Any]:
    """Return the colour and the marker of one of several curves."""
    return {"color": f"C{index}", "marker": _MARKERS[index % len(_MARKERS)]}


def matplotlib(module: str) -> Any:
    """Import a module of matplotlib, or say how to install it."""
    return import_extra(f"matplotlib.{module}", "plot", "Plotting")
