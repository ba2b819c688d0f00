import sys
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import riskgap as rg

matplotlib = pytest.importorskip("matplotlib")
Figure = pytest.importorskip("matplotlib.figure").Figure
pytestmark = pytest.mark.filterwarnings(
    "error",
    "ignore::riskgap.RiskGapWarning",
    "ignore:'.*' .*deprecated.* use ':DeprecationWarning",  # Old matplotlib's calls to pyparsing.
)

PROBLEM, RISK = rg.datasets.make_newsvendor(), rg.CVaR(0.9)
GAP = rg.TwoSampleGap(PROBLEM, RISK, [2.0])
SIZES = {"n_samples": 50, "n_fresh": 500, "random_state": 0}
LOSSES = np.arange(1.0, 101.0)
NAME = r"_a $x^$ \frac <b>&"


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.fixture(scope="module")
def mrp():
    return rg.MRP(GAP, n_replications=5, **SIZES).fit()


@pytest.fixture(scope="module")
def search():
    options = {"initial_samples": 20, "max_samples": 80, "n_replications": 3, "n_fresh": 200}
    return rg.SequentialSAA(PROBLEM, RISK, tolerance=1e-3, random_state=0, **options).fit()


def study(covered):
    return rg.CoverageResult(1.0 * (np.arange(100) < covered), np.full(100, 0.5))


def legend(display):
    """Render the picture, and return its legend."""
    display.figure_.draw_without_rendering()
    return [text.get_text() for text in display.legend_.get_texts()]


@pytest.mark.parametrize(
    "fit",
    [
        lambda: rg.MRP(GAP, n_replications=4, **SIZES).fit(),
        lambda: rg.SRP(GAP, **SIZES).fit(),
        lambda: rg.TwoRP(rg.PlugInGap(PROBLEM, RISK, [2.0]), **SIZES).fit(),
        lambda: rg.Bagging(GAP, n_bags=20, random_state=0).fit(PROBLEM.sample(80, 0)),
        lambda: rg.make_procedure(PROBLEM, rg.Expectile(0.8), [2], n_replications=2, **SIZES).fit(),
    ],
)
def test_every_procedure_shows_its_gaps_bound_and_risk(fit):
    fitted, (left, right) = fit(), Figure().subplots(1, 2)
    display = rg.plot.gaps(fitted, true_gap=35 / 6, ax=left)
    assert (display.ax_, display.figure_) == (left, left.figure)
    assert np.array_equal(display.points_.get_ydata(), fitted.gaps_)
    assert display.estimate_.get_ydata()[0] == fitted.interval_.estimate
    assert display.bound_.get_ydata()[0] == fitted.interval_.high < left.get_ylim()[1]
    assert display.true_gap_.get_ydata()[0] == 35 / 6 < left.get_ylim()[1]
    assert rg.plot.losses(fitted, ax=right).risk_.get_xdata()[0] == fitted.interval_.candidate_risk


def test_legend_rounds_the_bound_up(mrp, ax, monkeypatch):
    monkeypatch.setattr(mrp, "interval_", replace(mrp.interval_, high=1.00001))
    assert "95% bound: 1.001" in legend(rg.plot.gaps(mrp, ax=ax))


def test_procedure_shows_its_fresh_statistic(mrp, ax):
    display = rg.plot.losses(mrp, ax=ax)
    assert display.statistic_[0].get_xdata()[0] == mrp.estimator_.risk_.statistic_
    assert legend(display)[0] == "250 losses"


class MeanAndSpread(rg.RiskStatistic):
    def statistic(self, losses, weights):
        return np.array([losses.mean(), np.ptp(losses)])

    def integrand(self, losses, statistic):
        return losses


