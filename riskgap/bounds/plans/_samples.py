"""One sample of a run: drawn from the problem, or cut from given scenarios."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.gap import GapEstimator
from riskgap.problems import SAAProblem
from riskgap.sampling import Focus, Stream, Streams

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
    scenarios are equally likely, unless the sample has a `focus`.
    """

    stream: Stream
    sampling: str
    fingerprint: Array | None = None
    focus: Focus | None = None

    @property
    def weights(self) -> Array | None:
        """The probability of each scenario, or None if all are equal."""
        return None if self.focus is None else self.focus.weights(len(self))

    def __len__(self) -> int:
        return self.stream.size

    def scenarios(self, problem: SAAProblem) -> Array:
        """Return the sample."""
        problem.check_law(self.fingerprint)
        if self.focus is not None:
            return problem.law().sample_focused(self.stream, self.focus)
        return problem.law().sample_stream(self.stream, self.sampling)


@dataclass(frozen=True, eq=False)
class Rows:
    """A sample of given scenarios: `data`, or its rows `chosen`. They may have `weights`."""

    data: Array
    chosen: Array | None = None
    weights: Array | None = None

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
) -> list[Draw]:
    """Return independent samples of these sizes."""
    fingerprint = problem.law_fingerprint()
    return [Draw(streams.next(role, size), sampling, fingerprint, focus) for size in sizes]


def drawn_chunks(
    problem: SAAProblem, streams: Streams, role: str, size: int, sampling: str
) -> list[Draw]:
    """Return a large sample as chunks, each with its own stream."""
    return draws(problem, streams, role, _chunk_sizes(size, problem.law().n_columns), sampling)


def given_chunks(rows: Array) -> list[Sample]:
    """Return given scenarios as chunks."""
    edges = np.cumsum(_chunk_sizes(len(rows), rows.shape[1]), dtype=int)
    return [Rows(part) for part in np.split(rows, edges)[:-1]]


def _chunk_sizes(size: int, n_columns: int | None) -> list[int]:
    limits.check("MAX_SAMPLE_VALUES", size, "The number of fresh scenarios")
    wanted = max(-(-size // _PREFERRED_CHUNKS), _MIN_CHUNK_ROWS)
    allowed = min(_MAX_CHUNK_ROWS, _MAX_CHUNK_VALUES // (n_columns or 1))
    pairs = max(min(wanted, allowed) // 2, 1)  # No antithetic pair may be cut in two.
    chunk = 2 * pairs
    return [min(chunk, size - start) for start in range(0, size, chunk)]
