"""Match labelled values, such as a series or a mapping, to variables and constraints by name."""

import unicodedata
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import pandas as pd

from riskgap.exceptions import InputError

_NAMES_SHOWN = 5


class Axis:
    """The order of a problem's variables, or of a group of its constraints.

    Labelled arguments are put in the order of `names`. The labels 0, 1, 2, ..., which pandas gives
    by default, count as positions. Where there are no names, every argument is taken in its own
    order, and two arguments whose labels contradict each other are refused.

    Parameters
    ----------
    names : sequence or None
    owner : str
        Whose names they are, for messages: "the problem's names" or "the row labels of A_ub".
    """

    def __init__(self, names: Iterable[Any] | None, owner: str = "the problem's names") -> None:
        self.names = None if names is None else [str(name) for name in names]
        self._owner = owner
        self._labels_seen: dict[str, list[str]] = {}

    def has(self, labels: Iterable[Any]) -> bool:
        """Return whether `labels` are exactly the names, in any order."""
        return self.names is not None and sorted(map(str, labels)) == sorted(self.names)

    def order(self, labels: Iterable[Any], what: str) -> list[int]:
        """Return the positions in `labels` that put the argument `what` in this axis's order."""
        given = [str(label) for label in labels]
        as_given = list(range(len(given)))
        if not self.has(given):
            if _are_positions(given):
                return as_given
            if self.names is None or _are_positions(self.names):
                self._check_agreement(given, what)
                return as_given
        return by_name(given, self.names or [], what, self._owner)

    def align(self, values: Any, what: str) -> Any:
        """Return a mapping or a series as a list in this axis's order, and anything else as is."""
        if not is_labelled(values):
            return values
        items = [value for _, value in values.items()]
        return [items[position] for position in self.order(labels_of(values) or [], what)]

    def _check_agreement(self, labels: list[str], what: str) -> None:
        for other, other_labels in self._labels_seen.items():
            if labels != other_labels and set(labels) & set(other_labels):
                raise InputError(
                    f"{what} has the labels {_some(labels)}, and {other} has "
                    f"{_some(other_labels)}. The problem has no names that say which order is "
                    "right. Give both the same labels in the same order."
                )
        self._labels_seen[what] = labels


def is_labelled(values: Any) -> bool:
    """Return whether `values` is a vector with a label for each entry."""
    return isinstance(values, Mapping | pd.Series) and not hasattr(values, "tocsr")


def labels_of(values: Any) -> list[Any] | None:
    """Return the labels of a vector's entries or a data frame's rows, or None if it has none."""
    if isinstance(values, pd.DataFrame):
        return list(values.index)
    return list(values.keys()) if is_labelled(values) else None


def as_name(label: Any) -> str:
    """Return a label as text, with an accented letter in one of the two ways to store it."""
    return unicodedata.normalize("NFC", str(label))


def by_name(
    given: Iterable[Any], names: Sequence[str], what: str, owner: str = "the problem's names"
) -> list[int]:
    """Return where each of `names` stands in `given`, which must hold exactly those names."""
    labels = [str(label) for label in given]
    if labels == list(names):
        return list(range(len(labels)))
    labels = list(map(as_name, labels))
    names = list(map(as_name, names))
    positions = {label: position for position, label in enumerate(labels)}
    known = set(names)
    counts = Counter(labels) | Counter(names)
    faults = {
        "unknown": [label for label in labels if label not in known],
        "missing": [name for name in names if name not in positions],
        "repeated": [name for name, count in counts.items() if count > 1],
    }
    found = [f"{fault} {_some(listed)}" for fault, listed in faults.items() if listed]
    if found:
        raise InputError(f"{what} must have {owner}: {'; '.join(found)}.")
    return [positions[name] for name in names]


def check_names(names: Sequence[str] | None, size: int) -> None:
    """Raise `InputError` unless there is one name for each variable, or none at all."""
    if names is not None and len(names) != size:
        raise InputError(f"variable_names must have {size} names, got {len(names)}.")


def _are_positions(labels: list[str]) -> bool:
    return all(label == str(position) for position, label in enumerate(labels))


def _some(names: list[str]) -> str:
    shown = ", ".join(map(repr, names[:_NAMES_SHOWN]))
    hidden = len(names) - _NAMES_SHOWN
    return f"{shown} and {hidden} more" if hidden > 0 else shown
