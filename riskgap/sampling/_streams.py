"""Random streams that are independent by construction."""

from dataclasses import dataclass
from numbers import Integral

import numpy as np

from riskgap._typing import Seed
from riskgap.exceptions import InputError

# The first word of every spawn key. It keeps these streams apart from `default_rng(seed)`,
# which draws the candidate's sample, and from the children that a user spawns from that seed.
_TAG = int.from_bytes(b"rgap")
_ROLES = ("fresh", "third", "replication", "shuffle", "probe", "candidate", "run", "pilot")


def as_generator(random_state: Seed) -> np.random.Generator:
    """Return a generator for an int, a `Generator`, a `RandomState` or None."""
    if isinstance(random_state, np.random.Generator):
        return random_state
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(int.from_bytes(random_state.bytes(16)))
    if random_state is None or (isinstance(random_state, Integral) and random_state >= 0):
        return np.random.default_rng(random_state)
    raise InputError(
        "random_state must be a non-negative int, a Generator, a RandomState or None, "
        f"got {random_state!r}."
    )


@dataclass(frozen=True)
class Stream:
    """The recipe for one sample. It is small, and gives the same draws in every process.

    Attributes
    ----------
    entropy : int
        The root seed, shared by all streams of a run.
    key : tuple of int
        This stream's spawn key under that root.
    start, size : int
        The stream's scenarios hold the positions from `start` to `start + size` in the run.
    """

    entropy: int
    key: tuple[int, ...]
    start: int
    size: int

    def generator(self) -> np.random.Generator:
        """Return a new generator at the start of this stream."""
        return np.random.default_rng(np.random.SeedSequence(self.entropy, spawn_key=self.key))


class Streams:
    """Hands out the children of one `SeedSequence`, each of them once."""

    def __init__(self, random_state: Seed) -> None:
        self._entropy = int.from_bytes(as_generator(random_state).bytes(16))
        self._counts = dict.fromkeys(_ROLES, 0)
        self._position = 0

    def next(self, role: str, size: int = 0) -> Stream:
        """Return the next stream of a role. Its generator does not depend on other roles."""
        key = (_TAG, _ROLES.index(role), self._counts[role])
        stream = Stream(self._entropy, key, self._position, size)
        self._counts[role] += 1
        self._position += size
        return stream

    def seed(self, role: str) -> int:
        """Return an integer seed for a nested run."""
        return int.from_bytes(self.next(role).generator().bytes(16))
