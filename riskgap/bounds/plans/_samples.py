"""One sample of a run: drawn from the problem, or cut from given scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.gap import GapEstimator
from riskgap.problems import SAAProblem
from riskgap.sampling import Focus, RareOutcomes, Stream, Streams

# A large sample is drawn and evaluated in chunks. Their size depends on nothing but the sample,
# so that the number of workers cannot change a result.
_PREFERRED_CHUNKS = 16
_MIN_CHUNK_ROWS = 5_000
_MAX_CHUNK_ROWS = 65_536
_MAX_CHUNK_VALUES = 4_000_000


@dataclass(frozen=True, eq=False)
class Draw:
    """A sample that is drawn in the worker that needs it.

    The worker first checks that its copy of the problem has the caller's `law_fingerprint`. The
    scenarios are equally likely, unless the sample has a `focus` or rows for `rare` outcomes.
    """

    stream: Stream
    sampling: str
    fingerprint: Array | None = None
    focus: Focus | None = None
    rare: RareOutcomes | None = None

    @property
    def n_listed(self) -> int:
        """The number of rows, at the end, that hold rare outcomes on purpose."""
        return 0 if self.rare is None else self.rare.n_rows

    @property
    def weights(self) -> Array | None:
        """The probability of each scenario, or None if all are equal."""
        if self.rare is not None and self.n_listed:
            return self.rare.weights(len(self), self.focus)
        return None if self.focus is None else self.focus.weights(len(self))

    def __len__(self) -> int:
        return self.stream.size

    def scenarios(self, problem: SAAProblem) -> Array:
        """Return the sample."""
        problem.check_law(self.fingerprint)
        law = problem.law()
        if self.rare is not None:
            return self.rare.sample(law, self.stream, self.sampling, self.focus)
        if self.focus is not None:
            return law.sample_focused(len(self), self.stream.generator(), self.focus)
        return law.sample_stream(self.stream, self.sampling)


@dataclass(frozen=True, eq=False)
class Rows:
    """A sample of given scenarios: `data`, or its rows `chosen`. They may have `weights`."""

    data: Array
    chosen: Array | None = None
    weights: Array | None = None
    n_listed = 0

    def __len__(self) -> int:
        return len(self.data if self.chosen is None else self.chosen)

    def scenarios(self, problem: SAAProblem) -> Array:
        """Return the sample."""
        return self.data if self.chosen is None else self.data[self.chosen]


Sample = Draw | Rows


@dataclass(frozen=True, eq=False)
class Replication:
    """One sample problem: a sample, and an estimator that was fitted without it."""

    estimator: GapEstimator
    sample: Sample


def draws(
    problem: SAAProblem,
    streams: Streams,
    role: str,
    sizes: Sequence[int],
    sampling: str,
    focus: Focus | None = None,
    rare: RareOutcomes | None = None,
) -> list[Draw]:
    """Return independent samples of these sizes."""
    fingerprint = problem.law_fingerprint()
    return [Draw(streams.next(role, size), sampling, fingerprint, focus, rare) for size in sizes]


def drawn_chunks(
    problem: SAAProblem,
    streams: Streams,
    role: str,
    size: int,
    sampling: str,
    rare: RareOutcomes | None = None,
) -> list[Draw]:
    """Return a large sample as chunks, each with its own stream."""
    sizes = _chunk_sizes(size, problem.law().n_columns)
    return draws(problem, streams, role, sizes, sampling, rare=rare)


def given_chunks(rows: Array) -> list[Sample]:
    """Return given scenarios as chunks."""
    edges = np.cumsum(_chunk_sizes(len(rows), rows.shape[1]), dtype=int)
    return [Rows(part) for part in np.split(rows, edges)[:-1]]


def check_sizes(
    problem: SAAProblem | None, n_samples: int = 0, n_replications: int = 0, n_fresh: int = 0
) -> None:
    """Raise `LimitError` if samples of these sizes are too large to hold."""
    limits.check("MAX_SAMPLE_VALUES", n_fresh, "The number of fresh scenarios")
    n_scenarios = n_samples * n_replications
    limits.check("MAX_SAMPLE_VALUES", n_scenarios, "The number of scenarios in all replications")
    n_columns = 1 if problem is None else problem.law().n_columns or 1
    limits.check("MAX_SAMPLE_VALUES", n_samples * n_columns, "The size of the sample")


def _chunk_sizes(size: int, n_columns: int | None) -> list[int]:
    check_sizes(None, n_fresh=size)
    wanted = max(-(-size // _PREFERRED_CHUNKS), _MIN_CHUNK_ROWS)
    allowed = min(_MAX_CHUNK_ROWS, _MAX_CHUNK_VALUES // (n_columns or 1))
    pairs = max(min(wanted, allowed) // 2, 1)  # No antithetic pair may be cut in two.
    chunk = 2 * pairs
    return [min(chunk, size - start) for start in range(0, size, chunk)]
