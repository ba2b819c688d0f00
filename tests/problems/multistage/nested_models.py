"""Models under nested risk, and an extensive form that shares no code with riskgap."""

import itertools

import cvxpy as cp
import numpy as np

import riskgap as rg


def valley(**options):
    """Two dams in a row sell at a price that follows a chain: the facts of SDDP.jl's hydro valley.

    Each dam has the variables: level, spill, and the shares of the turbine's three settings.
    """
    flows, powers = [50, 60, 70], [55, 65, 70]
    W = np.zeros((4, 10))
    W[0, :5] = W[1, 5:] = [1, 1, *flows]
    W[1, 1:5] = -W[0, 1:5]
    W[2, 2:5] = W[3, 7:] = 1
    # A dam may let rain go by, so the balance of the lower one has a slack as well.
    W = np.hstack([W, np.eye(4, 2), np.zeros((4, 1))])
    W = np.vstack([W, [0, 0, *powers] * 2 + [0, 0, -1], np.eye(2, 13, 10)])
    T = np.zeros((7, 13))
    T[0, 0] = T[1, 5] = -1
    common = {
        "q": [0, 1000, 0, 0, 0] * 2 + [0, 0, -1],
        "W": W,
        "row_sense": ["==", "==", "<=", "<=", "==", "<=", "<="],
        "bounds": [(0, 200), *[(0, None)] * 4] * 2 + [(0, None)] * 3,
    }
    random = [("q", 12), ("h", 0), ("h", 1), ("h", 5), ("h", 6)]
    later = rg.Stage(T=T, h=[0, 0, 1, 1, 0, 0, 0], random=random, **common)
    rain = [(0, 0), (20, 0), (50, 20)]
    laws = [
        [rg.Discrete([[-price, *each, *each] for each in rain]) for price in prices]
        for prices in ([2, 1], [3, 4])
    ]
    chain = rg.MarkovChain([[[0.6, 0.4]], [[0.6, 0.4], [0.3, 0.7]]], laws)
    first = rg.Stage(h=[200, 200, 1, 1, 0, 0, 0], **common)
    return rg.MultistageProblem([first, later, later], tree=chain, **options)


def assets(**options):
    """Stocks and bonds towards a goal of 80: the facts of SDDP.jl's stagewise asset management."""
    returns = [(1.25, 1.14), (1.06, 1.12)]
    extras = [(0.6, -1, -0.02), (0.4, 5, 0.0)]  # A probability, an income and a cost of stocks.
    rows = [[-s, -b, income, cost] for s, b in returns for _, income, cost in extras]
    law = rg.Discrete(rows, [p / 2 for _ in returns for p, *_ in extras])
    growth = [("T", 0, 0), ("T", 0, 1)]
    common = {"T": [[0, 0]], "row_sense": "=="}
    middle = rg.Stage(
        law, q=[0, 0], W=[[1, 1]], h=[0], random=[*growth, ("h", 0), ("q", 0)], **common
    )
    last = rg.Stage(rg.Discrete(returns), q=[4, -1], W=[[1, -1]], h=[80], random=growth, **common)
    first = rg.Stage(q=[0, 0], W=[[1, 1]], h=[55], row_sense="==")
    return rg.MultistageProblem([first, middle, middle, last], **options)


class Stores:
    """Random stores that meet demands from stock, by buying at a random price, or at a penalty.

    A stage's variables are the stocks, the purchases and the shortages. Money is in `unit`s.
    Without `disposal` the stock has no limit, and the states have no box.
    """

    def __init__(self, seed, n_stages=4, n_stores=2, n_outcomes=3, disposal=True, unit=1.0):
        rng = np.random.default_rng(seed)
        self.n, self.disposal, self.unit = n_stores, disposal, unit
        self.capacity = rng.uniform(3, 9) if disposal else None
        self.supply = rng.uniform(2, 5) * n_stores
        self.offsets = unit * rng.uniform(-5, 5, n_stages)
        self.laws = [(np.array([[unit, *[1.0] * n_stores]]), np.ones(1))]
        for _ in range(n_stages - 1):
            prices = unit * rng.uniform(0.5, 4, (n_outcomes, 1))
            demands = rng.uniform(0, 8, (n_outcomes, n_stores))
            chances = rng.uniform(0.1, 1, n_outcomes)
            self.laws.append((np.hstack([prices, demands]), chances / chances.sum()))

    def problem(self, **options):
        n, eye = self.n, np.eye(self.n)
        # Stock before + purchases + shortage - stock after, and a total of all purchases.
        W = np.vstack([np.hstack([-eye, eye, eye]), np.repeat([0, 1, 0], n)])
        T = np.vstack([np.eye(n, 3 * n), np.zeros(3 * n)])
        random = [rg.RandomEntry("q", (n + i,), 0) for i in range(n)]
        random += [rg.RandomEntry("h", (i,), 1 + i) for i in range(n)]
        stages = []
        for index, (law, offset) in enumerate(zip(self.laws, self.offsets, strict=True)):
            link = {"distribution": rg.Discrete(*law), "T": T, "random": random} if index else {}
            stage = rg.Stage(
                q=self.unit * np.repeat([0.1, 1, 9], n),
                W=W,
                h=[*[1] * n, self.supply],
                row_sense=[">=" if self.disposal else "=="] * n + ["<="],
                bounds=[(0, self.capacity)] * n + [(0, None)] * (2 * n),
                offset=offset,
                **link,
            )
            stages.append(stage)
        return rg.MultistageProblem(stages, **options)

    def optimum(self, formula):
        """Return the least nested risk, where `formula` writes the measure in cvxpy."""
        constraints = []

        def value(stage, before, price, demand):
            stock, bought, short = (cp.Variable(self.n, nonneg=True) for _ in range(3))
            left = before + bought + short - demand
            constraints.append(cp.sum(bought) <= self.supply)
            constraints.extend(
                [stock <= left, stock <= self.capacity] if self.disposal else [stock == left]
            )
            cost = cp.sum(0.1 * stock + price / self.unit * bought + 9 * short)
            if stage + 1 == len(self.laws):
                return cost
            rows, chances = self.laws[stage + 1]
            later = [value(stage + 1, stock, row[0], row[1:]) for row in rows]
            return cost + formula(cp.hstack(later), chances)

        program = cp.Problem(cp.Minimize(value(0, 0, self.unit, 1)), constraints)
        with np.errstate(invalid="ignore"):  # cvxpy multiplies infinite bounds by 0.
            program.solve("HIGHS" if program.is_qp() else "CLARABEL")
        return self.unit * program.value + self.offsets.sum()

    def risk_of(self, problem, policy, measure):
        """Return a policy's nested risk, from its total cost on every path."""
        tables = [rows for rows, _ in self.laws[1:]]
        paths = [np.concatenate(path) for path in itertools.product(*tables)]
        values = problem.losses(policy, paths)
        for _, chances in self.laws[:0:-1]:
            families = values.reshape(-1, len(chances))
            values = np.array([measure.value(own, chances) for own in families])
        return float(values[0])

    def hand_to_mouth(self, stage, previous, observed):
        """A policy that keeps no stock, and buys what it can."""
        demand = np.asarray(observed)[1:] if stage else np.ones(self.n)
        bought = demand * min(self.supply / demand.sum(), 1)
        return np.concatenate([np.zeros(self.n), bought, demand - bought])


def mean_cvar(alpha, weight):
    def formula(values, chances):
        threshold = cp.Variable()
        tail = threshold + chances @ cp.pos(values - threshold) / (1 - alpha)
        return (1 - weight) * (chances @ values) + weight * tail

    return formula
