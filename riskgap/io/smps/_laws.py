"""Laws from the numbers of a stoch file."""

import math
from typing import Any

import numpy as np
from scipy import stats

from riskgap._typing import Array
from riskgap.io.smps._lines import INFINITY, Source
from riskgap.sampling import Discrete

CONTINUOUS = {
    "NORMAL": "a mean and a variance that is not negative",
    "UNIFORM": "its lower end, then its upper end",
    "GAMMA": "a positive scale and a positive shape",
    "BETA": "two positive parameters",
    "LOGNORM": "the mean and the variance of the logarithm, not of the value itself",
}

# A sum of probabilities may miss 1 by this much without a warning,
NEGLIGIBLE = 1e-4
# by this much whatever the cause,
_SMALL = 1e-3
# and by this much if rounding to the digits written explains it.
_ROUNDED = 1e-2


def continuous(source: Source, family: str, a: float, b: float) -> Any:
    """Return the law of the current line of an INDEP section."""
    if family == "NORMAL" and b >= 0:
        return stats.norm(a, math.sqrt(b)) if b else Discrete([a])
    if family == "UNIFORM" and a <= b:
        return stats.uniform(a, b - a) if a < b else Discrete([a])
    if family == "GAMMA" and min(a, b) > 0:
        return stats.gamma(b, scale=a)
    if family == "BETA" and min(a, b) > 0:
        return stats.beta(a, b)
    # Past this, ordinary draws are infinite to a solver.
    if family == "LOGNORM" and b >= 0 and abs(a) + 6 * math.sqrt(b) < math.log(INFINITY):
        return stats.lognorm(math.sqrt(b), scale=math.exp(a)) if b else Discrete([math.exp(a)])
    raise source.error(f"{family} takes {CONTINUOUS[family]}, got {a:g} and {b:g}.")


def rescale(source: Source, written: list[float], what: str, line: int) -> Array:
    """Return probabilities that sum to 1, if `written` misses that only by rounding."""
    total = math.fsum(written)
    miss = miss_of_one(written)
    if miss > _SMALL and miss > _miss_from_rounding(written):
        raise source.error(
            f"the probabilities of {what} sum to {total:.10g}, too far from 1 to be put down to "
            "rounding.",
            line,
        )
    return np.array(written) / total


def miss_of_one(written: list[float]) -> float:
    """Return how far the sum of the probabilities is from 1."""
    # Binary rounding must not push 0.9999 over a threshold.
    return abs(math.fsum(written) - 1) - 1e-12


def _miss_from_rounding(written: list[float]) -> float:
    """Return the largest miss of a sum of 1 that the number of digits written can explain."""
    digits = next((k for k in range(16) if all(round(p, k) == p for p in written)), 16)
    whole_digit = len(written) * 10.0**-digits
    if len(set(written)) > 1:
        return min(whole_digit / 2, _ROUNDED)
    # Equal probabilities are often cut off, as in 0.166, which loses up to a whole digit.
    # 60 times 0.017 can only mean 1/60. But 39 times 0.025, which is 1/40, has lost a line.
    units = round(written[0] * 10**digits)
    stands_for_a_fraction = units >= 10 and 10**digits % units != 0
    return whole_digit if stands_for_a_fraction else min(whole_digit, _ROUNDED)
