"""The control variate of a trained policy.

Let V_t(s, xi) be what the integrand of the total cost is expected to be, by the cuts of stage t,
once that stage has observed xi in the state s. A path's *control* is the sum over t of V_t at the
outcome that came, less the mean of V_t over all outcomes. Each term has the mean 0, however poor
the cuts are. With perfect cuts, the integrand less the control is the same on every path.

The mean over a stage with many outcomes is that of fresh draws, which may miss a costly one that
the law lists. The control would then take its cost out of the paths that hold it on purpose, and
put nothing back. So there V_t is clipped to what further draws show to be usual.
"""

from functools import partial
from typing import Any, NamedTuple, Protocol

import numpy as np

from riskgap._typing import Array
from riskgap.risk import RiskStatistic
from riskgap.solvers.methods.sddp._objective import identity_of, sddp_takes, thresholds_of
from riskgap.solvers.methods.sddp._rule import CutRule
from riskgap.solvers.models._multistage import MultistageModel
from riskgap.solvers.models._tree import Tree
from riskgap.solvers.multistage._rules import follow

# One call of the solver returns about this many numbers.
_NUMBERS_PER_CALL = 2_000_000
# An entropic integrand can overflow. Any function of the state and the outcome makes a control.
_LARGEST_VALUE = 1e150
# So many further draws for each path show the usual values, which are widened by this many times
# the largest spread on any path.
_PILOT_DRAWS = 4
_SPREADS_BEYOND_USUAL = 2.0


