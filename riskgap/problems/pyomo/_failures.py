"""Report a failure in the terms of the user's model."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from riskgap._typing import Array
from riskgap.exceptions import InfeasibleError, InputError, UnboundedError
from riskgap.problems._two_stage import TwoStageProblem


@contextmanager
def naming_model(subject: str) -> Iterator[None]:
    """Begin the message of an error in reading a model with the words `subject`."""
    try:
        yield
    except InfeasibleError as error:
        raise InfeasibleError(f"{subject} is infeasible: {error}") from None
    except (ValueError, TypeError, ArithmeticError) as error:  # Pyomo's too, for a missing value.
        raise InputError(f"{subject} cannot be used: {error}") from error


@contextmanager
def naming_failed_scenario(
    problem: TwoStageProblem,
    x: Array,
    table: Array,
    scenarios: Array,
    describe: Callable[[Any], str],
) -> Iterator[None]:
    """Replace an error that lists converted entries by one that describes the scenario.

    `table` has a row for each of `scenarios`. `describe(scenario)` continues the words "The model".
    """
    try:
        yield
    except (InfeasibleError, UnboundedError):
        # Halving finds the first failure at about the cost of one more evaluation.
        start, stop = 0, len(table)
        while stop - start > 1:
            middle = (start + stop) // 2
            fails_early = _failure(problem, x, table[start:middle]) is not None
            start, stop = (start, middle) if fails_early else (middle, stop)
        error = _failure(problem, x, table[start:stop])
        if error is None:
            raise
        fault = "infeasible" if isinstance(error, InfeasibleError) else "unbounded"
        raise type(error)(
            f"The model {describe(scenarios[start])} is {fault} at this decision, which has no "
            "finite loss there."
        ) from None


def _failure(problem: TwoStageProblem, x: Array, table: Array) -> Exception | None:
    try:
        problem.losses(x, table)
    except (InfeasibleError, UnboundedError) as error:
        return error
    return None
