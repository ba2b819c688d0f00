"""Estimate a candidate's risk and gap by cross-validation, and search over candidates."""

from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline

import riskgap as rg

problem, risk = rg.datasets.make_newsvendor(), rg.CVaR(0.9)
scenarios = problem.sample(5000, random_state=0)

# Each fold fits the statistic on the other folds, so its score is biased high.
pipeline = make_pipeline(rg.LossTransformer(problem, [2.0]), risk)
print("Risk:", cross_val_score(pipeline, scenarios).mean().round(2))
print("Gap:", cross_val_score(rg.TwoSampleGap(problem, risk, [2.0]), scenarios).mean().round(2))

# A score is a cost, and a search maximises: hence neg_score.
grid = {"losstransformer__candidate": [[0.2], [0.7], [2.0]]}
print(GridSearchCV(pipeline, grid, scoring=rg.neg_score).fit(scenarios).best_params_)