class Laws(Protocol):
    """The law of the stages, as far as the control variate needs it."""

    @property
    def transitions(self) -> list[Array]:
        """For each stage, the chance of each regime, in a row for each regime before it."""

    def inner(
        self, stage: int, regime: int, n_paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return k outcomes of a regime, and their probabilities.

        They are all that it has, of shape (k, width), or fresh draws for each path, of shape
        (n_paths, k, width).
        """

    def may_miss_listed(self, stage: int) -> bool:
        """Return whether `inner` may lack an outcome that a law of this stage lists."""


def controls(
    rule: CutRule,
    model: MultistageModel,
    laws: Laws,
    paths: Array,
    risk: RiskStatistic,
    statistic: Any,
    rng: np.random.Generator,
) -> Array:
    """Return the control of each path. The `model` and its `laws` need not be the rule's own."""
    tree = Tree.of(paths, model.widths)
    total = np.zeros(len(paths))
    [pilot_rng] = rng.spawn(1)
    identity = rule.layouts[0].objective.identity
    is_own = sddp_takes(risk) and identity == identity_of(risk, len(model.stages))
    # What each node's path is sure to cost: its stages so far, and the fixed costs of the others.
    sure = np.array([sum(stage.offset for stage in rule.model.stages)])
    for index, step in zip(range(1, len(tree.nodes)), follow(model, rule, tree), strict=False):
        before = index - 1
        sure = sure[tree.parents[before]] + step.costs - rule.model.stages[before].offset
        forecast = _Forecast(rule, index, step.memory, sure, risk, statistic, is_own)
        parents = tree.nodes[before]
        chances = laws.transitions[index][model.regimes(tree.observed[before])][parents]
        low, high = np.full(len(paths), -np.inf), np.full(len(paths), np.inf)
        if laws.may_miss_listed(index):
            pilot = _inner_tables(laws, index, chances, pilot_rng)
            low, high = _usual_range(forecast, parents, pilot)

        came = forecast.at(tree.parents[index], tree.observed[index])[tree.nodes[index]]
        total += came.clip(low, high)
        for rows, chance, observed, probabilities in _inner_tables(laws, index, chances, rng):
            values = forecast.table(parents[rows], observed)
            total[rows] -= chance * (values.clip(low[rows, None], high[rows, None]) @ probabilities)
    return total


class _InnerTable(NamedTuple):
    """The paths that may enter one regime, their chances of it, and what `Laws.inner` gives."""

    rows: Array
    chances: Array
    observed: Array
    probabilities: Array


def _inner_tables(
    laws: Laws, stage: int, chances: Array, rng: np.random.Generator
) -> list[_InnerTable]:
    tables = []
    for regime in np.flatnonzero(chances.any(axis=0)).tolist():
        rows = np.flatnonzero(chances[:, regime])
        outcomes = laws.inner(stage, regime, len(rows), rng)
        tables.append(_InnerTable(rows, chances[rows, regime], *outcomes))
    return tables


def _usual_range(
    forecast: "_Forecast", parents: Array, pilot: list[_InnerTable]
) -> tuple[Array, Array]:
    """Return limits on V_t for each path."""
    least, most = np.full(len(parents), np.inf), np.full(len(parents), -np.inf)
    for rows, _, observed, probabilities in pilot:
        # Each path takes a few evenly spaced places of its table, and the next path the next ones.
        size = len(probabilities)
        paths = np.arange(len(rows))[:, None]
        places = (paths + np.arange(_PILOT_DRAWS) * size // _PILOT_DRAWS) % size
        few = observed[places] if observed.ndim == 2 else observed[paths, places]
        values = forecast.table(parents[rows], few)
        least[rows] = np.minimum(least[rows], values.min(axis=1))
        most[rows] = np.maximum(most[rows], values.max(axis=1))
    reach = _SPREADS_BEYOND_USUAL * (most - least).max()
    return least - reach, most + reach


class _Forecast:
    """V_t, after the nodes of the stage before, which left `states` and are `sure` of some cost.

    Cuts for the measure itself, which `is_own`, give its integrand's mean. For another measure,
    the integrand is taken at the mean total.
    """

    def __init__(
        self,
        rule: CutRule,
        stage: int,
        states: Array,
        sure: Array,
        risk: RiskStatistic,
        statistic: Any,
        is_own: bool,
    ) -> None:
        layout = rule.layouts[stage]
        self._unit = rule.model.cost_unit
        self._sure = sure
        self._risk = risk
        self._statistic = statistic
        self._states = states[:, : len(layout.stage.state_columns)]
        self._choose = partial(rule.choose, stage, on_mean=not is_own)
        self._n_variables = layout.stage.n_variables
        self._has_overruns = is_own and layout.objective.n_levels > 0
        if self._has_overruns:
            # The policy keeps to its own thresholds, but it is scored with those of the statistic.
            overruns = (sure[:, None] - thresholds_of(risk, statistic)) / self._unit
            self._states = np.hstack([self._states, overruns])

    def at(self, parents: Array, observed: Array) -> Array:
        """Return V_t for each pair of a node and an outcome, but for a term of that node alone."""
        values = self._choose(self._states[parents], observed).values
        if self._has_overruns:
            return self._unit * values
        with np.errstate(over="ignore"):
            totals = self._sure[parents] + self._unit * values
            return np.minimum(self._risk.integrand(totals, self._statistic), _LARGEST_VALUE)

    def table(self, parents: Array, observed: Array) -> Array:
        """Return a row of `at` for each node, over one table of outcomes or over its own."""
        if observed.ndim == 3:
            return self._over_own_tables(parents, observed)
        nodes, places = np.unique(parents, return_inverse=True)
        # Outcomes of similar value tend to share a basis. The costliest node tells them apart best.
        costliest = nodes[self._sure[nodes].argmax()]
        order = self.at(np.full(len(observed), costliest), observed).argsort()
        tables = np.broadcast_to(observed[order], (len(nodes), *observed.shape))
        return self._over_own_tables(nodes, tables)[places[:, None], order.argsort()]

    def _over_own_tables(self, parents: Array, observed: Array) -> Array:
        n_nodes, n_outcomes, width = observed.shape
        size = max(_NUMBERS_PER_CALL // (n_outcomes * self._n_variables), 1)
        values = []
        for first in range(0, n_nodes, size):
            repeated = parents[first : first + size].repeat(n_outcomes)
            outcomes = observed[first : first + size].reshape(len(repeated), width)
            values.append(self.at(repeated, outcomes))
        return np.concatenate(values).reshape(n_nodes, n_outcomes)
