"""Stages that depend on each other through a regime."""

import warnings
from collections.abc import Mapping
from numbers import Real
from typing import Any, Self

import numpy as np

from riskgap._typing import Array, Seed
from riskgap._validation import as_floats, check_count, check_probabilities
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems.multistage._process import Process
from riskgap.sampling import Discrete, Distribution, as_distribution
from riskgap.sampling._streams import as_generator

# With fewer paths in a regime, its next step can hardly be estimated.
_FEWEST_PATHS_PER_REGIME = 3
_CLUSTERING_STARTS = 4


class MarkovChain:
    """Regimes that follow each other at random, and the law of a stage's values in each.

    Pass it as the `tree` of a `MultistageProblem`. A stage sees its own regime before it decides.
    Regimes are numbered from 0. In a path, each later stage's values are followed by its regime.

    Parameters
    ----------
    transitions : square matrix, or a list with a matrix for each later stage
        Entry (i, j) is the chance that the regime j follows on i. In a list, the number of regimes
        may change from stage to stage.
    distributions : list
        A law or a number for each regime, or such a list for each later stage.
    initial : int, default=0
        The regime of stage 0.

    Examples
    --------
    A price is 1 or 5, and tends to stay where it is. One unit must be bought by the last stage:

    >>> import riskgap as rg
    >>> chain = rg.MarkovChain([[0.75, 0.25], [0.25, 0.75]], [1, 5])
    >>> early = rg.Stage(q=[0], bounds=(0, 1), random=[("q", 0)])
    >>> late = rg.Stage(q=[0], T=[[1]], W=[[1]], h=[1], random=[("q", 0)])
    >>> problem = rg.MultistageProblem([rg.Stage(q=[0]), early, late], tree=chain)
    >>> round(problem.train(rg.Expectation()).lower_bound, 4)
    1.75
    """

    # For each later stage of a fitted chain, the centres of its regimes and each value's scale.
    _clusters: list[tuple[Array, Array]] | None = None

    def __init__(self, transitions: Any, distributions: Any, initial: int = 0) -> None:
        self.transitions = _checked_transitions(transitions)
        if isinstance(distributions, Mapping) or not isinstance(
            distributions, list | tuple | np.ndarray
        ):
            raise InputError(
                "distributions must be a list with a law for each regime, in the order of the rows "
                f"of transitions, got {type(distributions).__name__}."
            )
        self.distributions = distributions
        n_first = len(self._matrices(1)[0] if self._is_steady else self.transitions[0])
        if not isinstance(initial, int | np.integer) or not 0 <= initial < n_first:
            raise InputError(f"initial must be a regime from 0 to {n_first - 1}, got {initial!r}.")
        self.initial = int(initial)

    @classmethod
    def from_paths(cls, paths: Any, n_regimes: int, random_state: Seed = None) -> Self:
        """Fit a chain to a history, such as the years on record.

        Each stage's values are clustered by k-means, so the regimes follow the seasons. They are
        numbered from low values to high ones. A regime's law is its own rows, and the transitions
        are the shares of the paths that take them. Stage 0 has no values, so every regime there
        leads on alike.

        Parameters
        ----------
        paths : array-like of shape (n_paths, n_later_stages, n_values)
            The last axis may be left out.
        n_regimes : int
        random_state : int, Generator, RandomState or None, default=None
            It starts the clustering.
        """
        history = as_history(paths)
        _check_regime_count(check_count(n_regimes, "n_regimes"), len(history))
        rng = as_generator(random_state)
        clusters, transitions, distributions = [], [], []
        before = None
        for values in history.swapaxes(0, 1):
            clusters.append(_cluster(values, n_regimes, rng))
            regimes = _nearest(values, *clusters[-1])
            transitions.append(_observed_transitions(before, regimes, n_regimes))
            # A regime without rows cannot be reached, so any law will do for it.
            own_rows = (values[regimes == regime] for regime in range(n_regimes))
            distributions.append([Discrete(rows if len(rows) else values) for rows in own_rows])
            before = regimes
        chain = cls(transitions, distributions)
        chain._clusters = clusters
        return chain

    def regime_of(self, stage: int, observed: Any) -> Any:
        """Return the regime of what a stage observed, or an array of them for a table of rows.

        Only a chain from `from_paths` can tell. It takes the regime whose centre is nearest.
        """
        if self._clusters is None:
            raise InputError(
                "Only a chain from MarkovChain.from_paths can tell a regime from the values. Give "
                "the regimes too: in a path, each stage's values are followed by its regime."
            )
        if not isinstance(stage, int | np.integer) or not 1 <= stage <= len(self._clusters):
            raise InputError(f"stage must be from 1 to {len(self._clusters)}, got {stage!r}.")
        centres, scales = self._clusters[stage - 1]
        values = as_floats(observed, "observed")
        is_one = values.ndim < 2 and values.size == len(scales)
        table = values.reshape(1, -1) if is_one else values.reshape(len(np.atleast_1d(values)), -1)
        if table.shape[1] != len(scales):
            raise InputError(f"observed must have {len(scales)} values, got shape {values.shape}.")
        regimes = _nearest(table, centres, scales)
        return int(regimes[0]) if is_one else regimes

    def process(self, n_later_stages: int) -> Process:
        """Return the chain through this many stages after the first."""
        matrices = self._matrices(n_later_stages)
        sources = self._sources([matrix.shape[1] for matrix in matrices])
        converted: dict[int, Distribution] = {}
        for source in (source for stage in sources for source in stage):
            if id(source) not in converted:
                converted[id(source)] = as_distribution(
                    [source] if isinstance(source, Real) else source
                )
        laws = [[converted[id(source)] for source in stage] for stage in sources]
        return Process.of_chain(matrices, laws, self.initial)

    @property
    def _is_steady(self) -> bool:
        return isinstance(self.transitions, np.ndarray)

    def _matrices(self, n_later_stages: int) -> list[Array]:
        if self._is_steady:
            return [self.transitions] * n_later_stages
        if len(self.transitions) != n_later_stages:
            raise InputError(
                f"The chain has {len(self.transitions)} transition matrices, and the problem has "
                f"{n_later_stages} stages after the first."
            )
        return self.transitions

    def _sources(self, counts: list[int]) -> list[list[Any]]:
        """Return what was given as the law of each regime of each later stage."""
        given = list(self.distributions)
        lengths = [
            len(item) if isinstance(item, list | tuple | np.ndarray) else None for item in given
        ]
        by_regime = set(counts) == {len(given)}
        if lengths == counts:
            if by_regime and len(given) > 1 and all(isinstance(item[0], Real) for item in given):
                raise InputError(
                    "distributions could hold outcomes for each regime, or a number for each stage "
                    "and regime. Wrap each law in riskgap.Discrete."
                )
            return [list(item) for item in given]
        if by_regime:
            return [given] * len(counts)
        raise InputError(
            f"distributions must have a law for each of the {max(counts)} regimes, or such a list "
            f"for each of the {len(counts)} stages after the first, got {len(given)} items."
        )

    def __repr__(self) -> str:
        if self._is_steady:
            return f"MarkovChain({len(self.transitions)} regimes)"
        n_regimes = max(matrix.shape[1] for matrix in self.transitions)
        return f"MarkovChain({n_regimes} regimes through {len(self.transitions) + 1} stages)"


