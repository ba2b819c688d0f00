"""What a run of HiGHS adds to the count of work.

The constants were fitted to the times of the public test problems, from recourse programs with a
dozen rows to extensive forms with 100,000 coefficients. `examples/benchmarks/integers.py work`
compares the count with the clock.
"""

import math
from typing import NamedTuple

_LP_CALL = 8e-5
_LP_SETUP_PER_ENTRY = 1.2e-7
# Iterations use sparse vectors, so their cost grows more slowly than the program.
_ITERATION_PER_ROOT_ENTRY = 3e-7
_BARRIER_ITERATION_PER_ENTRY = 1e-6

_MIP_CALL = 2e-3
_MIP_SETUP_PER_ENTRY = 2e-6
_MIP_STEP = 1e-3
_MIP_STEP_PER_ENTRY = 3e-6
_NODE = 5e-5
_NODE_PER_ENTRY = 1.2e-7
_MIP_ITERATION_PER_ROOT_ENTRY = 1e-6


class Size(NamedTuple):
    """The size of a program."""

    rows: int
    columns: int
    nonzeros: int


def lp_work(size: Size, simplex_iterations: int, barrier_iterations: int = 0) -> float:
    """Return the work of one run on a linear program."""
    entries = sum(size)
    setup = _LP_CALL + _LP_SETUP_PER_ENTRY * entries
    simplex = _ITERATION_PER_ROOT_ENTRY * math.sqrt(entries) * simplex_iterations
    return setup + simplex + _BARRIER_ITERATION_PER_ENTRY * entries * barrier_iterations


def mip_work(size: Size, steps: int, nodes: int, simplex_iterations: int = 0) -> float:
    """Return the work of a MIP, in which HiGHS has asked `steps` times whether to stop.

    It asks after each round of cuts, each heuristic and each dive in the tree. Its iterations also
    show the work within a heuristic, but it tells them only at the end.
    """
    entries = sum(size)
    setup = _MIP_CALL + _MIP_SETUP_PER_ENTRY * entries
    of_steps = steps * (_MIP_STEP + _MIP_STEP_PER_ENTRY * entries)
    of_nodes = nodes * (_NODE + _NODE_PER_ENTRY * entries)
    of_iterations = _MIP_ITERATION_PER_ROOT_ENTRY * math.sqrt(entries) * simplex_iterations
    return setup + max(of_steps + of_nodes, of_iterations)
