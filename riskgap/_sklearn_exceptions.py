"""The error and the warning that scikit-learn's tools must recognise as their own.

They stand apart from `riskgap.exceptions`, which exports them, because scikit-learn is slow to
import. Tracebacks and pickles name them by that public module.
"""

import sklearn.exceptions

from riskgap._base_exceptions import RiskGapError, RiskGapWarning


class NotFittedError(RiskGapError, sklearn.exceptions.NotFittedError):
    """An estimator was used before `fit`."""

    __module__ = "riskgap.exceptions"


class ConvergenceWarning(RiskGapWarning, sklearn.exceptions.ConvergenceWarning):
    """A solve or a search stopped early. What it reports is still valid, but wider."""

    __module__ = "riskgap.exceptions"
