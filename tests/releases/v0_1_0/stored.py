"""The objects that release 0.1.0 pickled, and what can be seen of each through its public API.

`record.py` runs this on the release. The tests run the `see_` functions on what it pickled.
"""

import shutil
from pathlib import Path

import numpy as np
from scipy import stats

import riskgap as rg

import user_code

DATA = Path(__file__).parent / "examples" / "data"
LOSSES = 10 * np.sin(np.arange(30.0))
OTHER_LOSSES = 8 * np.cos(np.arange(20.0))
DEMANDS = (np.arange(120.0) * 0.618 % 1 * 10)[:, None]
SIZES = {"n_samples": 30, "n_fresh": 100, "random_state": 0}

INTERVAL_FIELDS = [
    "low",
    "high",
    "estimate",
    "standard_error",
    "confidence_level",
    "candidate_risk",
    "procedure",
    "sampling",
    "n_samples",
    "n_fresh",
    "n_replications",
    "relative",
]


def write_inputs():
    """Put the files that the recorded commands read into the current folder."""
    shutil.copytree(DATA, ".", dirs_exist_ok=True)
    Path("order.json").write_text("[2]")
    returns = rg.read_table("prices.csv").distribution
    returns.iloc[:40].to_excel("returns.xlsx", sheet_name="Daily")


def newsvendor_gap(kind=rg.TwoSampleGap, risk=None):
    return kind(rg.datasets.make_newsvendor(), risk or rg.CVaR(0.5), [2.0])


def coherent_gap():
    return newsvendor_gap(rg.ThreeSampleGap, rg.Expectile(0.8))


def table_portfolio():
    return rg.Portfolio(rg.read_table(DATA / "prices.csv").distribution.iloc[:40], bounds=(0, 0.6))


def random_entry_problem():
    return rg.TwoStageProblem(
        rg.Discrete([1.0, 2.0, 4.0], [0.5, 0.3, 0.2]),
        c=[1.0],
        q=[3.0],
        T=[[1.0]],
        W=[[1.0]],
        h=[0.0],
        random=[rg.RandomEntry("h", (0,), 0, factor=2.0, shift=1.0)],
        bounds=(0, 20),
        integrality=[1],
    )


def assess_own_solution(problem, **options):
    risk = rg.CVaR(0.5)
    candidate = problem.solve(risk, problem.sample(4, random_state=1)).x
    return rg.make_procedure(problem, risk, candidate, n_replications=2, **SIZES | options)


PROBLEMS = {
    "newsvendor": rg.datasets.make_newsvendor,
    "apl1p": rg.datasets.make_apl1p,
    "gaussian": rg.datasets.make_gaussian_portfolio,
    "smps": lambda: rg.read_smps(DATA / "bakery"),
    "table": table_portfolio,
    "random-entry": random_entry_problem,
    "linear": lambda: rg.LinearProblem(
        [stats.norm(1, 1), stats.expon()], A_eq=[[1, 1]], b_eq=[1], sense="max"
    ),
    "cvxpy": lambda: rg.ConvexProblem(user_code.cvxpy_newsvendor, [2.0, 4.0, 9.0], n_variables=1),
    "pyomo": lambda: rg.PyomoProblem(user_code.pyomo_newsvendor, price=12),
    "finite": lambda: rg.FiniteProblem(user_code.staffing_cost, user_code.calls, range(4, 12)),
    "own": lambda: user_code.Tracking(stats.uniform(0, 10)),
}

MEASURES = {
    "expectation": rg.Expectation,
    "cvar": lambda: rg.CVaR(0.8),
    "entropic": lambda: rg.Entropic(0.1),
    "quadrangle": lambda: rg.Quadrangle(user_code.regret),
    "mean-variance": lambda: rg.MeanVariance(0.5),
    "mean-cvar": lambda: rg.MeanCVaR(0.8, 0.3),
    "spectral": lambda: rg.Spectral([0, 0.5], [0.4, 0.6]),
    "continuous-spectral": lambda: rg.ContinuousSpectral(user_code.spectrum),
    "exponential-spectral": lambda: rg.ExponentialSpectral(3.0),
    "power-spectral": lambda: rg.PowerSpectral(3.0),
    "evar": lambda: rg.EVaR(0.5),
    "max-spectral": lambda: rg.MaxSpectral([rg.CVaR(0.5), rg.MeanCVaR(0.9, 0.5)]),
    "polyhedral": lambda: rg.PolyhedralCoherent([0, 0.5, 0.9], A_ub=[[0, 0, 1]], b_ub=[0.3]),
    "mean-semideviation": lambda: rg.MeanSemideviation(0.5),
    "expectile": lambda: rg.Expectile(0.8),
    "own": user_code.Exponential,
}

