"""The laws that a user gives to the parameters of a cvxpy or a Pyomo model."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from riskgap.exceptions import InputError
from riskgap.sampling import (
    Copies,
    Distribution,
    Independent,
    as_distribution,
    borrowed_global_state,
)


class ParamLaw(Independent):
    """The joint law of a model's random parameters. Its columns have their names in the model."""

    def __init__(self, parts: Sequence[Distribution], names: list[str], notes: list[str]) -> None:
        super().__init__(parts)
        self.names = names
        self.n_columns = len(names)
        self._notes = notes

    def with_own_names(self, scenarios: pd.DataFrame) -> pd.DataFrame:
        """Rename each column whose label is that of just one column of the user's tables."""
        labels = [label for part in self.parts for label in column_labels(part)]
        counts = Counter(labels)
        pairs = zip(labels, self.names or (), strict=True)
        names = {label: name for label, name in pairs if label and counts[label] == 1}
        names |= {name: name for name in self.names or ()}
        return scenarios.rename(columns=lambda label: names.get(str(label), label))

    def add_note(self, note: str) -> None:
        """Tell the reader of each result something about the model that this law belongs to."""
        self._notes.append(note)

    def notes(self, sampling: str = "iid") -> list[str]:
        return self._notes + super().notes(sampling)


def read_law(source: Any, subject: str) -> Distribution:
    """Return the distribution that was given for the values called `subject`."""
    try:
        return as_distribution(source)
    except InputError as error:
        raise InputError(f"The law of {subject} cannot be used: {error}") from error


def widen_law(law: Distribution, n_values: int, subject: str) -> tuple[Distribution, str]:
    """Return a law of one column as the law of `n_values` values, and a note that says so."""
    if (width := count_columns(law)) != 1:
        raise InputError(
            f"The law of {subject} must have one column for each of its {n_values} values, "
            f"and has {width}."
        )
    note = f"The values {subject} were drawn independently, each from the one law."
    return Copies(law, n_values), note


def count_columns(law: Distribution) -> int:
    """Return the width of a law. A user's sampler shows it only when it is called."""
    if law.n_columns is not None:
        return law.n_columns
    with borrowed_global_state():
        return law.sample(2, np.random.default_rng(0)).shape[1]


def column_labels(law: Distribution) -> list[str | None]:
    """Return the label of each column. The numbers of a data frame without labels are none."""
    positions = [str(column) for column in range(count_columns(law))]
    if not law.names or law.names == positions:
        return [None] * len(positions)
    return list(law.names)


def describe_values(names: Sequence[str]) -> str:
    """Return what a message calls a group of values."""
    return " and ".join(names) if len(names) <= 2 else f"{names[0]} to {names[-1]}"
