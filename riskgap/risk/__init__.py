"""Risk measures, as scikit-learn estimators of their statistic."""

from riskgap.risk._base import RiskStatistic
from riskgap.risk._blend import blend
from riskgap.risk._coherent import CoherentRisk, HasWorstCase, MaxSpectral
from riskgap.risk._continuous import ContinuousSpectral, ExponentialSpectral, PowerSpectral
from riskgap.risk._contract import (
    HasDistortion,
    HasExpression,
    HasGradient,
    HasHessian,
    HasIntegrand,
)
from riskgap.risk._entropic import Entropic, EVaR
from riskgap.risk._limit import Lagrangian, RiskLimit, check_limits
from riskgap.risk._mean_cvar_family import Expectile, MeanSemideviation
from riskgap.risk._nested import Nested
from riskgap.risk._polyhedral import PolyhedralCoherent
from riskgap.risk._quadrangle import Quadrangle
from riskgap.risk._quantiles import QuantileFunction, quantiles
from riskgap.risk._scoring import CostScoreMixin, neg_score
from riskgap.risk._spectral import CVaR, Expectation, MeanCVaR, Spectral
from riskgap.risk._variance import MeanVariance

__all__ = [
    "CVaR",
    "CoherentRisk",
    "ContinuousSpectral",
    "CostScoreMixin",
    "EVaR",
    "Entropic",
    "Expectation",
    "Expectile",
    "ExponentialSpectral",
    "HasDistortion",
    "HasExpression",
    "HasGradient",
    "HasHessian",
    "HasIntegrand",
    "HasWorstCase",
    "Lagrangian",
    "MaxSpectral",
    "MeanCVaR",
    "MeanSemideviation",
    "MeanVariance",
    "Nested",
    "PolyhedralCoherent",
    "PowerSpectral",
    "Quadrangle",
    "QuantileFunction",
    "RiskLimit",
    "RiskStatistic",
    "Spectral",
    "blend",
    "check_limits",
    "neg_score",
    "quantiles",
]