@pytest.mark.parametrize(
    ("risk", "marks"),
    [
        (rg.Expectation(), []),
        (rg.CVaR(0.9), [90]),
        (rg.MeanCVaR(0.8, 0.5), [80]),
        (rg.MeanVariance(1), [50.5]),
        (rg.Spectral([0, 0.5, 0.75], [0.2, 0.3, 0.5]), [50, 75]),
        (rg.EVaR(0.5), [rg.EVaR(0.5).fit(LOSSES).statistic_[0]]),
        (rg.ExponentialSpectral(5), [50, 90, 99]),
        (rg.MeanSemideviation(0.5), [50, 90, 99]),
        (MeanAndSpread(), []),
    ],
)
def test_losses_mark_each_kind_of_statistic(ax, risk, marks):
    display = rg.plot.losses(risk, LOSSES, bins=10, ax=ax)
    assert not hasattr(risk, "statistic_")
    assert [line.get_xdata()[0] for line in display.statistic_] == pytest.approx(marks)
    assert display.risk_.get_xdata()[0] == risk.fit(LOSSES).risk_
    assert display.histogram_.get_data().values == pytest.approx([0.1] * 10)
    assert len(legend(display)) == 3 - isinstance(risk, rg.Expectation)


@pytest.mark.parametrize(
    ("risk", "label"),
    [
        (rg.CVaR(0.9), "90% VaR: 90"),
        (rg.MeanCVaR(0.8, 0.5), "80% VaR: 80"),
        (rg.Spectral([0.75], [1]), "75% VaR: 75"),
        (rg.Spectral([0, 0.5, 0.75], [0.2, 0.3, 0.5]), "VaR at 50%, 75%"),
        (rg.ExponentialSpectral(5), "VaR at 50%, 90%, 99%"),
        (rg.MeanVariance(1), "Statistic: 50.5"),
    ],
)
def test_a_quantile_and_no_other_statistic_is_called_var(ax, risk, label):
    assert legend(rg.plot.losses(risk, LOSSES, ax=ax))[1] == label


@pytest.mark.parametrize(
    ("law", "scale"),
    [
        (stats.uniform(), "linear"),
        (stats.norm(), "linear"),
        (stats.expon(), "log"),
        (stats.lognorm(1), "log"),
        (stats.pareto(1.5), "log"),
    ],
)
def test_a_skewed_loss_gets_a_scale_that_shows_its_tail(ax, law, scale):
    values = law.ppf((np.arange(5000) + 0.5) / 5000)
    shares = rg.plot.losses(RISK, values, ax=ax).histogram_.get_data().values
    assert ax.get_yscale() == scale
    assert ax.get_ylim()[0] < shares[-1] and shares[-1] > 0


@pytest.fixture(scope="module")
def exact():
    """All in an asset that loses 10 one time in ten, beside one that never loses anything."""
    returns = rg.Discrete([[1.0, 0.0], [5.0, 0.0], [0.0, 0.0], [-10.0, 0.0]], [0.6, 0, 0.3, 0.1])
    return rg.ExactBound(rg.TwoSampleGap(rg.Portfolio(returns), rg.CVaR(0.8), [1, 0])).fit()


def test_an_exact_run_shows_its_losses_with_their_probabilities(exact, ax):
    display = rg.plot.losses(exact, bins=11, ax=ax)
    assert display.histogram_.get_data().values == pytest.approx([0.6, 0.3, *[0] * 8, 0.1])
    assert legend(display)[1:] == ["80% VaR: 0", "Risk: 5"]


def test_tails_compare_the_candidate_with_the_best_decision(exact, ax):
    display = rg.plot.tails(exact, ax=ax)
    assert display.candidate_.get_xydata() == pytest.approx(
        np.array([[-1, 1], [0, 0.4], [10, 0.1]])
    )
    assert display.best_.get_xdata() == pytest.approx(0, abs=1e-6)
    assert display.candidate_risk_.get_xdata()[0] == pytest.approx(5)
    assert display.best_risk_.get_xdata()[0] == pytest.approx(0, abs=1e-6)


def test_the_risks_in_the_tails_differ_by_the_estimate(mrp, ax):
    display = rg.plot.tails(mrp, ax=ax)
    distance = display.candidate_risk_.get_xdata()[0] - display.best_risk_.get_xdata()[0]
    assert distance == pytest.approx(mrp.interval_.estimate)


def test_an_exact_bound_claims_no_confidence_level(exact, ax):
    labels = legend(rg.plot.gaps(exact, ax=ax))
    assert labels[-1].startswith("Exact bound: 5") and "%" not in "".join(labels)


