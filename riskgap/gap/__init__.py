"""One gap estimate from one sample."""

from riskgap.gap._base import GapEstimator, check_problem
from riskgap.gap._estimate import GapEstimate, PolicyEstimate
from riskgap.gap._estimators import PlugInGap, ThreeSampleGap, TwoSampleGap
from riskgap.gap._exact import exact_gap, on_whole_law
from riskgap.gap._fresh import FreshSample
from riskgap.gap._limited import LimitedGap, UnderLimits
from riskgap.gap._transformer import LossTransformer
from riskgap.gap._trees import has_controls, proven_risk, uninterrupted
from riskgap.gap.multistage import ExactPolicyGap, PolicyGap

__all__ = [
    "ExactPolicyGap",
    "FreshSample",
    "GapEstimate",
    "GapEstimator",
    "LimitedGap",
    "LossTransformer",
    "PlugInGap",
    "PolicyEstimate",
    "PolicyGap",
    "ThreeSampleGap",
    "TwoSampleGap",
    "UnderLimits",
    "check_problem",
    "exact_gap",
    "has_controls",
    "on_whole_law",
    "proven_risk",
    "uninterrupted",
]
