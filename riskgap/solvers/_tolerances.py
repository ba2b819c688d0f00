"""Every tolerance of the solvers.

None of them is an amount in the user's units. Each is relative to a size that is taken from the
model, or applies to a model that has been scaled so that its numbers are near 1.
"""

import numpy as np

from riskgap._typing import Array

# A solve ends once its lower bound is this close to its value. See `tolerance`.
RELATIVE_TOLERANCE = 1e-7

# The same for a model with integers, unless the user sets `mip_rel_gap`.
MIP_GAP = 1e-6

# A lower bound and the evaluated risk of a decision count as equal if they differ by this share of
# the losses' size. A bound that exceeds the risk by more is wrong, and is refused.
AGREEMENT_TOLERANCE = 1e-5

# A decision may break a constraint by this share of the constraint's own terms.
FEASIBILITY_TOLERANCE = 1e-6

# The primal and dual feasibility that HiGHS must reach on a scaled linear program. It is 100 times
# below `RELATIVE_TOLERANCE`, so that the solver's errors do not decide when a solve ends.
LP_TOLERANCE = 1e-9

# Rounding the integers of a solution may move a scaled row by this much.
ROUNDING_TOLERANCE = 1e-5

# A relative difference this small is put down to floating-point arithmetic.
FLOAT_NOISE = 1e-12

# A solver's tolerance lets it stop on a slope, and a long slope leads far below its "optimum". So a
# direction counts as level only if it gains less than this share of its terms, as rounding can.
LEAST_SLOPE = 1e-13

# A short sum of products is wrong by no more than this share of its terms.
ROUNDING_ERROR = 2e-15


def integer_bounds(lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the least and the largest integers that count as lying between two bounds."""
    first = np.ceil(lower - FEASIBILITY_TOLERANCE) + 0.0
    return first, np.floor(upper + FEASIBILITY_TOLERANCE)


def loss_unit(losses: Array, weights: Array, reach: float = 0.0) -> float:
    """Return the scale on which the losses differ, which is never 0.

    It is their mean absolute deviation. Where they hardly differ, a small share of their mean
    takes its place, or of `reach`, which is how far a typical change of the decision moves them.
    """
    mean = float(weights @ losses)
    deviation = float(weights @ np.abs(losses - mean))
    return max(deviation, 1e-4 * abs(mean), 1e-3 * float(reach)) or 1.0


def tolerance(value: float, unit: float, relative: float = RELATIVE_TOLERANCE) -> float:
    """Return the distance between a value and its lower bound at which a solve may stop.

    It is relative to `value`, but stays within a factor of 100 of the losses' `unit`. So neither
    a value near 0 nor a large constant in the objective distorts it.
    """
    return relative * min(max(abs(value), 1e-2 * unit), 1e2 * unit)
