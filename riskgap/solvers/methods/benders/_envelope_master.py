"""The master with a cut for each scenario, for a large sample under a mixture of a few CVaRs.

The mean of the modelled losses is a weighted sum of upper envelopes, each of one scenario's cuts.
A CVaR is the least u + mean(max(loss - u, 0)) / (1 - level), so it is such a sum too, in the
decision and the threshold u. A constraint is the envelope of 0 and its violation, weighed heavily.

A compiled search finds the minimum, and proves nothing. The bound comes from HiGHS, which gets only
the pieces that the search ends with. Leaving out pieces can only lower the minimum, and most
envelopes keep a single one, so that program is small. If the search fails, HiGHS gets all pieces.
"""

import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from riskgap._typing import Array
from riskgap.solvers._budget import add_work
from riskgap.solvers._tolerances import LP_TOLERANCE
from riskgap.solvers.lp._duals import constraint_matrix
from riskgap.solvers.lp._highs import LinearProgram
from riskgap.solvers.lp._slopes import FlatValleyError
from riskgap.solvers.methods._epigraph import Mixture
from riskgap.solvers.methods.benders._master import Master, Point
from riskgap.solvers.models._base import Tangents
from riskgap.solvers.models._polyhedron import Polyhedron
from riskgap.solvers.simplex._envelopes import AT_MINIMUM, ENDLESS, Envelopes, Vertex
from riskgap.solvers.simplex._search import find_minimum

_CONSTRAINT_WEIGHT = 1e5
# Costs of 1 / n would come too close to the tolerance of HiGHS.
_OBJECTIVE_SCALE = 1024.0
# The work of arranging the cuts for a solve.
_WORK_PER_SOLVE = 4e-4
_WORK_PER_SLOPE = 1.2e-8


