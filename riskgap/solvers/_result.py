"""What a method finds, and what a solve returns."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from riskgap._entries import as_arrays
from riskgap._results import Result
from riskgap._typing import Array

INFEASIBLE = (
    "The problem is infeasible: no decision meets its constraints and has a feasible recourse "
    "in every scenario."
)
UNBOUNDED = "The problem is unbounded: its risk falls without limit. Add bounds on the decision."
FLAT_VALLEY = (
    "the objective keeps falling along a direction in which the variables almost cancel, too "
    "slowly for a solver to follow. Remove or centre variables that nearly duplicate each other, "
    "or give them tighter bounds"
)


@dataclass(frozen=True, eq=False)
class SAASolution(Result):
    """The result of minimising an empirical risk.

    Attributes
    ----------
    x : ndarray
        A feasible decision. For a `FiniteProblem` it is one of the alternatives.
    value : float
        The empirical risk of `x`, evaluated apart from the solve.
    lower_bound : float
        No decision has an empirical risk below this.
    status : {"optimal", "time_limit", "gap"}
        "gap" means that a MIP gap, a limit on the work or slow progress left `lower_bound` well
        below `value`.
    losses : ndarray of shape (n,) or None
        The losses of `x`.
    start_losses : ndarray of shape (n,) or None
        The losses of `start`, if the solve came by them.
    variable_names : list of str or None
        The names of the entries of `x`.
    method : str or None
        The method that found the solution, such as "benders" or "extensive-form". It is None
        where that is not known.
    """

    x: Any
    value: float
    lower_bound: float
    status: str = "optimal"
    losses: Array | None = field(default=None, repr=False)
    start_losses: Array | None = field(default=None, repr=False)
    variable_names: list[str] | None = field(default=None, repr=False)
    method: str | None = field(default=None, repr=False)

    def to_series(self) -> Any:
        """Return `x` as a pandas series, indexed by the variables' names."""
        return pd.Series(self.x, index=self.variable_names)

    def to_arrays(self) -> dict[str, Any]:
        """Return `x` by name, with entries such as "make[0,1]" gathered into an array "make"."""
        names = self.variable_names or [f"x[{index}]" for index in range(len(self.x))]
        return as_arrays(names, self.x)

    def _html_rows(self) -> Iterator[tuple[str, Any]]:
        yield "Risk on the sample", self.value
        yield "Lower bound", self.lower_bound
        yield "Status", self.status
        if self.variable_names is None:
            yield "Decision", self.x
        else:
            yield from zip(self.variable_names, self.x, strict=True)


class Incumbent(NamedTuple):
    """The best decision that a method found, and the lower bound that it claims.

    `losses` are those of `x`, and `start_losses` those of the start. Each is None if the method
    has not evaluated it.
    """

    x: Array
    lower_bound: float
    losses: Array | None = None
    start_losses: Array | None = None


class Relaxed(NamedTuple):
    """A solver's decision, and the lower bound that it proved."""

    x: Array
    lower_bound: float
