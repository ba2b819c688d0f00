"""Turn scenarios into a candidate's losses, as a pipeline step."""

import warnings
from typing import Any, Self

import numpy as np
from sklearn.base import TransformerMixin

from riskgap._typing import Array
from riskgap._validation import check_fitted
from riskgap.exceptions import RiskGapWarning
from riskgap.gap._base import HoldsCandidate, check_problem
from riskgap.problems import SAAProblem


class LossTransformer(TransformerMixin, HoldsCandidate):
    """Maps scenarios to the losses of `candidate`.

    Parameters
    ----------
    problem : SAAProblem
    candidate : array-like, mapping or series

    Attributes
    ----------
    candidate_ : ndarray
        The checked candidate.
    n_features_in_ : int

    Examples
    --------
    A pipeline fits the statistic on one set of scenarios, and estimates the risk on another:

    >>> import riskgap as rg
    >>> from sklearn.pipeline import make_pipeline
    >>> losses = rg.LossTransformer(rg.datasets.make_newsvendor(), [2.0])
    >>> make_pipeline(losses, rg.CVaR(0.5)).fit([[1.0], [3.0]]).score([[0.0], [4.0]])
    10.0
    """

    def __init__(self, problem: SAAProblem, candidate: Any) -> None:
        self.problem = problem
        self.candidate = candidate

    def fit(self, scenarios: Any, y: Any = None) -> Self:
        """Check the candidate and the scenarios."""
        check_problem(self.problem)
        self.n_features_in_ = self.problem.as_scenarios(scenarios).shape[1]
        self.candidate_ = self.problem.check_candidate(self.candidate)
        for note in self.problem.candidate_notes(self.candidate):
            warnings.warn(note, RiskGapWarning, stacklevel=2)
        return self

    def transform(self, scenarios: Any) -> Array:
        """Return the losses, with shape (n, 1)."""
        check_fitted(self, "candidate_")
        return np.reshape(self.problem.losses(self.candidate_, scenarios), (-1, 1))

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the name of the one output column."""
        return np.array(["loss"], dtype=object)
