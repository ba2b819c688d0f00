"""Refit a portfolio every four years, and bound its gap on the four years that follow.

It needs skfolio, which the extra "peers" installs, and uses the stock prices that come with it.
Each bound speaks of the law behind its own four years, if that law did not change within them.
"""

from skfolio import RiskMeasure
from skfolio.datasets import load_sp500_dataset
from skfolio.optimization import MeanRisk
from skfolio.preprocessing import prices_to_returns
from sklearn.model_selection import TimeSeriesSplit

import riskgap as rg

LEVEL = 0.95
FOUR_YEARS = 1008  # Trading days. Five batches need 1,000 of them for a tail of 5%.

returns = prices_to_returns(load_sp500_dataset())
risk = rg.CVaR(LEVEL)
model = MeanRisk(risk_measure=RiskMeasure.CVAR, cvar_beta=LEVEL)
splits = TimeSeriesSplit(n_splits=3, test_size=FOUR_YEARS, max_train_size=FOUR_YEARS)

for train, test in splits.split(returns):
    before = returns.iloc[train]
    after = returns.iloc[test]
    weights = model.fit(before).weights_
    problem = rg.Portfolio(before)

    print(f"{after.index[0]:%Y-%m-%d} to {after.index[-1]:%Y-%m-%d}")
    print(" ", rg.assess(problem, risk, weights, X=after))
    equal = [1 / len(weights)] * len(weights)
    result = rg.compare(problem, risk, {"fitted": weights, "equal": equal}, X=after)
    low, high = result.difference("fitted", "equal")
    print(f"  Its CVaR less that of equal weights is between {low:.4f} and {high:.4f}.")
