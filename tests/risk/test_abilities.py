"""Other layers learn what a measure can do from the abstract classes of its contract."""

import numpy as np
import pytest

import riskgap as rg
from riskgap.risk import (
    HasDistortion,
    HasExpression,
    HasGradient,
    HasHessian,
    HasIntegrand,
    HasWorstCase,
)

METHODS = {
    HasIntegrand: "integrand",
    HasGradient: "gradient",
    HasExpression: "expression",
    HasHessian: "hessian",
    HasDistortion: "distortion",
}


class Mean(rg.RiskStatistic):
    def statistic(self, losses, weights):
        return None

    def integrand(self, losses, statistic):
        return losses


class MeanWithGradient(Mean):
    def gradient(self, losses, weights):
        return weights


class MeanWithHelper(Mean):
    def worst_case(self, losses):
        return np.max(losses)

    def maximize(self, losses):
        return np.argmax(losses)


class EmptyPromise(Mean, HasGradient):
    pass


@pytest.mark.parametrize(
    ("risk", "expected"),
    [
        (rg.CVaR(), {HasIntegrand, HasGradient, HasExpression}),
        (rg.Entropic(), {HasIntegrand, HasGradient, HasExpression, HasHessian}),
        (rg.PowerSpectral(), {HasIntegrand, HasGradient, HasDistortion}),
        (rg.Quadrangle(np.expm1), {HasIntegrand, HasGradient}),
        (rg.Expectile(), {HasWorstCase, HasGradient, HasExpression}),
        (Mean(), {HasIntegrand}),
        (MeanWithGradient(), {HasIntegrand, HasGradient}),
        (MeanWithHelper(), {HasIntegrand}),
        (EmptyPromise(), {HasIntegrand}),
    ],
    ids=lambda value: type(value).__name__,
)
def test_a_measure_has_the_abilities_whose_methods_it_defines(risk, expected):
    assert {kind for kind in [*METHODS, HasWorstCase] if isinstance(risk, kind)} == expected
    assert {kind for kind, name in METHODS.items() if risk.provides(name)} == expected - {
        HasWorstCase
    }


def test_a_method_that_is_added_later_counts(monkeypatch):
    assert not isinstance(Mean(), HasGradient)
    monkeypatch.setattr(Mean, "gradient", MeanWithGradient.gradient)
    assert isinstance(Mean(), HasGradient)


def test_a_measure_that_inherits_an_ability_is_an_ordinary_class():
    assert isinstance(EmptyPromise(), EmptyPromise)
    assert not isinstance(rg.CVaR(), EmptyPromise)
