"""What the release pickled loads, shows what it showed then, and can be used further."""

import dataclasses
import pickle
import pkgutil
import zipfile

import numpy as np
import pytest
import sklearn.exceptions
from sklearn.base import clone

import riskgap as rg
from riskgap import _moved
from tests.releases.release import FOLDER, RECORDED

import stored

SEEN = RECORDED["seen"]
pytestmark = pytest.mark.filterwarnings("ignore::riskgap.RiskGapWarning")


def load(name):
    if "pyomo" in name:
        pytest.importorskip("mpisppy")
    with zipfile.ZipFile(FOLDER / "pickles.zip") as archive:
        return pickle.loads(archive.read(name))


def names(kind):
    return [name for name in SEEN if name.startswith(f"{kind}/")]


def assert_same(found, recorded, place="the result"):
    """Compare nested values. `found` may have more keys, and numbers may differ as solves do."""
    if isinstance(recorded, dict):
        for key, value in recorded.items():
            assert_same(found[key], value, f"{key} of {place}")
    elif np.asarray(recorded).dtype.kind != "f":
        assert found == recorded, place
    else:
        assert found == pytest.approx(recorded, rel=1e-5, abs=1e-7), place


@pytest.mark.parametrize("name", RECORDED["parameters"])
def test_an_estimator_has_its_parameters_and_prints_and_clones(name):
    estimator = load(name)
    assert set(RECORDED["parameters"][name].split()) <= set(estimator.get_params())
    assert repr(estimator).startswith(type(estimator).__name__)
    copy = clone(estimator).set_params(**estimator.get_params(deep=False))
    assert repr(copy) == repr(estimator)
    assert set(vars(pickle.loads(pickle.dumps(estimator)))) >= set(vars(estimator)) - {"_cache"}


@pytest.mark.parametrize("name", names("problem"))
def test_a_problem_samples_evaluates_and_solves(name):
    assert_same(stored.see_problem(load(name), **SEEN[name]["at"]), SEEN[name]["seen"])


@pytest.mark.parametrize("name", names("law"))
def test_a_law_draws_what_a_new_one_draws(name):
    law = load(name)
    new = stored.PROBLEMS[name.removeprefix("law/")]().law()
    assert law.n_columns == SEEN[name]
    old_draws, new_draws = (each.sample(4000, np.random.default_rng(0)) for each in (law, new))
    standard_error = new_draws.std(axis=0) * np.sqrt(2 / 4000)
    assert np.all(np.abs(old_draws.mean(axis=0) - new_draws.mean(axis=0)) <= 5 * standard_error)
    assert old_draws.std(axis=0) == pytest.approx(new_draws.std(axis=0), rel=0.15)


@pytest.mark.parametrize("name", names("measure"))
def test_a_fitted_measure_scores_and_fits_again(name):
    measure = load(name)
    assert_same(stored.see_measure(measure), SEEN[name])
    assert_same(stored.see_measure(measure.fit(stored.LOSSES)), SEEN[name])


@pytest.mark.parametrize("name", names("estimator"))
def test_a_fitted_gap_estimator_scores_and_fits_again(name):
    estimator = load(name)
    assert_same(stored.see_estimator(estimator), SEEN[name])
    assert_same(stored.see_estimator(estimator.fit(stored.DEMANDS)), SEEN[name])


@pytest.mark.parametrize("name", names("procedure"))
def test_a_fitted_procedure_gives_levels_limits_and_advice(name):
    procedure = load(name)
    assert_same(stored.see_procedure(procedure), SEEN[name])
    assert_same(stored.see_interval(procedure.interval()), SEEN[name]["interval_"])
    interval = procedure.interval_
    margin_share = 1 - interval.estimate / interval.high if interval.high else 0
    assert procedure.advice().sampling_share == pytest.approx(margin_share, abs=1e-6)


@pytest.mark.parametrize("name", names("procedure"))
def test_a_fitted_procedure_fits_again_as_its_clone_does(name):
    procedure = load(name)
    expected = stored.fit(name, clone(procedure)).interval_
    assert stored.fit(name, procedure).interval_ == expected
    assert expected.n_samples == SEEN[name]["interval_"]["n_samples"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["procedure/bagging-on-data", "procedure/exact", "search"])
def test_a_fitted_procedure_can_be_drawn(name, tmp_path):
    pytest.importorskip("matplotlib")
    rg.plot.save(load(name), tmp_path / "plot.svg")
    assert "Optimality gap" in (tmp_path / "plot.svg").read_text(encoding="utf-8")


def test_a_search_keeps_its_result_and_searches_again():
    search = load("search")
    assert_same(stored.see_search(search), SEEN["search"])
    assert search.fit().interval_ == stored.search().fit().interval_


def test_an_unfitted_procedure_fits():
    assert load("unfitted").fit().interval_ == stored.PROCEDURES["mrp"]().fit().interval_


def test_an_interval_keeps_its_fields_and_is_a_value():
    interval = load("interval")
    assert_same(interval.to_dict(), SEEN["interval"])
    assert tuple(interval) == (0, SEEN["interval"]["high"])
    assert {interval} == {dataclasses.replace(interval)}
    assert "95% confidence" in str(interval) and repr(interval).startswith("GapInterval(")


def test_the_dict_of_an_interval_builds_it_again():
    fields = {key: value for key, value in SEEN["interval"].items() if key != "relative"}
    assert rg.GapInterval(**fields | {"notes": tuple(fields["notes"])}) == load("interval")


def test_a_solution_keeps_its_fields():
    solution = load("solution")
    assert_same(stored.see_solution(solution), SEEN["solution"])
    assert_same(stored.see_solution(dataclasses.replace(solution)), SEEN["solution"])
    assert repr(solution).startswith("SAASolution(")


def test_advice_and_a_coverage_study_keep_their_figures():
    advice, study = load("advice"), load("coverage")
    assert_same(dataclasses.asdict(advice), SEEN["advice"])
    assert f"{advice.sampling_share:.0%}" in str(advice)
    assert_same([study.coverage, study.mean_bound, study.n_trials], SEEN["coverage"])


def test_a_transformer_and_a_region_work():
    assert np.ravel(load("transformer").transform([[1.0], [6.0]])) == pytest.approx([-5, -20])
    assert load("region").violation(np.array([1.0, 0.5])) == ("row", 0, pytest.approx(0.5))


def test_errors_keep_their_kinds():
    not_fitted, bad_input, stopped = load("errors")
    assert isinstance(not_fitted, sklearn.exceptions.NotFittedError)
    assert isinstance(bad_input, rg.InputError) and str(bad_input) == "b"
    assert isinstance(stopped, sklearn.exceptions.ConvergenceWarning)


@pytest.mark.parametrize("place", _moved.RELEASED)
def test_every_name_that_a_pickle_can_hold_resolves(place):
    for name in _moved.RELEASED[place].split():
        found = pickle.loads(f"criskgap.{place}\n{name}\n.".encode())
        assert found is pkgutil.resolve_name(f"{found.__module__}:{found.__qualname__}")
