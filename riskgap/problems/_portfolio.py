"""A portfolio of assets, with a benchmark and the costs of trading."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from riskgap._typing import Array
from riskgap._validation import check_number, check_scenarios
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems._base import SAAProblem
from riskgap.problems._benchmark import Benchmark, find_benchmark
from riskgap.problems._constraints import linear_region, with_equation, with_unit_variable
from riskgap.problems._decisions import as_decision
from riskgap.problems._linear import LinearLosses
from riskgap.problems._portfolio_units import doubt_about_costs, doubt_about_size, size_of_holding
from riskgap.problems._prices import ENOUGH_ROWS, doubt_about_returns
from riskgap.problems._trading import Trading, read_trading
from riskgap.risk import RiskStatistic
from riskgap.sampling import (
    Discrete,
    Distribution,
    as_distribution,
    as_generator,
    check_assets,
    probability_column,
)
from riskgap.solvers import (
    LinearModel,
    Polyhedron,
    SAASolution,
    SampleModel,
    SolverOptions,
    minimize,
    typical_costs,
)

# The true risk of a solution may exceed the model's by this share of the losses' size.
_COST_TOLERANCE = 1e-5


class Portfolio(LinearLosses):
    """Weights x with the loss -returns @ x, plus a benchmark's return and the costs of trading.

    Arguments with labels are matched to the assets by name. Weights with labels, such as a
    candidate, need to list only the assets that are held.

    Parameters
    ----------
    distribution : law, list of laws, callable, fitted generator, array or data frame
        The law of the returns. The rows of a table are resampled, so a bound then speaks of that
        empirical law only. A data frame's column names become the variables' names.
        Its column of probabilities weighs the rows. Values that look like prices get a warning.
    bounds : pair, list of pairs, or mapping of names to pairs, default=(0, 1)
        The least and the largest weight; None for no limit. Either side of a single pair may be
        a series by asset.
    budget : float or None, default=1
        The sum of the weights. None leaves it free.
    A_ub, b_ub, A_eq, b_eq : array-like, default=None
        Further constraints A_ub x <= b_ub and A_eq x == b_eq.
    constraint_names : list of str, default=None
        What errors call the rows of `A_ub`, then those of `A_eq`. By default, their row labels.
    benchmark : weights, column label or series of returns, default=None
        The loss becomes the amount by which the portfolio trails it. A column that is named here
        is not an asset. A series is matched to a table's rows by date, and becomes the last column
        of the scenarios.
    previous_weights : array-like, mapping, series or 0, default=None
        The portfolio that trading starts from.
    transaction_costs : float, or one for each asset, default=0
        Each scenario's loss grows by the sum of cost * |x - previous_weights|. So state the cost
        for one period of the returns: the fee divided by the number of periods that you will hold.
    max_turnover : float, or one for each asset, default=None
        One number limits the sum of |x - previous_weights| over the assets. A number for each
        asset limits that asset's own change.
    solver, solver_params, time_limit
        See `SAAProblem`.

    Examples
    --------
    >>> import riskgap as rg
    >>> returns = [[0.02, -0.01], [-0.02, 0.01]]
    >>> rg.Portfolio(returns).solve(rg.CVaR(0.5), returns).x.round(4)
    array([0.3333, 0.6667])
    """

    sense = "max"
    # A portfolio that was pickled without these arguments has their defaults.
    A_eq: Any = None
    b_eq: Any = None
    benchmark: Any = None
    previous_weights: Any = None
    transaction_costs: Any = 0.0
    max_turnover: Any = None

    def __init__(
        self,
        distribution: Any,
        *,
        bounds: Any = (0, 1),
        budget: float | None = 1,
        A_ub: Any = None,
        b_ub: Any = None,
        A_eq: Any = None,
        b_eq: Any = None,
        constraint_names: Any = None,
        benchmark: Any = None,
        previous_weights: Any = None,
        transaction_costs: Any = 0.0,
        max_turnover: Any = None,
        solver: str = "auto",
        solver_params: dict[str, Any] | None = None,
        time_limit: float | None = None,
    ) -> None:
        self.distribution = distribution
        self.bounds = bounds
        self.budget = budget
        self.A_ub = A_ub
        self.b_ub = b_ub
        self.A_eq = A_eq
        self.b_eq = b_eq
        self.constraint_names = constraint_names
        self.benchmark = benchmark
        self.previous_weights = previous_weights
        self.transaction_costs = transaction_costs
        self.max_turnover = max_turnover
        self.solver = solver
        self.solver_params = solver_params
        self.time_limit = time_limit

    def losses(self, x: Any, scenarios: Any) -> Array:
        x = self.as_decision(x)
        scenarios = self.as_scenarios(scenarios)
        losses = self._asset_returns(scenarios) @ -x
        if self.benchmark is not None:
            losses += scenarios @ self._benchmark().weights
        trading = self._trading()
        if trading:
            losses += trading.costs @ trading.trades(x)
        return losses

    def subgradients(self, x: Array, scenarios: Array) -> Array:
        slopes = -self._asset_returns(self.as_scenarios(scenarios))
        trading = self._trading()
        if trading:
            slopes += trading.costs * np.sign(self.as_decision(x) - trading.previous)
        return slopes

    def names(self) -> list[str] | None:
        names = super().names()
        if names is None or self.benchmark is None:
            return names
        return [names[column] for column in self._benchmark().assets]

    def as_decision(self, x: Any) -> Array:
        return as_decision(x, self._n_variables(), self.names(), unlisted_are_zero=True)

    def as_scenarios(self, scenarios: Any) -> Array:
        if self.benchmark is None:
            returns = super().as_scenarios(scenarios)
        else:
            benchmark = self._benchmark()
            returns = SAAProblem.as_scenarios(self, benchmark.complete(scenarios))
            returns = check_scenarios(returns, len(benchmark.weights))
        if len(returns) >= ENOUGH_ROWS:
            self._warn_of_prices(returns)
        return returns

    def _benchmark(self) -> Benchmark:
        def find() -> Benchmark:
            law = as_distribution(self.distribution)
            width = law.n_columns or law.sample(2, as_generator(0), "iid").shape[1]
            return find_benchmark(self.benchmark, law, width)

        return self._cached("benchmark", find)

    def _trading(self) -> Trading | None:
        arguments = self.previous_weights, self.transaction_costs, self.max_turnover
        return self._cached(
            "trading", lambda: read_trading(*arguments, self._n_variables(), self.names())
        )

    def _own_law(self) -> Distribution:
        self._cached("checked assets", self._check_assets)
        return super()._own_law() if self.benchmark is None else self._benchmark().law

    def _check_assets(self) -> None:
        """Refuse a column of probabilities that would become an asset."""
        given = self.distribution
        if isinstance(given, pd.DataFrame):
            check_assets(given)
        elif isinstance(given, Discrete) and given.names:
            position = probability_column(pd.DataFrame(given.values, columns=given.names))
            if position is not None:
                raise InputError(
                    f"The column {given.names[position]!r} holds probabilities, and Discrete takes "
                    "every column as an outcome. Pass the data frame itself, or drop that column."
                )

    def _n_variables(self) -> int:
        return super()._n_variables() if self.benchmark is None else len(self._benchmark().assets)

    def _asset_returns(self, scenarios: Array) -> Array:
        return scenarios if self.benchmark is None else scenarios[:, self._benchmark().assets]

    def _region(self, d: int) -> Polyhedron:
        law = self._own_law()
        if isinstance(law, Discrete):
            self._warn_of_prices(law.values)
        region = linear_region(
            d,
            A_ub=self.A_ub,
            b_ub=self.b_ub,
            A_eq=self.A_eq,
            b_eq=self.b_eq,
            bounds=self.bounds,
            variable_names=self.names(),
        )
        n_rows = len(region.row_lower)
        if self.constraint_names is not None and len(self.constraint_names) != n_rows:
            raise InputError(
                f"constraint_names must have {n_rows} names, one for each row of A_ub and then of "
                f"A_eq, got {len(self.constraint_names)}."
            )
        budget = None if self.budget is None else check_number(self.budget, "budget")
        for doubt in filter(None, self._doubts_about_units(budget)):
            warnings.warn(doubt, RiskGapWarning, stacklevel=2)
        return region if budget is None else with_equation(region, np.ones(d), budget)

    def _doubts_about_units(self, budget: float | None) -> Iterator[str | None]:
        trading = self._trading()
        if trading:
            yield doubt_about_size("previous_weights", np.abs(trading.previous).sum(), budget)
            yield doubt_about_costs(trading.costs)
        if self.benchmark is None:
            return
        benchmark = self._benchmark()
        size = np.abs(benchmark.weights).sum()
        is_a_column = len(benchmark.assets) < len(benchmark.weights)
        if is_a_column and isinstance(benchmark.law, Discrete):
            table = benchmark.law.values
            size = size_of_holding(table @ benchmark.weights, self._asset_returns(table))
        yield doubt_about_size("The benchmark", size, budget)

    def _extended_region(self) -> Polyhedron:
        trading = self._trading()
        if not trading:
            return self.feasible_set()
        return self._cached("extended region", lambda: trading.extend(self.feasible_set()))

    def _extended_point(self, x: Array) -> Array:
        trading = self._trading()
        return np.append(x, trading.trades(x)) if trading else x

    def _constraint_name(self, index: int) -> str:
        n_rows = len(self.feasible_set().row_lower)
        trading = self._trading()
        if trading and index >= n_rows:
            return trading.limit_name(index - n_rows, self.names())
        if self.budget is not None and index == n_rows - 1:
            return "'budget'"
        return super()._constraint_name(index)

    def _model(self, scenarios: Array, options: SolverOptions) -> SampleModel:
        """Return a linear model in the weights, then the trades, then a 1 for the benchmark."""
        costs = [-self._asset_returns(scenarios)]
        sizes = [typical_costs(costs[0])]
        region = self._extended_region()
        trading = self._trading()
        if trading:
            costs.append(np.broadcast_to(trading.costs, costs[0].shape))
            sizes.append(sizes[0])  # A trade has the unit of its weight, however cheap it is.
        if self.benchmark is not None:
            costs.append(scenarios @ self._benchmark().weights[:, None])
            sizes.append(typical_costs(costs[-1]))
            region = with_unit_variable(region)
        jacobian = np.hstack(costs) if len(costs) > 1 else costs[0]
        return LinearModel(jacobian, region, np.concatenate(sizes))

    def _minimize(
        self,
        risk: RiskStatistic,
        scenarios: Array,
        weights: Array,
        start: Any,
        options: SolverOptions,
    ) -> SAASolution:
        if start is not None:
            start = self._extended_point(self.as_decision(start))
            if self.benchmark is not None:
                start = np.append(start, 1.0)
        relaxed = minimize(self._model(scenarios, options), risk, weights, start, options)
        x = relaxed.x[: self._n_variables()]
        if not self._trading():
            return replace(relaxed, x=x)

        # The model may overstate the trades, so its bound is valid for any measure. Overstating
        # adds the same cost to every scenario, which raises even a mean plus a variance.
        losses = self.losses(x, scenarios)
        value = risk.value(losses, weights)
        size = max(abs(value), np.abs(losses).max())
        if not risk.monotone and value > relaxed.value + _COST_TOLERANCE * size:
            raise InputError(
                f"{risk!r} can fall when every loss rises by the same amount, so it would reward "
                "paying transaction costs for nothing. Use a monotone measure, or MeanVariance."
            )
        lower_bound = min(relaxed.lower_bound, value)
        return replace(relaxed, x=x, value=value, lower_bound=lower_bound, losses=losses)

    def _warn_of_prices(self, returns: Array) -> None:
        doubt = doubt_about_returns(returns, self._own_law().names)
        if doubt:
            # The cache keeps a problem from repeating the warning for each sample.
            self._cached("warned", lambda: warnings.warn(doubt, RiskGapWarning, stacklevel=2))
