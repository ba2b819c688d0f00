"""How the risk of the total cost Z breaks into stages.

A mixture of CVaRs is w E Z + sum_j w_j (u_j + E max(Z - u_j, 0) / (1 - alpha_j)), minimised over
the thresholds u_j. These are decided in the first stage. What remains is a plain expectation, once
the state holds each overrun: the cost so far less u_j.

Entropic risk needs no further state. That of the total is the stage's cost plus the entropic risk
of the cost to go, so only the mean over a stage's outcomes is replaced. A nested measure does the
same by definition, with a measure of its own for each stage.

References
----------
Rockafellar and Uryasev (2000), "Optimization of conditional value-at-risk".

Baeuerle and Ott (2011), "Markov decision processes with average-value-at-risk criteria".
"""

import hashlib
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap.risk import Entropic, RiskStatistic
from riskgap.solvers.methods._epigraph import small_mixture

# The emphasis of an outcome that is sure to end in the tail. A toss-up has 0.5 more.
_EMPHASIS_IN_TAIL = 0.25
# Measures are told apart on losses of these sizes.
_TEST_SCALES = (-1.0, 1e-3, 1.0, 1e3, 1e6, 1e9)


@dataclass(frozen=True, eq=False)
class Objective:
    """One stage's part of a measure, for costs in the solvers' unit.

    Attributes
    ----------
    cost_share : float
        The weight with which a stage's cost counts at once.
    shares, levels : ndarray
        The weight and the level of each CVaR.
    nested : RiskStatistic or None
        The measure that replaces the mean over the stage's outcomes.
    unit : float
        The solvers' unit of cost, in that of `nested`.
    identity : str
        A text that is the same only for the same measure.
    """

    cost_share: float
    shares: Array
    levels: Array
    nested: RiskStatistic | None = None
    unit: float = 1.0
    identity: str = ""

    @property
    def n_levels(self) -> int:
        """The number of overruns in the state."""
        return len(self.levels)

    @property
    def is_neutral(self) -> bool:
        """Whether the measure is the mean."""
        return not self.n_levels and self.nested is None

    @property
    def tail_weights(self) -> Array:
        """The weight of each CVaR's expected excess."""
        return self.shares / (1 - self.levels)

    def combine(self, values: Array, probabilities: Array) -> tuple[Array, Array]:
        """Return the cost to go from each row of `values` in the outcomes, and its slopes in them.

        These slopes are the weights of the outcomes in a cut. Beside the overruns, they are all
        that the method knows of the measure.
        """
        probabilities = np.broadcast_to(probabilities, values.shape)
        if self.nested is None:
            return (probabilities * values).sum(axis=1), probabilities
        combined, weights = np.zeros(len(values)), np.zeros(values.shape)
        for row, chances in enumerate(probabilities):
            possible = chances > 0
            evaluate = self.nested.evaluator(chances[possible])
            combined[row], weights[row, possible] = evaluate(self.unit * values[row, possible])
        return combined / self.unit, weights

    def emphasis(self, overrun_slopes: Array) -> Array:
        """Return how much further cuts are worth after each outcome, per unit of its weight.

        The slope in an overrun is the chance of ending in the tail, times that tail's weight. The
        risk to go bends most, and so needs most cuts, where that chance is near a half.
        """
        chances = np.clip(overrun_slopes / self.tail_weights, 0, 1)
        doubt = np.sqrt(chances * (1 - chances))
        return self.cost_share + (doubt + _EMPHASIS_IN_TAIL * chances) @ self.tail_weights


MEAN = Objective(1.0, np.zeros(0), np.zeros(0))


def objectives_of(risk: Any, n_stages: int, cost_unit: float) -> list[Objective]:
    """Return each stage's objective, for a measure that `sddp_takes`."""
    identity = identity_of(risk, n_stages)
    mixture = None if _is_nested(risk) else small_mixture(risk)
    if mixture is not None:
        whole = Objective(mixture.mean_share, mixture.shares, mixture.levels, identity=identity)
        return [whole] * n_stages
    later = _by_stage(risk, n_stages)
    # The first stage has one outcome, so any measure will do for it.
    return [
        replace(MEAN, nested=own, unit=cost_unit, identity=identity) for own in [later[0], *later]
    ]


def identity_of(risk: Any, n_stages: int) -> str:
    """Return a digest of a measure that `sddp_takes`.

    A parameter may be a function, which has no text, so the measure's values on a few laws count.
    """
    mixture = None if _is_nested(risk) else small_mixture(risk)
    if mixture is not None:
        text = str([mixture.mean_share, mixture.shares.tolist(), mixture.levels.tolist()])
    else:
        weights = 0.5 ** np.arange(1, 31)
        tests = [(scale * np.arange(30.0), weights / weights.sum()) for scale in _TEST_SCALES]
        measures = _by_stage(risk, n_stages)
        texts = {
            id(own): type(own).__name__
            + "".join(f" {own.value(*test):.10g}" for test in tests)
            + _numbers_of(own)
            for own in {id(own): own for own in measures}.values()
        }
        text = str([texts[id(own)] for own in measures])
    return hashlib.sha256(text.encode()).hexdigest()


def _numbers_of(risk: RiskStatistic) -> str:
    parameters = sorted(risk.get_params().items())
    return str([(name, float(value)) for name, value in parameters if isinstance(value, Real)])


def _is_nested(risk: Any) -> bool:
    return hasattr(risk, "by_stage")


def _by_stage(risk: Any, n_stages: int) -> list[RiskStatistic]:
    return risk.by_stage(n_stages - 1) if _is_nested(risk) else [risk] * (n_stages - 1)


def thresholds_of(risk: RiskStatistic, statistic: Any) -> Array:
    """Return the threshold of each of the objective's CVaRs, from a mixture's fitted statistic."""
    mixture = risk.mixture()
    assert mixture is not None
    levels, shares = mixture
    return np.broadcast_to(statistic, levels.shape)[(levels > 0) & (shares > 0)]


def sddp_takes(risk: Any) -> bool:
    """Return whether a measure is a mixture of a few CVaRs, is entropic, or is nested."""
    # A subclass of Entropic may have changed the formula, and then need not nest.
    return _is_nested(risk) or small_mixture(risk) is not None or type(risk) is Entropic
