"""Report a scenario without a finite loss in the terms of the user's model."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, UnboundedError
from riskgap.problems._two_stage import TwoStageProblem


@contextmanager
def naming_failed_scenario(
    problem: TwoStageProblem, x: Array, table: Array, descriptions: Iterable[str]
) -> Iterator[None]:
    """Replace an error that lists converted entries by one that describes the scenario.

    `descriptions` has an item for each row of `table`, which continues the words "The model".
    """
    try:
        yield
    except (InfeasibleError, UnboundedError):
        for description, row in zip(descriptions, table, strict=True):
            _check_recourse(problem, x, row, description)
        raise


def _check_recourse(problem: TwoStageProblem, x: Array, row: Array, description: str) -> None:
    try:
        problem.losses(x, row[None])
    except (InfeasibleError, UnboundedError) as error:
        fault = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
        raise type(error)(
            f"The model {description} is {fault} at this decision, which has no finite loss there."
        ) from None