def test_a_single_estimate_is_a_bar_with_its_margin(ax):
    fitted = rg.SRP(GAP, **SIZES).fit()
    rg.plot.gaps(fitted, ax=ax)
    tops = [bar.get_y() + bar.get_height() for bar in ax.patches]
    assert tops == pytest.approx([fitted.interval_.estimate, fitted.interval_.high])


def test_a_saved_run_of_one_solve_shows_tails_if_its_solution_has_losses(exact, tmp_path):
    def left_axis(fitted):
        return rg.plot.save(fitted, tmp_path / "a.svg").axes[0].get_ylabel()

    assert left_axis(exact).startswith("Chance of this loss")
    fitted = rg.SRP(GAP, **SIZES).fit()
    (estimate,) = fitted.estimates_
    fitted.estimates_ = [replace(estimate, solution=replace(estimate.solution, losses=None))]
    assert left_axis(fitted) == "Optimality gap"


def test_a_comparison_draws_each_candidate_s_limits_in_order_of_risk(ax):
    result = rg.compare(PROBLEM, RISK, {"large": [4.0], NAME: [0.7]}, **SIZES)
    display = rg.plot.comparison(result, against="large", ax=ax)
    ends = [tuple(bar[:, 0]) for bar in display.limits_.get_segments()]
    assert ends == [result.difference(NAME, "large"), (0, 0)]
    assert legend(display) == ["May be the best", "Ruled out"]
    ax.figure.draw_without_rendering()  # A name with a "$" is no formula.


def test_title_shows_a_default_level(ax):
    assert "alpha=0.95" in rg.plot.losses(rg.CVaR(0.95), LOSSES, ax=ax).ax_.get_title()


@pytest.mark.parametrize("values", [[0.0], [1e18] * 3, [0.3, 0.1 + 0.2]])
def test_equal_losses_make_one_bar(ax, values):
    display = rg.plot.losses(RISK, values, bins=5, ax=ax)
    assert display.histogram_.get_data().values.max() == 1
    assert ax.get_xlim()[0] < values[0] < ax.get_xlim()[1]


def test_bounds_are_drawn_in_order_of_n(mrp, ax):
    small = replace(mrp.interval_, n_samples=10, high=20.0)
    display = rg.plot.bound_against_n({"A": [mrp, small], "B": [small]}, ax=ax)
    assert display.bounds_[0].get_xydata().tolist() == [[10, 20], [50, mrp.interval_.high]]
    assert legend(display) == ["A: 95% bound", "A: estimate", "B: 95% bound", "B: estimate"]


def test_rounds_follow_the_history(search, ax):
    display = rg.plot.rounds(search, ax=ax)
    assert display.bound_.get_xydata().tolist() == [
        [entry["n_samples"], entry["bound"]] for entry in search.history_
    ]
    assert ax.get_ylim()[0] < display.target_.get_ydata()[0] == 1e-3
    assert "not certified" in ax.get_title()


def test_coverage_has_binomial_intervals_and_the_nominal_level(ax):
    results = {"Plug-in": {50: study(48), 500: study(88)}, "Two-sample": {500: study(100)}}
    display = rg.plot.coverage(results, confidence_level=0.9, ax=ax)
    points, _, (bars,) = display.errorbars_[0]
    assert list(points.get_ydata()) == [0.48, 0.88]
    assert bars.get_segments()[0][:, 1] == pytest.approx(study(48).coverage_interval)
    assert round(display.errorbars_[1][0].get_xdata()[0]) == 1
    assert display.nominal_.get_ydata()[0] == 0.9
    assert legend(display) == ["Plug-in", "Two-sample", "Nominal 90%"]


@pytest.mark.parametrize("value", [0.0, 1e300, np.inf])
def test_extreme_bounds_are_drawn(mrp, search, monkeypatch, value):
    monkeypatch.setattr(mrp, "gaps_", np.full(5, value))
    extreme = dict.fromkeys(("high", "estimate", "candidate_risk"), value)
    monkeypatch.setattr(mrp, "interval_", replace(mrp.interval_, **extreme))
    history = [
        entry | {"bound": value, "estimate": value, "target": k}
        for k, entry in enumerate(search.history_)
    ]
    monkeypatch.setattr(search, "history_", history)
    axes = Figure().subplots(4)
    rg.plot.losses(mrp, ax=axes[3])
    for display in [
        rg.plot.gaps(mrp, ax=axes[0]),
        rg.plot.bound_against_n([mrp], ax=axes[1]),
        rg.plot.rounds(search, ax=axes[2]),
    ]:
        assert ("Off the scale" in legend(display)) == (value > 0)
        assert display.ax_.get_ylim()[0] < 0 < display.ax_.get_ylim()[1] < 10


