"""A release's examples run, and so do subclasses that were written as its manual says."""

import runpy
import subprocess
import sys

import pytest
from scipy import stats

import riskgap as rg
from tests.releases.release import each

import stored
import user_code

# The wording of a result may improve, so most examples are held only to reporting a risk.
EXPECTED = {
    "plug_in_bias": "True gap       12.92",
    "pipeline_cross_validation": "{'losstransformer__candidate': [0.7]}",
    "dask_cluster": "Same as on one core: True",
    "value_of_stochastic_solution": "the value of the stochastic solution is 20.",
    "walk_forward": "Its CVaR less that of equal weights is between",
}
OPTIONS = {"n_replications": 3, **stored.SIZES}


@pytest.mark.slow
@each("path", lambda release: sorted(release.folder.glob("examples/*.py")), lambda path: path.stem)
def test_an_example_runs_and_prints_its_result(release, path, capsys):
    if path.stem == "walk_forward":
        pytest.importorskip("skfolio")
    if path.stem == "dask_cluster":  # Its workers import the main module.
        pytest.importorskip("distributed")
        printed = subprocess.check_output([sys.executable, path], text=True, timeout=120)
    else:
        runpy.run_path(str(path), run_name="__main__")
        printed = capsys.readouterr().out
    assert EXPECTED.get(path.stem, "the candidate's risk is") in printed


@pytest.mark.parametrize(
    ("own", "built_in"),
    [(user_code.Exponential(20.0), rg.Entropic(0.05)), (user_code.WorstHalf(), rg.CVaR(0.5))],
)
def test_an_own_measure_gives_the_estimate_of_its_built_in_twin(own, built_in):
    problem = rg.datasets.make_newsvendor()
    expected = rg.assess(problem, built_in, [2.0], **OPTIONS)
    found = rg.assess(problem, own, [2.0], **OPTIONS)
    assert found.estimate == pytest.approx(expected.estimate, rel=1e-3)


def test_an_own_problem_gets_a_bound_just_above_its_gap():
    # The worst fifth of |x - U(0, 10)| has the mean 4.5 at x = 5, and 5 at x = 6.
    problem = user_code.Tracking(stats.uniform(0, 10))
    interval = rg.assess(problem, rg.CVaR(0.8), [6.0], random_state=0)
    assert 0.5 <= interval.high < 0.55


@pytest.mark.parametrize(("kind", "count"), [(user_code.FourBatches, 4), (user_code.Batches, 3)])
def test_an_own_procedure_gives_the_results_of_its_built_in_twin(kind, count):
    own = kind(stored.newsvendor_gap(), **stored.SIZES).fit()
    built_in = rg.MRP(stored.newsvendor_gap(), n_replications=count, **stored.SIZES).fit()
    assert own.interval_.procedure == kind.__name__
    assert own.interval_.high == pytest.approx(built_in.interval_.high)
    assert own.candidate_risk_limits() == pytest.approx(built_in.candidate_risk_limits())
    assert own.advice().sampling_share == pytest.approx(built_in.advice().sampling_share)
    assert rg.coverage_study(own, 0.0, n_trials=2, random_state=0).coverage == 1
