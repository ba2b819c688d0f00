"""The gap itself, for a small support on which sampling would miss the risk."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_fitted
from riskgap.bounds._advice import Advice, advise
from riskgap.bounds._base import BoundProcedure, Pooled
from riskgap.bounds._doubts import early_stops
from riskgap.bounds._parallel import one_thread
from riskgap.bounds._warn import issue
from riskgap.exceptions import InputError
from riskgap.gap import PlugInGap


class ExactBound(BoundProcedure):
    """Solves once on the whole support, so the bound has no sampling error.

    `assess` turns to it when scenarios too rare for any sample of the default sizes carry much
    of the risk, as they can under entropic risk. Its interval's `sampling` is "exact". It takes
    the parameters of `BoundProcedure`, and ignores those about samples.
    """

    is_exact = True

    def fit(self, X: Any = None, y: Any = None) -> Self:
        """Compute the gap on the problem's support."""
        if X is not None:
            raise InputError("ExactBound uses the problem's support: call fit() without X.")
        given = self._own_estimator()
        self.estimator_ = PlugInGap(given.problem, given.risk, given.candidate).fit()
        with one_thread():
            estimate = self.estimator_.estimate(*given.problem.support())
        self.estimates_, self.gaps_, self._n_fresh = [estimate], np.array([estimate.gap]), 0
        self.warnings_ = list(early_stops(self.estimates_))
        self.interval_ = self.interval()
        issue(self.warnings_)
        return self

    def advice(self) -> Advice:
        """Return whether the solver or a better candidate would help. No sample would."""
        check_fitted(self, "interval_")
        return advise(self.estimates_, self.interval_, 0.0, self._larger_samples, None)

    def _scheme(self) -> str:
        return "exact"

    def _n_replications(self) -> int:
        return 1

    def _pool(self, totals: Array, values: Sequence[Array]) -> Pooled:
        return Pooled(float(totals[0]), 0.0, math.inf)
