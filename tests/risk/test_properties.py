"""What holds for every measure."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.base import clone

import riskgap as rg
from tests.risk.cases import AWKWARD, CASES, LOSSES, SCALES, TRIPLES, cases


def test_every_public_measure_has_a_case():
    public = {getattr(rg, name) for name in rg.__all__}
    measures = {k for k in public if isinstance(k, type) and issubclass(k, rg.RiskStatistic)}
    # `Nested` is a measure of a tree and not of a sample, so it has tests of its own.
    without_case = {rg.RiskStatistic, rg.CoherentRisk, rg.Nested}
    assert measures - {type(case.risk) for case in CASES.values()} == without_case


@cases()
@given(triple=TRIPLES, scale=SCALES)
def test_risk_is_its_definition_with_weights_or_repeats(case, triple, scale):
    y, counts = triple[0] * scale, triple[2]
    expected = pytest.approx(case.definition(y, counts / counts.sum()), abs=case.tolerance(y))
    weighted = clone(case.risk).fit(y, sample_weight=counts)
    repeated = clone(case.risk).fit(np.repeat(y, counts))
    assert weighted.risk_ == expected
    assert repeated.risk_ == expected
    assert weighted.score(y, sample_weight=counts) == weighted.risk_
    assert repeated.score(np.repeat(y, counts)) == repeated.risk_
    assert weighted.score(np.repeat(y, counts)) == expected


@cases()
@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_risk_of_awkward_samples_is_its_definition(case, scale):
    for name, y in AWKWARD.items():
        y = y * scale
        risk, expected = clone(case.risk).fit(y), case.definition(y, np.full(len(y), 1 / len(y)))
        assert risk.risk_ == pytest.approx(expected, abs=case.tolerance(y)), name
        assert risk.score(y) == risk.risk_, name


@cases()
@given(y=LOSSES, z=LOSSES, scale=SCALES)
def test_a_statistic_from_another_sample_never_scores_lower(case, y, z, scale):
    y, z = y * scale, z * scale
    own = case.definition(y, np.full(len(y), 1 / len(y)))
    assert clone(case.risk).fit(z).score(y) >= own - case.tolerance(y, z)


@pytest.mark.slow
@cases()
@given(y=LOSSES, shift=st.integers(-1000, 1000), scale=SCALES)
def test_risk_moves_with_a_shift_and_if_homogeneous_with_a_scale(case, y, shift, scale):
    risk = clone(case.risk)
    base, tolerance = risk.fit(y).risk_, case.tolerance(y)
    assert risk.fit(y + shift).risk_ == pytest.approx(
        base + shift, abs=case.tolerance(y, y + shift)
    )
    if case.homogeneous:
        assert risk.fit(y * scale).risk_ == pytest.approx(
            base * scale, abs=tolerance * scale + 1e-20
        )


@cases()
def test_losses_of_weight_zero_are_ignored(case):
    y = np.array([1.0, -2.0, 4.0])
    padded, weights = np.append(y, [1e9, -1e9]), [1, 1, 1, 0, 0]
    risk = clone(case.risk).fit(padded, sample_weight=weights)
    assert risk.risk_ == pytest.approx(case.definition(y, np.full(3, 1 / 3)))
    assert risk.score(padded, sample_weight=weights) == risk.risk_


@cases(lambda case: not isinstance(case.risk, rg.CoherentRisk))
def test_score_is_the_mean_of_transform_and_a_column_is_a_vector(case):
    z, y = np.random.default_rng(0).normal(size=(2, 30))
    risk = clone(case.risk).fit(np.append(z, 4)[:, None])
    assert risk.transform(y[:, None]).shape == (30,)
    assert risk.score(y) == pytest.approx(risk.transform(y).mean())
    assert risk.transform(y)[7] == risk.transform(y[7:8])[0]


@cases()
def test_a_fit_neither_changes_nor_keeps_the_sample(case):
    y = np.array([3.0, 1.0, 2.0])
    risk = clone(case.risk).fit(y)
    assert y.tolist() == [3, 1, 2]
    y += 100
    assert risk.score([3, 1, 2]) == risk.risk_
