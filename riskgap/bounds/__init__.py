"""Draw independent samples, and turn gap estimates into an interval.

The paper's method is `BoundProcedure.fit` in `procedures/_base.py`, with `MRP` as its interval rule
and `riskgap.gap.TwoSampleGap` as its estimator. The other rooms serve it:

| Room | Its job |
| --- | --- |
| `auto/` | What `assess` picks: the procedure, and its sizes |
| `plans/` | Which samples are drawn, and on which workers |
| `guard/` | The named terms that widen a margin, and the warnings |
| `comparing/` | Limits on the differences between given decisions |
"""

from riskgap.bounds._advice import Advice
from riskgap.bounds._coverage import CoverageResult, coverage_study
from riskgap.bounds._from_losses import assess_losses
from riskgap.bounds._interval import GapInterval, check_confidence, round_up
from riskgap.bounds._rules import Pooled
from riskgap.bounds._sequential import SequentialSAA
from riskgap.bounds._verdict import LimitVerdict
from riskgap.bounds.auto._assess import PROCEDURES, assess, make_procedure
from riskgap.bounds.auto._auto import AutoBound, best_scheme
from riskgap.bounds.comparing import COMPARISONS, Comparison, Limits, compare
from riskgap.bounds.multistage import ExactPolicyBound, PolicyMRP, multistage_procedure
from riskgap.bounds.procedures._bagging import Bagging
from riskgap.bounds.procedures._base import BoundProcedure
from riskgap.bounds.procedures._crossfit import CrossFitMRP
from riskgap.bounds.procedures._exact import ExactBound
from riskgap.bounds.procedures._mrp import MRP, ThreeSampleMRP
from riskgap.bounds.procedures._srp import SRP, TwoRP

__all__ = [
    "COMPARISONS",
    "MRP",
    "PROCEDURES",
    "SRP",
    "Advice",
    "AutoBound",
    "Bagging",
    "BoundProcedure",
    "Comparison",
    "CoverageResult",
    "CrossFitMRP",
    "ExactBound",
    "ExactPolicyBound",
    "GapInterval",
    "LimitVerdict",
    "Limits",
    "PolicyMRP",
    "Pooled",
    "SequentialSAA",
    "ThreeSampleMRP",
    "TwoRP",
    "assess",
    "assess_losses",
    "best_scheme",
    "check_confidence",
    "compare",
    "coverage_study",
    "make_procedure",
    "multistage_procedure",
    "round_up",
]
