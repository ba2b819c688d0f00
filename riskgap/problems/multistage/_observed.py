"""Check that a stage gets the values that it was written for."""

from collections.abc import Sequence
from itertools import combinations
from typing import Any

from riskgap._typing import Array
from riskgap.exceptions import InputError
from riskgap.problems.multistage._process import Process
from riskgap.problems.multistage._stage import Stage


def check_labels(stages: Sequence[Stage], process: Process, tree: Any) -> None:
    """Raise `InputError` if a stage and the tables of its values put a name in different places."""
    in_tree = dict(enumerate(getattr(tree, "column_labels", ()), start=1))
    for index, (stage, laws) in enumerate(zip(stages, process.laws, strict=True)):
        of_laws = [law.names for law in laws.values() if law is not None]
        given = [stage.observed_names, in_tree.get(index), *of_laws]
        lists = [list(map(str, names)) for names in given if names is not None]
        for first, other in combinations(lists, 2):
            if any(name in first and first[j : j + 1] != [name] for j, name in enumerate(other)):
                raise InputError(
                    f"Stage {index} takes its values in the order {first}, and a table of them has "
                    f"the columns {other}. Put the columns in that order."
                )


def check_values(stages: Sequence[Stage], observed: Sequence[Array]) -> None:
    """Raise `InputError` if a stage's `observed_checks` refuse its table of values."""
    for index, (stage, values) in enumerate(zip(stages, observed, strict=True)):
        try:
            for check in stage.observed_checks:
                check(values)
        except InputError as error:
            raise InputError(f"Stage {index}: {error}") from None
