"""Scores that are costs, and scikit-learn's searches, which maximise a score."""

import inspect
import warnings
from typing import Any, Self

from sklearn.pipeline import Pipeline
from sklearn.utils.metadata_routing import MetadataRequest, get_routing_for_object

from riskgap.exceptions import RiskGapWarning


def neg_score(estimator: Any, X: Any, y: Any = None, sample_weight: Any = None) -> float:
    """Return minus `estimator.score(X)`.

    A score in riskgap is a cost, and scikit-learn's searches pick the largest score. Give them
    ``scoring=rg.neg_score``, so that they pick the lowest cost.

    Examples
    --------
    >>> import riskgap as rg
    >>> rg.neg_score(rg.Expectation().fit([1.0, 3.0]), [2.0, 6.0])
    -4.0
    """
    # A search passes its weights on only to a scorer that names `sample_weight`.
    if sample_weight is None or _declines_weights(estimator):
        return -float(estimator.score(X))
    return -float(estimator.score(X, sample_weight=sample_weight))


def _request_weights() -> MetadataRequest:
    request = MetadataRequest(owner="neg_score")
    request.score.add_request(param="sample_weight", alias=True)
    return request


# Under metadata routing, a scorer gets only what it asks for through this attribute.
neg_score.get_metadata_routing = _request_weights  # type: ignore[attr-defined]


def _declines_weights(estimator: Any) -> bool:
    """Return whether the user has called `set_score_request(sample_weight=False)`."""
    while isinstance(estimator, Pipeline):
        estimator = estimator.steps[-1][1]
    request = get_routing_for_object(estimator)
    is_request = isinstance(request, MetadataRequest)
    return is_request and request.score.requests.get("sample_weight") is False


class CostScoreMixin:
    """Makes an estimator whose `score` is a cost warn when a search is about to maximise it.

    The check runs when the estimator is cloned. A search does that once, in the user's process,
    before any work. A check in `score` would run in the search's workers, which can neither see
    the search nor show a warning to the user.
    """

    def __sklearn_clone__(self) -> Self:
        _warn_if_maximised(self)
        return super().__sklearn_clone__()  # type: ignore[misc]


def _warn_if_maximised(estimator: Any) -> None:
    # scikit-learn does not tell an estimator who uses it, so the call stack is the only witness.
    frame = inspect.currentframe()
    depth = 1
    search = None
    while frame is not None:
        in_sklearn = frame.f_globals.get("__name__", "").startswith("sklearn.")
        if search is not None and not in_sklearn:
            break  # This is the user's call, where the warning should point.
        if in_sklearn and frame.f_code.co_name == "fit":
            caller = frame.f_locals.get("self")
            if _maximises_the_score(caller, estimator):
                search = caller
        frame = frame.f_back
        depth += 1
    if search is not None:
        warnings.warn(
            f"{type(search).__name__} picks the largest score, but the score of "
            f"{type(estimator).__name__} is a cost, so it will pick the worst candidate. "
            "Pass scoring=riskgap.neg_score to pick the lowest cost.",
            RiskGapWarning,
            stacklevel=depth,
        )


def _maximises_the_score(search: Any, estimator: Any) -> bool:
    """Return whether `search` chooses by the largest value of `estimator`'s built-in score."""
    if not hasattr(search, "scoring") or search.scoring is not None:
        return False
    if callable(getattr(search, "refit", None)):  # The user's own function chooses.
        return False
    scored = getattr(search, "estimator", None)
    while isinstance(scored, Pipeline):
        scored = scored.steps[-1][1]
    # A subclass with a `score` of its own may have changed the sign already.
    return scored is estimator and scored.score.__module__.startswith("riskgap.")
