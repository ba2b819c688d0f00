"""Random second stages with every kind of row and bound, and their optima from SciPy."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import riskgap as rg

BOUNDS = [(0, None), (0, None), (0, 2), (-1, 1), (None, 1), (None, None), (1, 1)]
PENALTY = 20.0


class RandomModel:
    """A model with penalties on both sides of each row, so that every recourse is feasible.

    Whole numbers make it degenerate. The costs lie near a dual solution's, so it is bounded.
    """

    def __init__(self, seed, n, random_costs=False, whole=False, m=None, d=3):
        rng = np.random.default_rng(seed)
        m = m or rng.integers(1, 8)
        p = rng.integers(1, 2 * m + 3)
        rounded = np.round if whole else np.asarray
        W = rounded(rng.normal(size=(m, p)) * (rng.random((m, p)) < max(0.2, 3 / m)))
        self.sense = rng.choice([">=", "<=", "=="], m)
        self.bounds = [BOUNDS[i] for i in rng.integers(len(BOUNDS), size=p)]
        self.bounds[0] = (0, 2)
        sign = (self.sense == ">=") * 1.0 - (self.sense == "<=")
        duals = rounded(rng.random(m) * 2) * np.where(sign == 0, -1, sign)
        margins = [(low is not None) - 0.5 * (high is not None) for low, high in self.bounds]
        q = duals @ W + rounded(rng.random(p) * 2) * margins

        self.W = np.hstack([W, np.eye(m), -np.eye(m)])
        self.q = np.append(q, np.full(2 * m, PENALTY))
        self.bounds += [(0, None)] * (2 * m)
        self.T = rounded(rng.normal(size=(m, d)))
        self.c = rng.normal(size=d)
        self.scenarios = rounded(rng.normal(size=(n, m)) * 3)
        self.random = [("h", i) for i in range(m)]
        self.priced = [0, p] if random_costs else []
        if random_costs:
            prices = np.column_stack([rng.normal(size=n) * 5, rng.uniform(3, 30, n)])
            self.scenarios = np.hstack([self.scenarios, prices])
            self.random += [("q", j) for j in self.priced]

    def problem(self, **options):
        return rg.TwoStageProblem(
            self.scenarios,
            c=self.c,
            q=self.q,
            T=self.T,
            W=self.W,
            h=np.zeros(len(self.W)),
            random=self.random,
            row_sense=list(self.sense),
            bounds=(-3, 3),
            recourse_bounds=self.bounds,
            **options,
        )

    def losses(self, x):
        """Solve all the scenarios as one block-diagonal program."""
        n = len(self.scenarios)
        m = len(self.W)
        q = np.tile(self.q, (n, 1))
        q[:, self.priced] = self.scenarios[:, m:]
        flip = np.tile(np.where(self.sense == ">=", -1.0, 1.0), n)
        A = (sparse.diags_array(flip) @ sparse.block_diag([self.W] * n)).tocsr()
        b = flip * (self.scenarios[:, :m] - self.T @ x).ravel()
        equal = np.tile(self.sense == "==", n)
        result = linprog(q.ravel(), A[~equal], b[~equal], A[equal], b[equal], self.bounds * n)
        return self.c @ x + (q * result.x.reshape(q.shape)).sum(axis=1)
