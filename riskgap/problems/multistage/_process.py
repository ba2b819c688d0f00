"""The law of a problem's stages, as SDDP takes it: a law for each regime of each stage."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.multistage._outcomes import (
    all_outcomes,
    inner_outcomes,
    is_sampled,
    may_miss_listed,
    stage_outcomes,
)
from riskgap.sampling import Discrete, Distribution, Independent, Streams
from riskgap.solvers.multistage import Branching, Outcomes


@dataclass(frozen=True, eq=False)
class Process:
    """A Markov chain through all stages. Independent stages are a chain of one regime.

    Attributes
    ----------
    transitions : list of ndarray
        For each stage, the chance of each of its regimes, in a row for each regime before it.
    laws : list of dict
        For each stage, the law of each regime that can be reached. None observes nothing.
    initial_regime : int or None
        As in `MultistageModel`. With None, no stage observes its regime.
    """

    transitions: list[Array]
    laws: list[dict[int, Distribution | None]]
    initial_regime: int | None = None

    @classmethod
    def of_independent(cls, laws: Sequence[Distribution | None]) -> Self:
        """Return the process of stages that have a law each."""
        return cls([np.ones((1, 1))] * len(laws), [{0: law} for law in laws])

    @classmethod
    def of_chain(
        cls, transitions: Sequence[Array], laws: Sequence[Sequence[Distribution]], initial: int
    ) -> Self:
        """Return a chain through the later stages, without the regimes that it cannot reach."""
        reached: list[dict[int, Distribution | None]] = [{initial: None}]
        for matrix, own in zip(transitions, laws, strict=True):
            regimes = np.flatnonzero(matrix[list(reached[-1])].any(axis=0))
            reached.append({regime: own[regime] for regime in regimes.tolist()})
        return cls([np.eye(len(transitions[0]))[[initial]], *transitions], reached, initial)

    @cached_property
    def n_values(self) -> list[int]:
        """The number of values that each stage observes, beside its regime."""
        rng = np.random.default_rng(0)
        counts = []
        for index, laws in enumerate(self.laws):
            # A user's sampler shows its width only when it is called.
            own = [
                0 if law is None else law.n_columns or law.sample(2, rng).shape[1]
                for law in laws.values()
            ]
            if len(set(own)) > 1:
                raise InputError(
                    f"The regimes of stage {index} must have the same number of values, got {own}."
                )
            counts.append(own[0])
        return counts

    @cached_property
    def paths(self) -> Distribution:
        """The law of the paths."""
        if self.initial_regime is not None:
            return _ChainPaths(self)
        # A path needs a column, even if nothing is random.
        return Independent([own[0] for own in self.laws if own[0] is not None] or [Discrete([0.0])])

    def check_regimes(self, paths: Array) -> None:
        """Raise `InputError` unless the paths hold a regime wherever a stage observes one."""
        if self.initial_regime is None:
            return
        regimes = paths[:, np.cumsum(np.add(self.n_values[1:], 1)) - 1]
        counts = [matrix.shape[1] for matrix in self.transitions[1:]]
        wrong = np.argwhere((regimes != regimes.round()) | (regimes < 0) | (regimes >= counts))
        if len(wrong):
            path, later = wrong[0]
            raise InputError(
                f"In a path, each stage's values are followed by its regime. That of stage "
                f"{later + 1} must be from 0 to {counts[later] - 1}, got {regimes[path, later]:g}."
            )

    def n_nodes(self) -> list[int] | None:
        """Return the number of nodes of the whole tree in each stage, or None if it is infinite."""
        counts = {0: 1}
        totals = []
        for matrix, laws in zip(self.transitions, self.laws, strict=True):
            sizes = {j: 1 if law is None else law.support_size() or 0 for j, law in laws.items()}
            if not all(sizes.values()):
                return None
            counts = {j: sizes[j] * sum(counts[i] for i in counts if matrix[i, j]) for j in sizes}
            totals.append(sum(counts.values()))
        return totals

    def is_sampled(self, n_branches: int | None) -> bool:
        """Return whether any regime has more outcomes than SDDP's tree may hold."""
        return any(is_sampled(law, n_branches) for laws in self.laws for law in laws.values())

    def branchings(
        self, n_branches: int | None, sampling: str, streams: Streams
    ) -> list[Branching]:
        """Return SDDP's tree, in which a sample stands for each law that has too many outcomes."""
        return [
            self._branching(
                t,
                {j: stage_outcomes(law, n_branches, sampling, streams) for j, law in laws.items()},
            )
            for t, laws in enumerate(self.laws)
        ]

    def whole_branchings(self) -> list[Branching]:
        """Return the tree of all outcomes."""
        return [
            self._branching(t, {j: all_outcomes(law) for j, law in laws.items()})
            for t, laws in enumerate(self.laws)
        ]

    def on_draws(self, draws: Sequence[Array]) -> Self:
        """Return the process whose laws are each stage's `draws`, as the stage observes them."""
        laws = [dict(own) for own in self.laws]
        for stage, rows in enumerate(draws):
            if not len(rows):
                continue
            regimes = np.zeros(len(rows)) if self.initial_regime is None else rows[:, -1]
            for regime in np.unique(regimes):
                laws[stage][int(regime)] = Discrete(rows[regimes == regime, : self.n_values[stage]])
        return replace(self, laws=laws)

    def inner(
        self, stage: int, regime: int, n_paths: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the `inner_outcomes` of one regime."""
        values, probabilities = inner_outcomes(self.laws[stage][regime], n_paths, rng)
        return self._observed(stage, regime, values), probabilities

    def may_miss_listed(self, stage: int) -> bool:
        """Return whether `inner` may lack an outcome that a law of this stage lists."""
        return any(map(may_miss_listed, self.laws[stage].values()))

    def _branching(self, stage: int, outcomes: dict[int, Outcomes]) -> Branching:
        for regime, own in outcomes.items():
            tables = {"values": own.values, "probes": own.probes, "draws": own.draws}
            observed: dict[str, Any] = {
                name: self._observed(stage, regime, table)
                for name, table in tables.items()
                if table is not None
            }
            outcomes[regime] = own._replace(**observed)
        return Branching(self.transitions[stage], outcomes)

    def _observed(self, stage: int, regime: int, values: Array) -> Array:
        """Return values as a stage observes them, which under a chain is with the regime."""
        if self.initial_regime is None or not stage:
            return values
        return np.concatenate([values, np.full((*values.shape[:-1], 1), regime)], axis=-1)


class _ChainPaths(Distribution):
    """The law of a chain's paths, in which each later stage's values are followed by its regime.

    A path is a function of independent factors, the `source`. For each stage those are a number
    between 0 and 1, which picks the next regime, and values for every regime, of which one counts.
    """

    def __init__(self, process: Process) -> None:
        self._process = process
        parts: list[Distribution] = []
        for stage in range(1, len(process.laws)):
            rows = process.transitions[stage][list(process.laws[stage - 1])]
            parts += [_picks(rows), *filter(None, process.laws[stage].values())]
        self._source = Independent(parts)
        self.n_columns = sum(count + 1 for count in process.n_values[1:])
        self.n_uniforms = self.source.n_uniforms
        self.opaque = self.source.opaque

    @property
    def source(self) -> Distribution:
        return self._source

    def from_source(self, rows: Array) -> Array:
        process = self._process
        regimes = np.full(len(rows), process.initial_regime)
        columns = []
        start = 0
        for matrix, laws, count in list(
            zip(process.transitions, process.laws, process.n_values, strict=True)
        )[1:]:
            regimes = (rows[:, [start]] >= _edges(matrix)[regimes]).sum(axis=1)
            firsts = start + 1 + count * np.searchsorted(list(laws), regimes)
            columns += [
                np.take_along_axis(rows, firsts[:, None] + np.arange(count), axis=1),
                regimes,
            ]
            start += 1 + count * len(laws)
        return np.column_stack(columns)

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        return self.from_source(self.source.draw(n, rng))

    def from_uniforms(self, points: Array) -> Array:
        return self.from_source(self.source.from_uniforms(points))

    def drive(self, points: Array, rng: np.random.Generator) -> Array:
        return self.from_source(self.source.drive(points, rng))

    def notes(self, sampling: str = "iid") -> list[str]:
        return self.source.notes(sampling)

    def fingerprint(self) -> Array | None:
        return self.source.fingerprint()

    def support_size(self) -> int | None:
        counts = self._process.n_nodes()
        return None if counts is None else counts[-1]

    def outcomes(self) -> tuple[Array, Array]:
        paths, probabilities = np.zeros((1, 0)), np.ones(1)
        regimes = np.zeros(1, dtype=np.intp)
        for stage in self._process.whole_branchings():
            chances = stage.probabilities[regimes]
            parents, outcomes = chances.nonzero()
            paths = np.hstack([paths[parents], stage.values[outcomes]])
            probabilities = probabilities[parents] * chances[parents, outcomes]
            regimes = stage.regimes[outcomes]
        return paths, probabilities


def _edges(transitions: Array) -> Array:
    """Return the upper end of the numbers that pick each regime. The last is exactly 1."""
    sums = transitions.cumsum(axis=1)
    return sums / sums[:, -1:]


def _picks(transitions: Array) -> Discrete:
    """Return a uniform number as a finite law: one value for all that pick alike in every row."""
    edges = np.unique(np.append(_edges(transitions), 0.0))
    return Discrete(edges[:-1], np.diff(edges))
