"""Notice that a solve ran in units too coarse for its result.

HiGHS takes a slope below its tolerance for 0. If a slope that matters is that small in the
master's units, the master's minimum comes out too high and is no lower bound.
"""

import numpy as np

from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import LP_TOLERANCE, RELATIVE_TOLERANCE
from riskgap.solvers.methods.benders._oracle import Oracle
from riskgap.solvers.models._polyhedron import Polyhedron

# By this factor a unit may be off before the solver's errors reach the accuracy of a solve.
_MAX_MISMATCH = RELATIVE_TOLERANCE / LP_TOLERANCE


def oracle_in_better_units(task: Task, oracle: Oracle) -> Oracle | None:
    """Return a new oracle that starts at the best point, or None if the units were good enough."""
    best = oracle.best
    region = None if task.model.scaled else _region_in_larger_units(oracle)
    if region is not None:
        return Oracle(task, region, best.x)
    # A far start has large losses, which made the unit of the losses large.
    loss_size = max(abs(best.value), float(task.weights @ np.abs(best.losses)))
    if oracle.unit <= _MAX_MISMATCH * loss_size:
        return None
    # Losses near 0 may also be large terms that cancel. Their slopes tell, and enter the new unit.
    rescaled = Oracle(task, oracle.region, best.x)
    return rescaled if oracle.unit > _MAX_MISMATCH * rescaled.unit else None


def oracle_in_units_of_best_point(task: Task, oracle: Oracle) -> Oracle:
    """Return a new oracle that starts at the best point, with units as large as its entries."""
    region = oracle.region
    units = np.where(region.integer, 1.0, np.maximum(region.units, np.abs(oracle.best.x)))
    return Oracle(task, region.in_units(units), oracle.best.x)


def _region_in_larger_units(oracle: Oracle) -> Polyhedron | None:
    """Return the region with a larger unit for each variable whose unit hardly moved the losses."""
    region = oracle.region
    adjustable = (oracle.steepest_slopes > 0) & ~region.integer
    units = region.units.copy()
    units[adjustable] = oracle.unit / oracle.steepest_slopes[adjustable]
    units = np.minimum(units, region.upper - region.lower)
    too_small = units > _MAX_MISMATCH * region.units
    return region.in_units(np.where(too_small, units, region.units)) if too_small.any() else None
