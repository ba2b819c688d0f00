"""One gap estimate from one sample."""

from riskgap.gap._base import GapEstimate, GapEstimator, check_problem
from riskgap.gap._estimators import PlugInGap, ThreeSampleGap, TwoSampleGap
from riskgap.gap._exact import exact_gap
from riskgap.gap._transformer import LossTransformer
from riskgap.gap.multistage import ExactPolicyGap, PolicyGap

__all__ = [
    "ExactPolicyGap",
    "GapEstimate",
    "GapEstimator",
    "LossTransformer",
    "PlugInGap",
    "PolicyGap",
    "ThreeSampleGap",
    "TwoSampleGap",
    "check_problem",
    "exact_gap",
]