def as_history(paths: Any) -> Array:
    """Return paths in the shape (paths, later stages, values)."""
    history = as_floats(paths, "paths")
    if history.ndim not in (2, 3) or not history.size:
        raise InputError(
            "paths must have the shape (paths, later stages, values), or lack the last axis, got "
            f"{history.shape}."
        )
    return np.atleast_3d(history)


def _checked_transitions(transitions: Any) -> Any:
    """Return one square matrix, or a list of matrices that fit together."""
    is_list = (
        isinstance(transitions, list | tuple | np.ndarray) and len(np.shape(transitions[:1])) == 3
    )
    if not is_list:
        matrix = _checked_matrix(transitions, "transitions")
        if matrix.shape[0] != matrix.shape[1]:
            raise InputError(f"transitions must be a square matrix, got shape {matrix.shape}.")
        return matrix
    matrices = [_checked_matrix(own, f"transitions[{t}]") for t, own in enumerate(transitions)]
    for t in range(1, len(matrices)):
        if len(matrices[t]) != matrices[t - 1].shape[1]:
            raise InputError(
                f"transitions[{t}] has {len(matrices[t])} rows, and transitions[{t - 1}] leads to "
                f"{matrices[t - 1].shape[1]} regimes."
            )
    return matrices


def _checked_matrix(given: Any, name: str) -> Array:
    if hasattr(given, "columns") and set(given.columns) == set(given.index):
        given = given[given.index]  # A regime has the same number as a row and as a column.
    matrix = as_floats(given, name)
    if matrix.ndim != 2 or not matrix.size:
        raise InputError(f"{name} must be a matrix, got shape {matrix.shape}.")
    labels = given.index if hasattr(given, "columns") else range(len(matrix))
    rows = zip(labels, matrix, strict=True)
    return np.array([check_probabilities(row, len(row), f"Row {i} of {name}") for i, row in rows])


def _check_regime_count(n_regimes: int, n_paths: int) -> None:
    if n_regimes > n_paths:
        raise InputError(f"n_regimes must be at most the {n_paths} paths, got {n_regimes}.")
    if n_regimes > 1 and n_paths < _FEWEST_PATHS_PER_REGIME * n_regimes:
        warnings.warn(
            f"{n_paths} paths are few for {n_regimes} regimes. A regime then tells which path one "
            "is on, so a policy partly knows the future. Use fewer regimes.",
            RiskGapWarning,
            stacklevel=3,
        )


def _cluster(values: Array, n_regimes: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the centres of the clusters, from low to high, and each value's scale."""
    from sklearn.cluster import KMeans  # It is slow to import.

    scales = np.where(np.ptp(values, axis=0) > 0, values.std(axis=0), 1.0)
    n_clusters = min(n_regimes, len(np.unique(values, axis=0)))
    means = KMeans(n_clusters, n_init=_CLUSTERING_STARTS, random_state=int(rng.integers(2**31)))
    centres = means.fit(values / scales).cluster_centers_
    return centres[centres.sum(axis=1).argsort()] * scales, scales


def _nearest(values: Array, centres: Array, scales: Array) -> Array:
    return (((values[:, None] - centres) / scales) ** 2).sum(axis=2).argmin(axis=1)


def _observed_transitions(before: Array | None, regimes: Array, n_regimes: int) -> Array:
    """Return the shares of the steps. A regime that no path was in leads on as all paths do."""
    counts = np.zeros((n_regimes, n_regimes))
    if before is not None:
        np.add.at(counts, (before, regimes), 1.0)
    counts[~counts.any(axis=1)] = np.bincount(regimes, minlength=n_regimes)
    return counts / counts.sum(axis=1, keepdims=True)
