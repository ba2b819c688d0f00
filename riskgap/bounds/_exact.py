"""The gap itself, for a problem with few enough scenarios to solve on all of them."""

import math
from collections.abc import Sequence
from typing import Any

from riskgap._typing import Array
from riskgap.bounds._base import BoundProcedure
from riskgap.bounds._diagnostics import early_stops
from riskgap.bounds._plans import SamplingPlan, WholeSupport
from riskgap.bounds._rules import Pooled


class ExactBound(BoundProcedure):
    """Solves once on all scenarios of a finite law, so the bound has no sampling error.

    `assess` turns to it when scenarios too rare for any sample of the default sizes carry much
    of the risk, as they can under entropic risk. Its interval's `sampling` is "exact". It takes
    the parameters of `BoundProcedure`, and ignores those about samples.
    """

    is_exact = True
    _diagnostics = (early_stops,)

    def _plan(self, X: Any) -> SamplingPlan:
        return WholeSupport()

    def _n_replications(self) -> int:
        return 1

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        return Pooled(float(totals[0]), 0.0, math.inf)