ESTIMATORS = {
    "two-sample": newsvendor_gap,
    "three-sample": coherent_gap,
    "plug-in": lambda: newsvendor_gap(rg.PlugInGap),
}

PROCEDURES = {
    "mrp": lambda: rg.MRP(newsvendor_gap(), n_replications=3, **SIZES),
    "mrp-lhs": lambda: rg.MRP(newsvendor_gap(), n_replications=3, sampling="lhs", **SIZES),
    "mrp-sobol": lambda: rg.MRP(newsvendor_gap(), n_replications=3, sampling="sobol", **SIZES),
    "mrp-on-data": lambda: rg.MRP(newsvendor_gap(), n_replications=3, random_state=0),
    "srp": lambda: rg.SRP(newsvendor_gap(), **SIZES),
    "2rp-averaged": lambda: rg.TwoRP(newsvendor_gap(), **SIZES),
    "2rp-independent": lambda: rg.TwoRP(newsvendor_gap(), variant="independent", **SIZES),
    "three-sample": lambda: rg.ThreeSampleMRP(
        coherent_gap(), n_replications=3, n_third=50, **SIZES
    ),
    "bagging-on-data": lambda: rg.Bagging(newsvendor_gap(), n_samples=9, n_bags=20, random_state=0),
    "exact": lambda: rg.ExactBound(rg.TwoSampleGap(random_entry_problem(), rg.CVaR(0.5), [3])),
    "own": lambda: user_code.FourBatches(newsvendor_gap(risk=user_code.Exponential()), **SIZES),
    "own-constructor": lambda: user_code.Batches(newsvendor_gap(), **SIZES),
    "smps": lambda: assess_own_solution(PROBLEMS["smps"](), sampling="iid"),
    "table": lambda: assess_own_solution(PROBLEMS["table"](), sampling="iid"),
    "finite": lambda: assess_own_solution(PROBLEMS["finite"]()),
    "cvxpy": lambda: assess_own_solution(PROBLEMS["cvxpy"](), sampling="iid"),
    "pyomo": lambda: assess_own_solution(PROBLEMS["pyomo"](), n_samples=8, n_fresh=8),
}


def fit(name, procedure):
    return procedure.fit(DEMANDS if name.endswith("-on-data") else None)


def search():
    sizes = {"initial_samples": 20, "max_samples": 40, "n_replications": 3, "n_fresh": 100}
    problem = rg.datasets.make_newsvendor()
    return rg.SequentialSAA(problem, rg.CVaR(0.5), tolerance=1e-4, random_state=0, **sizes)


def see_interval(interval):
    return {field: getattr(interval, field) for field in INTERVAL_FIELDS}


def see_solution(solution):
    return {
        "x": solution.to_series().to_dict(),
        "value": solution.value,
        "lower_bound": solution.lower_bound,
        "status": solution.status,
        "losses": solution.losses.tolist(),
    }


def see_problem(problem, scenarios, x):
    scenarios = np.array(scenarios)
    return {
        "names": problem.names(),
        "sense": problem.sense,
        "sample_shape": list(problem.sample(3, random_state=0).shape),
        "losses": problem.losses(x, scenarios).tolist(),
        "optimum": problem.solve(rg.CVaR(0.5), scenarios).value,
    }


def see_measure(measure):
    return {"risk": float(measure.risk_), "score": measure.score(OTHER_LOSSES)}


def see_estimator(estimator):
    return {"gap": estimator.score(DEMANDS[:20]), "risk": estimator.estimate(DEMANDS).optimal_term}


def see_procedure(procedure):
    return {
        "interval_": see_interval(procedure.interval_),
        "at_99": see_interval(procedure.interval(0.99)),
        "gaps": procedure.gaps_.tolist(),
        "candidate_risk_limits": list(procedure.candidate_risk_limits()),
        "optimal_value_limits": list(procedure.optimal_value_limits(0.9)),
        "notes": [str(warning) for warning in procedure.warnings_],
    }


def see_search(search):
    return {
        "interval_": see_interval(search.interval_),
        "solution": see_solution(search.solution_),
        "converged": search.converged_,
        "bounds": [entry["bound"] for entry in search.history_],
        "procedure": see_procedure(search.procedure_),
    }
