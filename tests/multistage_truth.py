"""Small multistage problems, and their optima by a formulation that shares no code with riskgap."""

import itertools

import numpy as np
from scipy import optimize

import riskgap as rg

INFLOW = rg.Discrete([0, 50, 100, 150], [0.2, 0.3, 0.3, 0.2])
FIRST_STAGE = [20, 100, 0, 50, 0]


def reservoir(inflow=INFLOW, prices=(50, 60, 80, 100, 90), money=1.0, water=1.0, **options):
    """By default this is hydro5. `money` and `water` multiply the amounts in those units."""

    def stage(index, price):
        return rg.Stage(
            inflow if index else None,
            q=money * np.array([0, 0, 0, price, 500]),
            T=[[-1, 0, 0, 0, 0], [0] * 5] if index else None,
            W=[[1, 1, 1, 0, 0], [0, 1 / water, 0, 1, 1]],
            h=[120 * water, 150],
            row_sense="==",
            bounds=[(0, 200 * water), (0, None), (0, None), (0, 100), (0, None)],
            random=[rg.RandomEntry("h", 0, column=0, factor=water)] if index else None,
            variable_names=["volume", "hydro", "spill", "thermal", "unserved"],
            constraint_names=["water", "power"],
        )

    return rg.MultistageProblem([stage(*pair) for pair in enumerate(prices)], **options)


def spend_at_once(stage, previous, observed):
    water = previous[0] + observed[0] if stage else 120
    hydro = min(water, 150)
    volume = min(water - hydro, 200)
    thermal = min(150 - hydro, 100)
    return [volume, hydro, water - hydro - volume, thermal, 150 - hydro - thermal]


def true_risk(problem, risk, policy):
    paths, probabilities = problem.support()
    return risk.value(problem.losses(policy, paths), probabilities)


def random_stages(seed):
    """Return stages with a random h, q, T and W each. Some are infeasible, and some unbounded."""
    rng = np.random.default_rng(seed)
    stages = []
    for index in range(rng.integers(2, 5)):
        outcomes = rng.integers(-2, 5, (rng.integers(1, 4), 4)).astype(float)
        weights = rng.integers(1, 5, len(outcomes))
        # The last variable makes up a shortfall, if it is allowed to.
        upper = [*rng.choice([3.0, 8.0, np.inf], 2), rng.choice([np.inf, np.inf, 2.0])]
        stages.append(
            rg.Stage(
                rg.Discrete(outcomes, weights / weights.sum()) if index else None,
                q=np.append(rng.integers(-1, 5, 2), 9.0),
                T=np.c_[rng.integers(-1, 3, (2, 2)), [0.0, 0.0]] if index else None,
                W=np.c_[rng.integers(-1, 3, (2, 2)), [1.0, 1.0]],
                h=rng.integers(-2, 5, 2).astype(float),
                bounds=[(0, limit) for limit in upper],
                offset=float(rng.integers(-3, 4)),
                random=[("h", 0), ("q", 0), ("T", 1, 0), ("W", 0, 1)] if index else None,
            )
        )
    return stages


def optimum_by_paths(stages, levels, shares):
    """Give each path its own variables, and tie them together while the paths agree."""
    ranges = [range(len(stage.distribution.values)) for stage in stages[1:]]
    paths = [(0, *path) for path in itertools.product(*ranges)]
    columns = np.arange(len(paths) * len(stages) * 3).reshape(len(paths), len(stages), 3)
    thresholds = columns.size + np.arange(len(levels))
    excesses = thresholds[-1] + 1 + np.arange(len(paths) * len(levels)).reshape(len(paths), -1)
    size = excesses.max() + 1
    objective = np.zeros(size)
    objective[thresholds] = shares
    at_least, limits, ties = [], [], [np.zeros(size)]

    for k, path in enumerate(paths):
        cost, probability = np.zeros(size), 1.0
        for t, stage in enumerate(stages):
            rows = np.zeros((2, size))
            h, q, W = stage.h.copy(), stage.q.copy(), stage.W.copy()
            if t:
                T = stage.T.copy()
                h[0], q[0], T[1, 0], W[0, 1] = stage.distribution.values[path[t]]
                probability *= stage.distribution.probabilities[path[t]]
                rows[:, columns[k, t - 1]] = T
            rows[:, columns[k, t]] = W
            at_least += list(rows)
            limits += list(h)
            cost[columns[k, t]] = q
            if k and paths[k - 1][: t + 1] == path[: t + 1]:
                ties += list(np.eye(size)[columns[k, t]] - np.eye(size)[columns[k - 1, t]])
        for j, level in enumerate(levels):
            objective[excesses[k, j]] = probability * shares[j] / (1 - level)
            at_least.append(np.eye(size)[[thresholds[j], excesses[k, j]]].sum(axis=0) - cost)
            limits.append(sum(stage.offset for stage in stages))

    bounds = [pair for _ in paths for stage in stages for pair in stage.bounds]
    bounds += [(None, None)] * len(levels) + [(0, None)] * excesses.size
    arguments = (-np.array(at_least), -np.array(limits), ties, np.zeros(len(ties)), bounds)
    if optimize.linprog(np.zeros(size), *arguments).status == 2:
        return np.inf
    result = optimize.linprog(objective, *arguments)
    return result.fun if result.status == 0 else -np.inf
