"""The built-in problems."""

import numpy as np
from scipy import stats

from riskgap._validation import check_count
from riskgap.problems import Portfolio, TwoStageProblem
from riskgap.sampling import Discrete


def make_newsvendor() -> TwoStageProblem:
    """Return the newsvendor: order x in [0, 10] at a cost of 5, and sell at 15.

    The loss is 5 x - 15 min(x, D), with the demand D uniform on (0, 10). Under `CVaR(alpha)`
    the best order is 20 (1 - alpha) / 3.

    Examples
    --------
    >>> from riskgap.datasets import make_newsvendor
    >>> make_newsvendor().losses([2.0], [1.0, 6.0])
    array([ -5., -20.])
    """
    return TwoStageProblem(
        stats.uniform(0, 10),
        c=[5.0],
        q=[-15.0],
        T=[[-1.0], [0.0]],
        W=[[1.0], [1.0]],
        h=[0.0, 0.0],
        random=[("h", 1)],
        row_sense="<=",
        bounds=(0, 10),
        recourse_bounds=(None, None),
        variable_names=["order"],
    )


def make_apl1p() -> TwoStageProblem:
    """Return APL1P, Infanger's power planning problem, with its 1,280 scenarios.

    Buy at least 1,000 units of each of two generators, whose availability is random. They then
    serve three random demands, and unserved demand costs 10 a unit. A scenario holds the two
    availabilities, then the three demands.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.datasets.make_apl1p()
    >>> round(problem.solve(rg.Expectation(), *problem.support()).value, 2)
    24642.32
    """
    demand = Discrete([900, 1000, 1100, 1200], [0.15, 0.45, 0.25, 0.15])
    availabilities = [
        Discrete([1, 0.9, 0.5, 0.1], [0.2, 0.3, 0.4, 0.1]),
        Discrete([1, 0.9, 0.7, 0.1, 0], [0.1, 0.2, 0.5, 0.1, 0.1]),
    ]
    # The recourse is what generator 1, generator 2 and nobody supply at each demand level.
    capacity_rows = -np.kron(np.eye(2, 3), np.ones(3))
    demand_rows = np.tile(np.eye(3), 3)
    return TwoStageProblem(
        [*availabilities, demand, demand, demand],
        c=[4.0, 2.5],
        q=[4.3, 2, 0.5, 8.7, 4, 1, 10, 10, 10],
        T=np.zeros((5, 2)),
        W=np.vstack([capacity_rows, demand_rows]),
        h=np.zeros(5),
        random=[("T", 0, 0), ("T", 1, 1), ("h", 2), ("h", 3), ("h", 4)],
        bounds=(1000, None),
        variable_names=["x1", "x2"],
    )


def make_gaussian_portfolio(n_assets: int = 5) -> Portfolio:
    """Return a long-only portfolio of assets with normal returns.

    From the first asset to the last, the mean return rises evenly from 2% to 10% and the
    volatility from 8% to 30%. Every correlation is 0.3.

    Examples
    --------
    >>> import riskgap as rg
    >>> problem = rg.datasets.make_gaussian_portfolio()
    >>> round(rg.datasets.true_gap(problem, rg.CVaR(0.95), [0.2] * 5), 3)
    0.075
    """
    d = check_count(n_assets, "n_assets", 2)
    volatilities = np.linspace(0.08, 0.30, d)
    covariance = np.outer(volatilities, volatilities) * (0.3 + 0.7 * np.eye(d))
    return Portfolio(stats.multivariate_normal(np.linspace(0.02, 0.10, d), covariance))