def svg_texts(path):
    return ["".join(node.itertext()) for node in ElementTree.parse(path).iterfind(".//{*}text")]


def test_names_stay_plain_text(ax, tmp_path):
    rg.plot.coverage({NAME: study(90)}, title=NAME, xlabel=NAME, ax=ax)
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(tmp_path / "plot.svg")
    assert svg_texts(tmp_path / "plot.svg").count(NAME) == 4


def test_saved_title_is_plain_and_printable(search, tmp_path):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        rg.plot.save(search, tmp_path / "plot.svg", title=f"{NAME}\n日本\x00\udcff")
    assert {f"{NAME} 日本??", "Bound", "Loss"} <= set(svg_texts(tmp_path / "plot.svg"))


def test_notebook_output_escapes_names():
    name = "<img src=x>"
    table = pd.DataFrame({name: [0.1, -0.1, 0.0, 0.2], "B": [0.0, 0.1, -0.2, 0.1]})
    problem = rg.Portfolio(table)
    procedure = rg.SRP(rg.TwoSampleGap(problem, rg.CVaR(0.5), {name: 1, "B": 0}), **SIZES).fit()
    search = rg.SequentialSAA(problem, RISK, tolerance=1, max_samples=10, random_state=0).fit()
    for estimator in (problem, procedure, procedure.estimator_, search):
        html = estimator._repr_html_()
        assert "<img" not in html
    # A problem's data are only summarised, but a candidate shows its names.
    assert "&lt;img src=x&gt;" in procedure._repr_html_()


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF")])
def test_save_needs_no_pyplot(mrp, tmp_path, monkeypatch, name, start):
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    figure = rg.plot.save(mrp, tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert figure.canvas.manager is None


def test_without_axes_a_plot_opens_a_pyplot_figure(mrp):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    display = rg.plot.gaps(mrp)
    assert pyplot.gcf() is display.figure_
    pyplot.close(display.figure_)


@pytest.mark.parametrize(
    ("name", "message"), [("a.txt", "must end in"), ("a", "must end in"), ("b/a.png", "folder")]
)
def test_bad_path_is_refused(tmp_path, name, message):
    with pytest.raises(rg.InputError, match=message):
        rg.plot.check_path(tmp_path / name)


def test_missing_matplotlib_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(rg.MissingExtraError, match="extra 'plot'"):
        rg.plot.check_path(tmp_path / "a.png")


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda mrp: rg.plot.gaps(rg.MRP(GAP)), "not fitted"),
        (lambda mrp: rg.plot.gaps(mrp.interval_), "make_procedure"),
        (lambda mrp: rg.plot.losses(RISK), "sample of losses"),
        (lambda mrp: rg.plot.losses(mrp, LOSSES), "procedure alone"),
        (lambda mrp: rg.plot.rounds(mrp), "SequentialSAA"),
        (lambda mrp: rg.plot.bound_against_n([]), "empty"),
        (lambda mrp: rg.plot.coverage([study(1)]), "dict from names"),
        (lambda mrp: rg.plot.coverage({"A": 0.9}), "dict from names"),
    ],
)
def test_wrong_input_is_refused(mrp, draw, message):
    with pytest.raises(rg.RiskGapError, match=message):
        draw(mrp)


def test_the_bias_is_the_mean_estimate_less_the_true_gap():
    study = rg.CoverageResult(np.full(3, 9.0), np.full(3, 2.0), estimates=np.array([2.0, 3.0, 7.0]))
    [bars] = rg.plot.bias({"Two-sample": {50: study}}).errorbars_
    assert list(bars.lines[0].get_ydata()) == [2.0]
    with pytest.raises(rg.InputError, match="hold the estimates"):
        rg.plot.bias({"Stored": rg.CoverageResult(study.bounds, study.true_gaps)})
