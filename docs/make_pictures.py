"""Draw the tutorials' pictures. From the root of a clone: `python docs/make_pictures.py`.

Each picture is drawn from the variables of its page's own code, so the two cannot drift apart.
"""

import io
import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter
from PIL import Image

import riskgap as rg

DOCS = Path(__file__).parent
PYTHON_BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)


def run_page(name: str) -> SimpleNamespace:
    """Run the Python blocks of a page, and return their variables."""
    variables: dict = {}
    for code in PYTHON_BLOCK.findall((DOCS / name).read_text(encoding="utf-8")):
        exec(code, variables)
    return SimpleNamespace(**variables)


def new_axes() -> Axes:
    return Figure(figsize=(7, 4), dpi=110, layout="constrained").subplots()


def save(ax: Axes, path: Path) -> None:
    """Write a PNG with a small palette, which takes a third of the space."""
    buffer = io.BytesIO()
    ax.figure.savefig(buffer, format="png")
    palette = Image.open(buffer).convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE)
    palette.save(path, optimize=True)


def capacity_plans(page: SimpleNamespace) -> Axes:
    wind = np.linspace(0, 2500, 26)
    gas = np.linspace(400, 1450, 22)
    risks = [
        [page.risk.fit(page.problem.losses([w, g], page.scenarios)).risk_ for w in wind]
        for g in gas
    ]
    ax = new_axes()
    levels = np.ceil(np.min(risks)) + np.array([2, 10, 25, 50, 100, 200, 400])
    ax.clabel(ax.contour(wind, gas, risks, levels=levels, colors="gray", linewidths=1), fmt="%.0f")
    ax.plot(*page.draft, "s", color="tab:orange", markersize=9, label="Draft plan")
    ax.plot(*page.revised, "o", color="tab:blue", markersize=9, label="Revised plan")
    ax.set_title("Mean cost in the worst 10% of years, in million dollars")
    ax.set(xlabel="Wind capacity (MW)", ylabel="Gas capacity (MW)")
    ax.legend(loc="lower left")
    return ax


def capacity_bound(page: SimpleNamespace) -> Axes:
    ax = new_axes()
    rg.plot.bound_against_n(page.intervals, ax=ax, title="The revised plan")
    target = 0.005 * page.final.candidate_risk
    ax.axhline(target, color="black", linestyle=":")
    ax.annotate(
        "0.5% of the risk", (page.sizes[-1], target), (0, 4), textcoords="offset points", ha="right"
    )
    ax.set_ylabel("Gap (million dollars a year)")
    return ax


def portfolio_losses(page: SimpleNamespace) -> Axes:
    ax = new_axes()
    bins = np.linspace(-0.04, 0.04, 33)
    for name, weights in page.candidates.items():
        losses = page.problem.losses(weights, page.second_year)
        *_, (outline,) = ax.hist(losses, bins, histtype="step", linewidth=1.5, label=name)
        cvar = page.risk.fit(losses).risk_
        ax.axvline(cvar, color=outline.get_edgecolor(), linestyle="--", label=f"{name}: CVaR")
    ax.set(title="Daily losses in the second year", xlabel="Loss", ylabel="Days")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    ax.legend(loc="upper left")
    return ax


def portfolio_bound(page: SimpleNamespace) -> Axes:
    ax = new_axes()
    for name, intervals in page.intervals.items():
        ax.loglog(page.sizes, [interval.relative for interval in intervals], "o-", label=name)
    ax.set_xticks(page.sizes, [f"{size:,}" for size in page.sizes])
    ax.minorticks_off()
    ax.set(title="95% bound on the gap under the model")
    ax.set(xlabel="Scenarios in each sample problem", ylabel="Share of the portfolio's risk")
    ax.set_yticks([0.01, 0.03, 0.1, 0.3], ["1%", "3%", "10%", "30%"])
    ax.legend(loc="center right")
    return ax


def portfolio_frontier(page: SimpleNamespace) -> Axes:
    ax = new_axes()
    ceilings = list(page.frontier)
    returns = [-interval.candidate_risk for interval in page.frontier.values()]
    bounds = [interval.high for interval in page.frontier.values()]
    ax.plot(ceilings, returns, "o-", label="Portfolio")
    bars = {"linestyle": "none", "capsize": 4, "label": "95% bound on its gap"}
    ax.errorbar(ceilings, returns, [np.zeros(len(bounds)), bounds], **bars)
    ax.set(title="The efficient frontier under the model")
    ax.set(xlabel="Limit on the CVaR", ylabel="Mean daily return")
    ax.xaxis.set_major_formatter(PercentFormatter(1, decimals=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1, decimals=2))
    ax.legend(loc="upper left")
    return ax


def reservoir_volume(page: SimpleNamespace) -> Axes:
    return rg.plot.decisions(page.replay, "volume", ax=new_axes()).ax_


def reservoir_water(page: SimpleNamespace) -> Axes:
    return rg.plot.state_value(page.policy, "volume", 5, regime=[0, 1, 2], ax=new_axes()).ax_


PICTURES = {
    "reservoir.md": [reservoir_volume, reservoir_water],
    "capacity.md": [capacity_plans, capacity_bound],
    "stocks.md": [portfolio_losses, portfolio_bound, portfolio_frontier],
}


def main(folder: Path = DOCS / "images") -> None:
    for name, drawings in PICTURES.items():
        page = run_page(name)
        for draw in drawings:
            save(draw(page), folder / f"{draw.__name__.replace('_', '-')}.png")


if __name__ == "__main__":
    main()
