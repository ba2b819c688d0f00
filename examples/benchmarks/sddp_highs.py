"""Plain SDDP on HiGHS for Brazil's system, a peer of `brazil.py`.

Each stage is one HiGHS model that keeps its basis and all its cuts. An iteration draws one path,
and adds one averaged cut to each stage. Outcomes are solved from dry to wet, so that each starts
from a near basis.
"""

import time
from typing import Any

import highspy
import numpy as np

# In these units the right-hand sides and the costs are near one.
ENERGY_UNIT = 1e3
PRICE_UNIT = 1e2
# The first rows balance water, and the first columns store it.
WATER = np.arange(4, dtype=np.int32)


class Stage:
    """A stage's LP. Its last column is the cost of the future, which is never negative."""

    def __init__(self, matrices: tuple[np.ndarray, ...], inflows: np.ndarray) -> None:
        q, W, h, lower, upper = matrices
        self.inflows = inflows[np.argsort(inflows.sum(axis=1))] / ENERGY_UNIT
        self.cut_columns = np.append(WATER, len(q)).astype(np.int32)
        self.highs = highspy.Highs()
        self.highs.setOptionValue("output_flag", False)
        self.highs.setOptionValue("presolve", "off")
        self.highs.setOptionValue("threads", 1)
        self.highs.addVars(
            len(q) + 1, np.r_[lower, 0] / ENERGY_UNIT, np.r_[upper, np.inf] / ENERGY_UNIT
        )
        self.highs.changeColsCost(len(q) + 1, np.arange(len(q) + 1), np.r_[q / PRICE_UNIT, 1])
        for row, side in zip(W, h / ENERGY_UNIT, strict=True):
            columns = np.flatnonzero(row)
            self.highs.addRow(side, side, len(columns), columns, row[columns])

    def solve(self, water: np.ndarray) -> tuple[float, Any]:
        """Return the least cost with this much water in each region, and the solution."""
        for row, amount in enumerate(water.tolist()):
            self.highs.changeRowBounds(row, amount, amount)
        self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            self.highs.clearSolver()  # A basis that has served long can become ill-conditioned.
            self.highs.run()
        if self.highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            raise RuntimeError(f"HiGHS ended with {self.highs.getModelStatus()}.")
        return self.highs.getObjectiveValue(), self.highs.getSolution()

    def tangent(self, stored: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the mean cost from this stage on, and its slope in the stored water."""
        solved = [self.solve(water) for water in stored + self.inflows]
        slopes = [solution.row_dual[: len(WATER)] for _, solution in solved]
        return np.mean([cost for cost, _ in solved]), np.mean(slopes, axis=0)

    def add_cut(self, stored: np.ndarray, cost: float, slope: np.ndarray) -> None:
        columns = self.cut_columns
        self.highs.addRow(cost - slope @ stored, np.inf, len(columns), columns, np.r_[-slope, 1])


def train(model: dict, n_stages: int, seconds: float, iterations: int) -> list[tuple[float, float]]:
    """Return the seconds and the lower bound after each iteration. Building is not timed."""
    inflows = [model["FIRST_WATER"][None]]
    inflows += [model["inflows"][:, t % 12] for t in range(1, n_stages)]
    stages = [Stage(model["matrices"](t), inflows[t]) for t in range(n_stages)]
    rng = np.random.default_rng(0)
    trace, start = [], time.perf_counter()
    while len(trace) < iterations and time.perf_counter() - start < seconds:
        path = [np.zeros(len(WATER))]  # What is stored as each stage begins.
        for stage in stages[:-1]:
            _, solution = stage.solve(path[-1] + rng.choice(stage.inflows))
            path.append(np.array(solution.col_value[: len(WATER)]))
        for t in reversed(range(1, n_stages)):
            stages[t - 1].add_cut(path[t], *stages[t].tangent(path[t]))
        lower_bound = stages[0].tangent(path[0])[0] * ENERGY_UNIT * PRICE_UNIT
        trace.append((time.perf_counter() - start, lower_bound))
    return trace
