"""Notice that a solve ran in units too coarse for its result.

HiGHS takes a slope below its tolerance for 0. If a slope that matters is that small in the
master's units, the master's minimum comes out too high and is no lower bound. The checks here use
the slopes and the losses that the solve met, so they hold however the units were chosen.

There are two kinds of unit. `region.units` has one for each variable of the decision, and
`oracle.unit` is that of the losses.
"""

import numpy as np

from riskgap.solvers._task import Task
from riskgap.solvers._tolerances import AGREEMENT_TOLERANCE, LP_TOLERANCE, RELATIVE_TOLERANCE
from riskgap.solvers.methods.benders._oracle import Oracle
from riskgap.solvers.models._base import SampleModel
from riskgap.solvers.models._polyhedron import Polyhedron

# By this factor a unit may be off before the solver's errors reach the accuracy of a solve.
_MAX_MISMATCH = RELATIVE_TOLERANCE / LP_TOLERANCE
# Units that were chosen from a model's numbers suit its constraints, and some of its many variables
# always cost little. They are given up only where the errors could pass for a disagreement.
_MAX_SCALED_MISMATCH = AGREEMENT_TOLERANCE / LP_TOLERANCE


def oracle_in_better_units(task: Task, oracle: Oracle) -> Oracle | None:
    """Return a new oracle that starts at the best point, or None if the units were good enough."""
    best = oracle.best
    region = _region_in_larger_units(task.model, oracle)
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


def _region_in_larger_units(model: SampleModel, oracle: Oracle) -> Polyhedron | None:
    """Return the region with a larger unit for each variable whose unit hardly moved the losses."""
    region = oracle.region
    # Beside a model's known costs, a slope this small is what is left of terms that cancel.
    noise = RELATIVE_TOLERANCE * model.cost_unit / region.units if model.scaled else 0.0
    adjustable = (oracle.steepest_slopes > noise) & ~region.integer
    units = region.units.copy()
    units[adjustable] = oracle.unit / oracle.steepest_slopes[adjustable]
    units = np.minimum(units, region.upper - region.lower)
    mismatches = units / region.units
    if mismatches.max() <= (_MAX_SCALED_MISMATCH if model.scaled else _MAX_MISMATCH):
        return None
    return region.in_units(np.where(mismatches > _MAX_MISMATCH, units, region.units))
