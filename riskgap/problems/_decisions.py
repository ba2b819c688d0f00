"""Turn a decision, in any form in which users hold one, into a vector."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from riskgap._entries import entry_names
from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.problems._names import Axis, as_name, by_name, check_names
from riskgap.problems._totals import find_total
from riskgap.solvers import SAASolution


def as_decision(
    x: Any,
    size: int,
    names: Sequence[str] | None,
    *,
    unlisted_are_zero: bool = False,
    what: str = "The decision",
) -> Array:
    """Return a vector of `size` values from an array, or from labelled values by name."""
    check_names(names, size)
    x = decision_of(x, labelled=names is not None)
    if isinstance(x, pd.DataFrame) and 1 in x.shape:
        x = x.iloc[0] if _runs_across(x, names) else x.iloc[:, 0]
    if hasattr(x, "items") and not hasattr(x, "columns"):
        entries = [(label, _as_number(value)) for label, value in x.items()]
        if names is not None:
            entries = _single_entries(entries, names)
            entries = _without_total(entries, names)
            if unlisted_are_zero:
                entries += _unlisted(entries, names)
        labels = [label for label, _ in entries]
        order = by_name(labels, _expected_labels(labels, size, names), what)
        x = [entries[position][1] for position in order]
    vector = np.atleast_1d(as_floats(x, what))
    if vector.shape != (size,):
        raise InputError(f"{what} must have shape ({size},), got {vector.shape}.")
    return vector


def decision_of(x: Any, labelled: bool = False) -> Any:
    """Return the decision of an `SAASolution`, by name if `labelled`, and anything else as is."""
    if not isinstance(x, SAASolution):
        return x
    return x.to_series() if labelled and x.variable_names else x.x


def _runs_across(frame: pd.DataFrame, names: Sequence[str] | None) -> bool:
    """Return whether a frame of one row or one column has the variables as its columns."""
    if frame.shape != (1, 1):
        return frame.shape[1] > 1
    return str(frame.columns[0]) in (names or ())


def _as_number(value: Any) -> Any:
    """Return the number in a string such as "0.25" or "25%", and any other value as it is."""
    if isinstance(value, str):
        text = value.strip()
        with suppress(ValueError):
            return float(text[:-1]) / 100 if text.endswith("%") else float(text)
    return value


def _single_entries(entries: list[tuple[Any, Any]], names: Sequence[str]) -> list[tuple[Any, Any]]:
    """Replace an array such as "make" by its entries "make[0,0]", "make[0,1]" and so on."""
    singles = []
    for label, value in entries:
        if np.isscalar(value) or str(label) in names:
            singles.append((label, value))
        else:
            array = as_floats(value, f"The value of {label}")
            singles += zip(entry_names(str(label), array.shape), array.flat, strict=True)
    return singles


def _without_total(entries: list[tuple[Any, Any]], names: Sequence[str]) -> list[tuple[Any, Any]]:
    """Leave out an entry that is no variable, and only sums up the others."""
    if not all(isinstance(value, int | float | np.number) for _, value in entries):
        return entries
    total = find_total({str(label): value for label, value in entries})
    return entries if total in names else [entry for entry in entries if str(entry[0]) != total]


def _unlisted(entries: list[tuple[Any, Any]], names: Sequence[str]) -> list[tuple[Any, Any]]:
    """Return an entry of 0 for each name that has none."""
    labels = [label for label, _ in entries]
    if labels == list(range(len(labels))):
        return []  # These are positions, and too few of them are a mistake.
    listed = set(map(as_name, labels))
    return [(name, 0.0) for name in names if as_name(name) not in listed]


def _expected_labels(labels: list[Any], size: int, names: Sequence[str] | None) -> Sequence[str]:
    """Return the labels that a decision must have: the names, or else its positions."""
    positions = [str(index) for index in range(size)]
    if names is None:
        written_out = all(isinstance(label, str) for label in labels)
        return [f"x[{index}]" for index in range(size)] if written_out else positions
    if labels == list(range(size)) and not Axis(names).has(labels):
        return positions
    return names
