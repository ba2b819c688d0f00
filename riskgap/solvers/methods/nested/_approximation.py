"""Points in each stage, with a bound on the risk to go from each of them."""

from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.risk import Nested
from riskgap.solvers.methods.nested._hull import HullValuer, on_hull
from riskgap.solvers.methods.nested._rule import InnerRule
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.methods.sddp._stage import by_regime
from riskgap.solvers.models._tree import Branching

# A stage solves about so many pairs of a point and an outcome at a time.
_PAIRS_AT_ONCE = 2**18
# Each stage's solver, and the policy's prices for ties, may err by this share of the values.
_ERROR = 2e-7


class Approximation:
    """Values the `points` of all stages, from the last to the first.

    The first stage has one point, the state that the cuts chose. The last has one without entries.
    Values are in the solvers' unit, and leave out the stages' fixed costs, as cuts do.

    Attributes
    ----------
    values : list of ndarray
        As in `InnerRule`.
    measures : dict
        The measure over the outcomes of each stage after the first.
    """

    def __init__(
        self, cuts: CutRule, branchings: Sequence[Branching], risk: Nested, points: list[Array]
    ) -> None:
        self.cuts = cuts
        self.branchings = branchings
        self.points = points
        self.measures = dict(enumerate(risk.by_stage(len(points) - 1), start=1))
        self.values = [
            np.full((len(own), max(regimes) + 1), np.inf)
            for own, regimes in zip(points, cuts.cuts, strict=True)
        ]
        self.values[-1][:] = 0.0
        for stage in reversed(self.measures):
            self._value_points_before(stage)

    def upper_bound(self) -> float:
        """Return the bound on the nested risk of `rule`, in the user's units."""
        model = self.cuts.model
        first = model.stages[0]
        point = np.append(first.units * self.cuts.first_decision, 1.0)
        cost = first.multiply(point[None], np.zeros((1, 0)))[0, -1]
        to_go = self.values[0].min()
        to_go += _ERROR * len(model.stages) * max(abs(to_go), 1.0)
        return float(cost + model.cost_unit * to_go + sum(each.offset for each in model.stages[1:]))

    def rule(self) -> InnerRule:
        """Return the policy that decides by these points."""
        ranges = [np.array([own.values.min(0), own.values.max(0)]) for own in self.branchings]
        return InnerRule.beside(self.cuts, self.points, self.values, ranges)

    def optima(self, stage: int, states: Array, observed: Array) -> Array:
        """Return a bound on the cost and the risk to go of a stage, at each pair."""

        def solve(regime: int, rows: Array) -> tuple[Array]:
            values = self.values[stage][:, regime]
            least = values.min()
            if np.isinf(least):
                return (np.full(len(rows), np.inf),)
            hull = on_hull(self.cuts.layouts[stage], self.points[stage], values)
            valuer = HullValuer(hull, {}, self.cuts.params, self.cuts.n_jobs)
            return (least + valuer.values(states[rows], observed[rows]),)

        return by_regime(solve, self.cuts.model.regimes(observed))[0]

    def _value_points_before(self, stage: int) -> None:
        points, branching = self.points[stage - 1], self.branchings[stage]
        unit = self.cuts.model.cost_unit
        parts = np.array_split(points, 1 + len(points) * len(branching.values) // _PAIRS_AT_ONCE)
        optima = [
            self.optima(stage, *all_pairs(part, branching.values)) for part in parts if len(part)
        ]
        table = np.concatenate(optima).reshape(len(points), -1)
        for regime in self.cuts.cuts[stage - 1]:
            chances = branching.probabilities[regime]
            risk_of = self.measures[stage].evaluator(chances[chances > 0])
            own = table[:, chances > 0]
            is_known = np.isfinite(own).all(axis=1)
            risks = [risk_of(unit * row)[0] / unit for row in own[is_known]]
            self.values[stage - 1][is_known, regime] = risks


def all_pairs(states: Array, outcomes: Array) -> tuple[Array, Array]:
    """Return two tables that pair each state in turn with every outcome."""
    return states.repeat(len(outcomes), axis=0), np.tile(outcomes, (len(states), 1))
