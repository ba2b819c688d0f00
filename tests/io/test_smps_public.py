"""The SMPS reader on public test problems, against HiGHS and the known optima."""

import shutil

import highspy
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse

from riskgap.io.smps import read_smps
from riskgap.io.smps._core import read_core
from riskgap.io.smps._lines import Source
from riskgap.risk import Expectation

pytestmark = pytest.mark.filterwarnings("ignore::riskgap.exceptions.RiskGapWarning")

# Counted in the stoch files.
RANDOM_ELEMENTS = {
    "20": 40,
    "cap41": 50,
    "cep": 3,
    "dcap233_200": 18,
    "electric": 3,
    "fxm2_6": 1,
    "lands3": 3,
    "pgp2": 3,
    "pltexpA2": 7,
    "sizes3": 10,
    "sslp_5_25_50": 25,
    "ssn": 86,
    "ssn_rc1": 87,
    "stocfor2": 168,
    "storm": 117,
    "transship": 14,
}
OPTIMA = {
    "electric": 397.751333,
    "cep": 355158.2988,
    "fxm2_6": 18416.759028,
    "pgp2": 447.324356,
    "pltexpA2": -9.479354,
    "stocfor2": -39772.4477,
}


@pytest.mark.parametrize(("name", "count"), RANDOM_ELEMENTS.items())
def test_public_problem_has_one_column_a_random_element(shared_data, name, count):
    assert read_smps(shared_data / "smps" / name).sample(2, random_state=0).shape == (2, count)


@pytest.mark.parametrize(("name", "value"), OPTIMA.items())
def test_public_problem_has_its_known_optimum(shared_data, name, value):
    problem = read_smps(shared_data / "smps" / name)
    assert problem.solve(Expectation(), *problem.support()).value == pytest.approx(value, rel=1e-6)


def test_a_maximisation_without_objsense_has_its_known_profit(shared_data):
    problem = read_smps(shared_data / "smps" / "dakota", sense="max")
    assert problem.solve(Expectation(), *problem.support()).value == pytest.approx(-1730)


@pytest.mark.parametrize("name", RANDOM_ELEMENTS)
def test_public_core_is_what_highs_reads(shared_data, tmp_path, name):
    (path,) = (shared_data / "smps" / name).glob("*.cor")
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.readModel(str(shutil.copyfile(path, tmp_path / "core.mps")))
    model, core = highs.getLp(), read_core(Source(path), None)

    columns = range(len(core.columns))
    assert list(core.columns) == model.col_names_
    assert_array_equal([core.value(("lower", -1, j)) for j in columns], model.col_lower_)
    assert_array_equal([core.value(("upper", -1, j)) for j in columns], model.col_upper_)
    integer = highspy.HighsVarType.kInteger
    assert core.integers == {j for j, kind in enumerate(model.integrality_) if kind == integer}

    rows = [core.rows[row] for row in model.row_names_]
    assert len(rows) == len(core.rows) - core.row_types.count("N")
    for i, low, high in zip(rows, model.row_lower_, model.row_upper_, strict=True):
        ends = {sense: core.value(("rhs", i, -1)) + extra for sense, extra in core.sides(i)}
        assert ends.get("==", ends.get(">=", -np.inf)) == low
        assert ends.get("==", ends.get("<=", np.inf)) == high

    matrix = np.zeros((len(core.rows), len(columns)))
    for (kind, i, j), value in core.values.items():
        if kind == "matrix":
            matrix[i, j] = value
    theirs = model.a_matrix_
    theirs = sparse.csc_array((theirs.value_, theirs.index_, theirs.start_), matrix[rows].shape)
    assert_array_equal(matrix[rows], theirs.toarray())
    assert_array_equal(matrix[core.objective], model.col_cost_)
