"""Learn where a candidate's risk lies, for the scheme "sobol-tail"."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap._validation import check_weights
from riskgap.bounds.plans._samples import Draw
from riskgap.gap import GapEstimator
from riskgap.risk import RiskStatistic
from riskgap.sampling import Focus, uniforms

# A focus is learnt from whole chunks of a sample, until it has this many rows or values.
_ENOUGH_ROWS = 16_384
_ENOUGH_VALUES = 2**22
# Focusing pays if one direction explains this much of the loss, and at most this share of the
# scenarios carry the risk. Otherwise the rotation spoils more evenness than the focus gains.
_WELL_EXPLAINED = 0.8
_THIN_TAIL = 0.35


def learn_focus(estimator: GapEstimator, samples: Sequence[Draw], losses: Array) -> Focus:
    """Return the focus for the candidate's `losses` on the Sobol' points of these samples."""
    law = estimator.problem.law()
    rare = samples[0].rare if samples else None
    dimension = (law.n_uniforms if rare is None else rare.n_uniforms(law)) or 0
    points = np.empty((0, dimension))
    for stream in (sample.stream for sample in samples):
        if len(points) >= _ENOUGH_ROWS or points.size >= _ENOUGH_VALUES:
            break
        points = np.vstack([points, uniforms("sobol", stream.size, dimension, stream.generator())])
    losses = losses[: len(points)]
    return Focus.learn(points, losses, _slopes(estimator.tail_risk, losses))


def promising_focus(estimator: GapEstimator, sample: Draw, losses: Array) -> Focus | None:
    """Return the focus of one sample, if it promises a tighter bound than plain Sobol' points."""
    dimension = estimator.problem.law().n_uniforms or 0
    # A single random value is stratified already, and a fit to few points proves nothing.
    if dimension < 2 or len(losses) < 2 * dimension:
        return None
    slopes = _slopes(estimator.tail_risk, losses)
    if not slopes.mean() ** 2 < _THIN_TAIL * np.mean(slopes**2):
        return None
    focus = learn_focus(estimator, [sample], losses)
    return focus if focus.explained >= _WELL_EXPLAINED else None


def _slopes(risk: RiskStatistic, losses: Array) -> Array:
    if len(losses) == 0:
        return losses
    return np.abs(risk._relative_slopes(losses, check_weights(None, len(losses))))