class EnvelopeMaster(Master):
    """Minimises the risk of the highest cut of each scenario, in (loss - `origin`) / `unit`.

    Its variables are the scaled decision and then the thresholds. Its own `lp` holds only the
    constraints and the feasibility cuts.
    """

    has_scenario_cuts = True

    def __init__(
        self,
        region: Polyhedron,
        params: Mapping[str, Any],
        origin: float,
        unit: float,
        mixture: Mixture,
        weights: Array,
    ) -> None:
        super().__init__(region, params)
        self._params = params
        self._origin = origin
        self._unit = unit
        self._mixture = mixture
        self._weights = weights
        # The cuts, in the order of their scenarios.
        self._scenarios = np.zeros(0, dtype=np.int64)
        self._slopes = np.zeros((0, len(self._units)))
        self._intercepts = np.zeros(0)
        # The search starts at the best decision so far, with the last thresholds.
        self._start = np.zeros(len(self._units) + len(mixture.levels))
        self._least_risk = math.inf
        self._risk: Envelopes
        self._vertex: Vertex | None = None
        self._minimum = -math.inf
        self._trusts_search = True

    def add_optimality_cuts(self, point: Point, which: Array | None, tangents: Tangents) -> None:
        if which is None:
            which = np.arange(len(point.losses))
        x = point.x / self._units
        if point.value < self._least_risk:
            self._least_risk = point.value
            self._start[: len(x)] = x
        # A scenario whose loss the model already has right needs no cut.
        heights = (tangents.values - self._origin) / self._unit
        is_new = heights > self._modelled_losses(x)[1][which] + LP_TOLERANCE / 10
        slopes = tangents.slopes[is_new] * (self._units / self._unit)
        self._scenarios = np.append(self._scenarios, which[is_new])
        self._slopes = np.vstack([self._slopes, slopes])
        self._intercepts = np.append(self._intercepts, heights[is_new] - slopes @ x)
        self._idle_counts = np.append(self._idle_counts, np.zeros(len(slopes)))
        self._keep_cuts(self._scenarios.argsort(kind="stable"))

    def solve(self, lower: Array, upper: Array, accuracy: float) -> tuple[str, Array]:
        box = np.array([lower, upper]) / self._units
        self._risk = self._risk_envelopes()
        add_work(_WORK_PER_SOLVE + _WORK_PER_SLOPE * self._risk.slopes.size)
        status, self._vertex = self._search(box) if self._trusts_search else ("failed", None)
        self._trusts_search = True
        if status == "unbounded":
            return status, np.zeros(0)
        if self._vertex is not None:
            self._solution = self._vertex.point
            self._minimum = self._risk.value(self._solution)
        else:
            status, lp = self._solve_in_highs(np.arange(len(self._risk.intercepts)), box)
            if status != "optimal":
                return status, np.zeros(0)
            self._solution = lp.values()[: len(self._start)]
            self._minimum = lp.lower_bound() / _OBJECTIVE_SCALE
        self._start[len(lower) :] = self._solution[len(lower) :]
        return "optimal", np.clip(self._solution[: len(lower)] * self._units, lower, upper)

    def minimum(self) -> float:
        return self._origin + self._unit * self._minimum

    def lower_bound(self) -> float:
        if self._vertex is None:
            return self.minimum()
        pieces = self._vertex.held_pieces()
        bounds = np.array([self._region.lower, self._region.upper]) / self._units
        bound = -math.inf
        with suppress(FlatValleyError):  # The search takes a very gentle slope for level.
            status, lp = self._solve_in_highs(pieces[pieces < len(self._risk.intercepts)], bounds)
            if status == "optimal":
                bound = lp.lower_bound() / _OBJECTIVE_SCALE
        # If the search stopped short of the minimum, it must not choose the next decision too.
        self._trusts_search = bound >= self._minimum - LP_TOLERANCE
        return self._origin + self._unit * bound

    def drop_idle_cuts(self) -> None:
        heights, modelled = self._modelled_losses(self._solution[: len(self._units)])
        is_slack = heights < modelled[self._scenarios] - LP_TOLERANCE
        self._idle_counts = (self._idle_counts + 1) * is_slack
        self._keep_cuts(np.flatnonzero(self._idle_counts < self._patience))

    def _modelled_losses(self, x: Array) -> tuple[Array, Array]:
        """Return the height of each cut at a scaled decision, and the highest of each scenario."""
        heights = self._intercepts + self._slopes @ x
        highest = np.full(len(self._weights), -np.inf)
        np.maximum.at(highest, self._scenarios, heights)
        return heights, highest

    def _keep_cuts(self, which: Array) -> None:
        self._scenarios = self._scenarios[which]
        self._slopes = self._slopes.take(which, axis=0)
        self._intercepts = self._intercepts[which]
        self._idle_counts = self._idle_counts[which]

    def _risk_envelopes(self) -> Envelopes:
        """Return the modelled risk. Scenarios without a cut are left out, which lowers a CVaR."""
        mean_share, levels, shares = self._mixture
        n_cuts, d = self._slopes.shape
        starts = np.flatnonzero(np.diff(self._scenarios, prepend=-1))
        weights = self._weights[self._scenarios[starts]]
        slopes = np.vstack([self._slopes.T, np.zeros((len(levels), n_cuts))])
        costs = np.append(np.zeros(d), shares)
        parts = []
        if mean_share:
            all_starts = np.append(starts, n_cuts)
            parts.append(
                Envelopes(costs, slopes, self._intercepts, all_starts, mean_share * weights)
            )
        for j, (level, share) in enumerate(zip(levels, shares, strict=True)):
            excesses = slopes.copy()
            excesses[d + j] = -1.0
            tail_weights = share * weights / (1 - level)
            parts.append(_above_zero(costs, excesses, self._intercepts, starts, tail_weights))
        return _joined(parts)

    def _search(self, box: Array) -> tuple[str, Vertex | None]:
        """Return the verdict of the compiled search, and the vertex if that is "optimal"."""
        model = self.lp.highs.getLp()
        d = len(self._units)
        rows = np.zeros((model.num_row_ + d, len(self._start)))
        rows[:, :d] = np.vstack([constraint_matrix(model).toarray(), np.eye(d)])
        lower, upper = np.hstack([[model.row_lower_, model.row_upper_], box])
        slopes, intercepts = np.vstack([-rows, rows]).T, np.append(lower, -upper)
        is_finite = np.isfinite(intercepts)
        slopes, intercepts = slopes[:, is_finite], intercepts[is_finite]
        weights = np.full(len(intercepts), _CONSTRAINT_WEIGHT)
        costs = np.zeros(len(self._start))
        penalties = _above_zero(costs, slopes, intercepts, np.arange(len(weights)), weights)

        start = self._start.copy()
        start[:d] = np.clip(start[:d], *box)
        envelopes = _joined([self._risk, penalties])
        status, vertex = find_minimum(envelopes, start)
        if status == AT_MINIMUM and (intercepts + vertex.point @ slopes <= LP_TOLERANCE).all():
            return "optimal", vertex
        # A constraint holds where its key is its first piece, which is 0.
        is_met = (vertex.keys == envelopes.starts[:-1])[len(self._risk.weights) :]
        return "unbounded" if status == ENDLESS and is_met.all() else "failed", None

    def _solve_in_highs(self, pieces: Array, box: Array) -> tuple[str, LinearProgram]:
        """Minimise the risk with only these pieces, of which each envelope has at least one."""
        costs, slopes, intercepts, starts, weights = self._risk
        envelopes = starts.searchsorted(pieces, side="right") - 1
        is_alone = np.bincount(envelopes)[envelopes] == 1
        alone, alone_weights = pieces[is_alone], weights[envelopes[is_alone]]
        kinked, places = np.unique(envelopes[~is_alone], return_inverse=True)
        pieces = pieces[~is_alone]

        lp = LinearProgram(self._params)
        lp.least_slope *= _OBJECTIVE_SCALE
        free = np.full(len(self._mixture.levels), np.inf)
        linear_costs = _OBJECTIVE_SCALE * (costs + slopes[:, alone] @ alone_weights)
        lp.add_columns(linear_costs, np.append(box[0], -free), np.append(box[1], free))
        lp.add_columns(_OBJECTIVE_SCALE * weights[kinked], -np.inf, np.inf)
        lp.add_columns(_OBJECTIVE_SCALE * intercepts[alone] @ alone_weights, 1.0, 1.0)
        model = self.lp.highs.getLp()
        _add_rows(lp, constraint_matrix(model), model.row_lower_, model.row_upper_)
        entries = (np.ones(len(pieces)), (np.arange(len(pieces)), places))
        heights = sparse.coo_array(entries, shape=(len(pieces), len(kinked)))
        rows = sparse.hstack([sparse.coo_array(-slopes[:, pieces].T), heights])
        _add_rows(lp, rows, intercepts[pieces], np.full(len(pieces), np.inf))
        return lp.solve(), lp


def _add_rows(lp: LinearProgram, matrix: Any, lower: Any, upper: Any) -> None:
    rows = matrix.tocsr()
    lp.add_sparse_rows(rows.indptr[:-1], rows.indices, rows.data, lower, upper)


def _above_zero(
    costs: Array, slopes: Array, intercepts: Array, starts: Array, weights: Array
) -> Envelopes:
    """Return the envelopes that begin at `starts`, each with one more piece that is 0."""
    new_starts = np.append(starts, len(intercepts)) + np.arange(len(starts) + 1)
    slopes = np.insert(slopes, starts, 0.0, axis=1)
    return Envelopes(costs, slopes, np.insert(intercepts, starts, 0.0), new_starts, weights)


def _joined(parts: list[Envelopes]) -> Envelopes:
    """Return the envelopes of all parts, with the costs of the first."""
    sizes = np.concatenate([np.diff(part.starts) for part in parts])
    return Envelopes(
        costs=parts[0].costs,
        slopes=np.ascontiguousarray(np.hstack([part.slopes for part in parts])),
        intercepts=np.concatenate([part.intercepts for part in parts]),
        starts=np.append(0, sizes.cumsum()),
        weights=np.concatenate([part.weights for part in parts]),
    )
