"""Learn where a candidate's risk lies, for the scheme "sobol-tail"."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.gap import GapEstimator
from riskgap.risk import RiskStatistic
from riskgap.sampling import Focus, Stream, uniforms

# A focus is learnt from whole chunks of a sample, until it has this many rows or values.
_ENOUGH_ROWS = 16_384
_ENOUGH_VALUES = 2**22
# Focusing pays if one direction explains this much of the loss, and at most this share of the
# scenarios carry the risk. Otherwise the rotation spoils more evenness than the focus gains.
_WELL_EXPLAINED = 0.8
_THIN_TAIL = 0.35


def learn_focus(estimator: GapEstimator, streams: Sequence[Stream], losses: Array) -> Focus:
    """Return the focus for the candidate's `losses` on the Sobol' points of these streams."""
    dimension = estimator.problem.law().n_uniforms or 0
    points = np.empty((0, dimension))
    for stream in streams:
        if len(points) >= _ENOUGH_ROWS or points.size >= _ENOUGH_VALUES:
            break
        points = np.vstack([points, uniforms("sobol", stream.size, dimension, stream.generator())])
    losses = losses[: len(points)]
    return Focus.learn(points, losses, _slopes(estimator.risk, losses))


def promising_focus(estimator: GapEstimator, stream: Stream, losses: Array) -> Focus | None:
    """Return the focus of one sample, if it promises a tighter bound than plain Sobol' points."""
    dimension = estimator.problem.law().n_uniforms or 0
    # A single random value is stratified already, and a fit to few points proves nothing.
    if dimension < 2 or len(losses) < 2 * dimension:
        return None
    slopes = _slopes(estimator.risk, losses)
    if not slopes.mean() ** 2 < _THIN_TAIL * np.mean(slopes**2):
        return None
    focus = learn_focus(estimator, [stream], losses)
    return focus if focus.explained >= _WELL_EXPLAINED else None


def _slopes(risk: RiskStatistic, losses: Array) -> Array:
    if len(losses) == 0:
        return losses
    return np.abs(risk._relative_slopes(losses, check_weights(None, len(losses))))
