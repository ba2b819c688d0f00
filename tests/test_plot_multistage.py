"""The plots of a training and of a simulation."""

import numpy as np
import pytest

import riskgap as rg
from tests.multistage_truth import reservoir, spend_at_once

Figure = pytest.importorskip("matplotlib.figure").Figure


def test_the_training_plot_draws_the_history():
    policy = reservoir(solver="cuts").train(rg.Expectation(), max_iterations=5, random_state=0)
    display = rg.plot.training(policy, ax=Figure().subplots())
    np.testing.assert_array_equal(display.bound_.get_ydata(), policy.history)
    assert "limit of 5 iterations" in display.ax_.get_title()


@pytest.mark.parametrize("variable", ["hydro", 1, ["hydro"] * 5])
def test_the_decisions_plot_draws_the_median_and_the_costliest_path(variable):
    simulation = reservoir().simulate(spend_at_once, 51, random_state=0)
    hydro = np.column_stack([decisions[:, 1] for decisions in simulation.decisions])
    display = rg.plot.decisions(simulation, variable, ax=Figure().subplots())
    np.testing.assert_array_equal(display.median_.get_ydata(), np.median(hydro, axis=0))
    np.testing.assert_array_equal(display.costliest_.get_ydata(), hydro[simulation.losses.argmax()])


def test_an_unknown_variable_is_refused():
    with pytest.raises(rg.InputError, match="first one has volume, hydro"):
        rg.plot.decisions(reservoir().simulate(spend_at_once, 3), "level")


def test_the_value_of_a_state_has_a_curve_for_each_stage():
    policy = reservoir(prices=(50, 60, 60)).train(rg.Expectation())
    display = rg.plot.state_value(policy, "volume", [0, 1], ax=Figure().subplots())
    assert [text.get_text()[-7:] for text in display.legend_.get_texts()] == ["stage 0", "stage 1"]
    levels, values = display.curves_[1].get_data()
    assert (levels[0], levels[-1]) == (0, 200)
    # An empty reservoir lacks 50 units at 500 in a drought, and otherwise saves thermal power.
    assert (values[0], values[-1]) == pytest.approx((0.2 * 500 + 0.6 * 60, 0))
    assert (np.diff(values) <= 1e-6).all()
