"""Hand the optimal bases that one solve found to later solves of the same problem.

A basis is kept as the positions of its basic variables, which hold in any sample and any units.
It is only a hint: a pool that adopts it works out its dual solution, and tests that, for itself.

Each thread has its own bases, so nothing is stored in a problem.
"""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NamedTuple

from riskgap._typing import Array

if TYPE_CHECKING:
    from riskgap.solvers.stages._bunching import BasisPool


class KnownBases(NamedTuple):
    """Bases of a second stage whose W has this `shape`: one a row, the most useful first."""

    shape: tuple[int, int]
    basic_variables: Array


class BasisCollector:
    """The pools that were made within `collect_bases`."""

    def __init__(self) -> None:
        self.pools: list[BasisPool] = []

    def bases(self) -> KnownBases | None:
        """Return the bases of the last pool, if bunching paid there."""
        return self.pools[-1].export() if self.pools else None


class _ThreadState(threading.local):
    known: KnownBases | None = None
    collector: BasisCollector | None = None


_state = _ThreadState()


@contextmanager
def collect_bases() -> Iterator[BasisCollector]:
    """Collect the bases that this thread finds within the block."""
    outer = _state.collector
    _state.collector = BasisCollector()
    try:
        yield _state.collector
    finally:
        _state.collector = outer


@contextmanager
def reuse_bases(known: KnownBases | None) -> Iterator[None]:
    """Start each solve and each evaluation within the block from these bases, and no others."""
    outer = _state.known
    _state.known = known
    try:
        yield
    finally:
        _state.known = outer


def current_bases() -> KnownBases | None:
    """Return the bases that `reuse_bases` has set."""
    return _state.known


def share_bases(pool: "BasisPool") -> None:
    """Give a new pool the known bases, and show it to the collector."""
    if _state.known is not None:
        pool.adopt(_state.known)
    if _state.collector is not None:
        _state.collector.pools.append(pool)
