"""The objects that commit 44ce152 pickled: those of `stored`, and the kinds that came after it.

`record.py` runs this on the release. The tests run the `see_` functions on what it pickled.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import user_code_44ce152 as user_code
from scipy import stats
from sklearn.mixture import GaussianMixture

import riskgap as rg

import stored
from stored import DEMANDS, SIZES, assess_own_solution, newsvendor_gap

DAM = Path(__file__).parent / "dam"
POINTS = np.column_stack([np.sin(np.arange(40.0)), np.cos(1.7 * np.arange(40.0))])


def write_inputs():
    """Put the files that the recorded commands read into the current folder."""
    stored.write_inputs()
    shutil.copytree(DAM, "dam")
    Path("larger.json").write_text("[4]")


def traded_portfolio():
    returns = stored.table_portfolio().distribution
    held = pd.Series(1 / returns.shape[1], returns.columns)
    trading = {"previous_weights": held, "transaction_costs": 1e-4, "max_turnover": 0.5}
    return rg.Portfolio(returns, benchmark=held, **trading)


def pyomo_model():
    import pyomo.environ as pyo

    model = pyo.ConcreteModel()
    model.demand = pyo.Param([1, 2], mutable=True)
    model.price = pyo.Param(mutable=True)
    model.now = pyo.Var(bounds=(0, 30))
    model.later = pyo.Var([1, 2], bounds=(0, None))
    model.meet = pyo.Constraint([1, 2], rule=lambda m, i: m.now + m.later[i] >= 2 * m.demand[i] + 1)
    price = pyo.exp(model.price / 4) + model.price**2 / (1 + model.price) + abs(-model.price)
    model.cost = pyo.Objective(expr=3 * model.now + price * (model.later[1] + model.later[2]))
    random = {"demand": stats.uniform(0, 10), "price": [1.0, 2.0]}
    return rg.PyomoProblem.from_model(model, [model.now], random)


def pyomo_list(**options):
    return rg.PyomoProblem(user_code.pyomo_three_yields, **options)


PROBLEMS = stored.PROBLEMS | {
    "traded": traded_portfolio,
    "student": lambda: rg.Portfolio(stats.multivariate_t([0.1, 0.2], [[1, 0.2], [0.2, 2]], df=9)),
    "mixture": lambda: rg.Portfolio(GaussianMixture(2, random_state=0).fit(POINTS)),
    "cvxpy-conic": lambda: rg.ConvexProblem(
        user_code.cvxpy_depot, [stats.expon(0, 2), stats.norm(1, 1)], n_variables=2
    ),
    "pyomo-model": pyomo_model,
    "pyomo-finite": pyomo_list,
    "pyomo-listed": lambda: pyomo_list(scenario_list=["scen2", "scen0", "scen1"]),
}


def inventory(law=(1.0, 4.0, 9.0), tree=None, **options):
    """Buy and keep stock. Prices rise and keeping costs, so that no two decisions tie."""
    rows = {"W": [[1, -1]], "h": [0], "row_sense": "==", "variable_names": ["buy", "keep"]}
    law = None if tree else list(law) if isinstance(law, tuple) else law
    later = [
        rg.Stage(law, q=[price, 0.13], T=[[0, 1]], random=[("h", 0)], **rows)
        for price in (1.7, 3.1)
    ]
    return rg.MultistageProblem([rg.Stage(q=[1, 0.11], **rows), *later], tree=tree, **options)


MULTISTAGE = {
    "small": inventory,
    "cuts": lambda: inventory(solver="cuts"),
    "continuous": lambda: inventory(stats.uniform(0, 10)),
    "sampler": lambda: inventory(user_code.rainfall),
    "tree": lambda: inventory(
        tree=rg.ScenarioTree([[1, 1, 9, 9], [1, 9, 1, 9]], [0.4, 0.1, 0.2, 0.3])
    ),
    "smps": lambda: rg.read_smps(DAM),
}

# The problem of each policy, its measure, and the options of its training.
POLICIES = {
    "sddp-mean": ("cuts", rg.Expectation(), {}),
    "sddp-cvar": ("cuts", rg.CVaR(0.6), {}),
    "sddp-entropic": ("cuts", rg.Entropic(0.1), {}),
    "sddp-spectral": ("cuts", rg.Spectral([0, 0.5, 0.8], [0.3, 0.4, 0.3]), {}),
    "sddp-fixed-start": ("cuts", rg.MeanCVaR(0.6, 0.5), {"first_stage": [3, 3]}),
    "sddp-sampled": ("continuous", rg.MeanCVaR(0.6, 0.5), {"n_branches": 5}),
    "exact-mean": ("small", rg.Expectation(), {}),
    "exact-cvar": ("small", rg.CVaR(0.6), {}),
    "exact-tree": ("tree", rg.Expectile(0.8), {}),
    "exact-smps": ("smps", rg.Expectation(), {}),
    "function": ("small", rg.CVaR(0.6), None),
}


def policy(name):
    problem, risk, options = POLICIES[name]
    if options is None:
        return MULTISTAGE[problem]().check_candidate(user_code.order_up_to_six)
    return MULTISTAGE[problem]().train(risk, random_state=0, **options)


def policy_gap(name, kind=rg.PolicyGap, **options):
    problem, risk, _ = POLICIES[name]
    return kind(MULTISTAGE[problem](), risk, policy(name), random_state=0, **options)


POLICY_ESTIMATORS = {
    "true-tree": lambda: policy_gap("sddp-fixed-start"),
    "sampled-tree": lambda: policy_gap("sddp-sampled", n_branches=5),
    "exact": lambda: policy_gap("function", rg.ExactPolicyGap),
}


def rare_tail_gap():
    return rg.TwoSampleGap(rg.datasets.make_gaussian_portfolio(), rg.CVaR(0.99), [0.2] * 5)


FEW = {"n_replications": 3, **SIZES}
PROCEDURES = stored.PROCEDURES | {
    "auto": lambda: rg.AutoBound(newsvendor_gap(), **FEW),
    "auto-piloted": lambda: rg.AutoBound(newsvendor_gap(), max_samples=200, random_state=0),
    "auto-coherent": lambda: rg.AutoBound(stored.coherent_gap(), n_third=50, **FEW),
    "auto-exact": lambda: rg.AutoBound(stored.PROCEDURES["exact"]().estimator, random_state=0),
    "focused": lambda: rg.MRP(rare_tail_gap(), sampling="sobol-tail", **FEW | {"n_samples": 512}),
    "auto-on-data": lambda: rg.AutoBound(newsvendor_gap(), random_state=0),
    "crossfit-on-data": lambda: rg.CrossFitMRP(newsvendor_gap(), n_replications=3),
    "guarded": lambda: rg.MRP(newsvendor_gap(), guard=True, warm_start=True, **FEW),
    "apl1p": lambda: assess_own_solution(PROBLEMS["apl1p"](), procedure="mrp", warm_start=True),
    "traded": lambda: assess_own_solution(PROBLEMS["traded"](), sampling="iid"),
    "pyomo-model": lambda: assess_own_solution(PROBLEMS["pyomo-model"]()),
    "policy-true-tree": lambda: rg.PolicyMRP(POLICY_ESTIMATORS["true-tree"](), **FEW),
    "policy-sampled-tree": lambda: rg.PolicyMRP(
        POLICY_ESTIMATORS["sampled-tree"](), guard=True, warm_start=True, **FEW
    ),
    "policy-exact": lambda: rg.ExactPolicyBound(POLICY_ESTIMATORS["exact"]()),
    "policy-exact-sddp": lambda: rg.ExactPolicyBound(
        policy_gap("sddp-fixed-start", rg.ExactPolicyGap)
    ),
}


def compare_orders(**options):
    problem, orders = rg.datasets.make_newsvendor(), {"few": [1.0], "some": [3.0], "many": [8.0]}
    return rg.compare(problem, rg.CVaR(0.5), orders, random_state=0, **options)


COMPARISONS = {
    "sampled": lambda: compare_orders(n_samples=30, n_fresh=100, n_replications=3),
    "on-data": lambda: compare_orders(X=DEMANDS),
    "exact": lambda: rg.compare(stored.random_entry_problem(), rg.CVaR(0.5), {3: [3], 5: [5]}),
}


def least_mean(problem):
    return problem.train(rg.Expectation(), tolerance=1e-7, random_state=0).lower_bound


def see_multistage(problem):
    return {
        "names": problem.names(),
        "sample_shape": list(problem.sample(3, random_state=0).shape),
        "optimum": None if problem.samples_tree() else least_mean(problem),
    }


def see_policy(policy, problem, paths):
    return {
        "x": policy.to_series().tolist(),
        "lower_bound": policy.lower_bound,
        "status": policy.status,
        "method": policy.method,
        "history": policy.history.tolist(),
        "sampled": policy.sampled,
        "losses": problem.losses(policy, paths).tolist(),
    }


def see_policy_estimator(estimator, paths):
    estimate = estimator.estimate(paths)
    return {"candidate_term": estimate.candidate_term, "losses": estimate.losses.tolist()}


def see_simulation(simulation):
    table = simulation.to_frame()
    return {
        "paths": simulation.paths.ravel().tolist(),
        "costs": simulation.costs.ravel().tolist(),
        "losses": simulation.losses.tolist(),
        "columns": list(table.columns),
        "decisions": table.to_numpy().ravel().tolist(),
    }


def see_comparison(comparison):
    first, second = comparison.names[:2]
    return {
        "best": comparison.best,
        "ranking": comparison.ranking,
        "risks": comparison.to_frame()["risk"].tolist(),
        "difference": list(comparison.difference(first, second)),
        "excess": list(comparison.excess(first)),
    }
