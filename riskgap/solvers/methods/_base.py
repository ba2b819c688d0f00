"""The contract of a method."""

from abc import ABC, abstractmethod
from typing import ClassVar

from riskgap.solvers._result import Incumbent
from riskgap.solvers._task import Task


class Method(ABC):
    """An algorithm that minimises an empirical risk and proves a lower bound.

    To add one, write a subclass and list it in `METHODS` of `riskgap.solvers._dispatch`.

    Attributes
    ----------
    name : str
        What `SAASolution.method` and the log call it.
    solvers : tuple of str
        The values of a problem's `solver` under which it may run.
    """

    name: ClassVar[str]
    solvers: ClassVar[tuple[str, ...]] = ("auto",)

    @abstractmethod
    def accepts(self, task: Task) -> bool:
        """Return whether the method can minimise this measure over this model."""

    def is_slow_on(self, task: Task) -> bool:
        """Return whether to try the other methods first, on a task that this one accepts."""
        return False

    @abstractmethod
    def minimize(self, task: Task) -> Incumbent:
        """Return the best decision found and a lower bound on the least risk.

        A `SolverError` or a `LimitError` hands the task over to the next method. An
        `InfeasibleError` or an `UnboundedError` is a verdict on the problem, and ends the solve.
        """
