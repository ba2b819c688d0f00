"""Say which entries of a two-stage model each column of a scenario sets."""

from collections.abc import Mapping
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from riskgap._validation import check_choice, check_count, check_number
from riskgap.exceptions import InputError
from riskgap.solvers import Placement


class RandomEntry(NamedTuple):
    """An entry of a two-stage model that takes the value `shift + factor * scenario[column]`.

    Attributes
    ----------
    part : {"h", "q", "c", "T", "W", "lower", "upper", "offset"}
        "lower" and "upper" are the bounds of the recourse variables.
    index : int, pair of int, or None
        The place in that part: (row, column) in T and W, and None for the offset.
    column : int
        The column of the scenarios.
    factor, shift : float
    """

    part: str
    index: Any
    column: int
    factor: float = 1.0
    shift: float = 0.0


class Term(RandomEntry):
    """One of several terms whose sum is an entry. Only a `Stage` may have these."""


def read_entries(random: Any, shapes: Mapping[str, tuple[int, ...]]) -> dict[str, Placement]:
    """Check a problem's `random` against the shapes of its parts, and group it by part."""
    if not isinstance(random, list | tuple) or not random:
        raise InputError(
            "random must list where each column of a scenario goes, as in "
            f"[('h', 0), ('T', 1, 0)], got {random!r}."
        )
    parts: dict[str, list[RandomEntry]] = {part: [] for part in shapes}
    places = set()
    for position, item in enumerate(random):
        entry = _checked_entry(item, position, shapes)
        if (entry.part, entry.index) in places and not isinstance(item, Term):
            raise InputError(
                f"random[{position}]: the place {entry.index} in {entry.part} is set twice."
            )
        places.add((entry.part, entry.index))
        parts[entry.part].append(entry)
    return {part: _placement(entries) for part, entries in parts.items()}


def _checked_entry(item: Any, position: int, shapes: Mapping[str, tuple[int, ...]]) -> RandomEntry:
    """Return an item of `random` as an entry whose index is a tuple inside its part."""
    name = f"random[{position}]"
    if not isinstance(item, list | tuple) or not item:
        raise InputError(f"{name} must be a tuple such as ('h', 0), got {item!r}.")
    entry = item if isinstance(item, RandomEntry) else RandomEntry(item[0], item[1:], position)
    part = check_choice(entry.part, f"The part of {name}", shapes)
    index = () if entry.index is None else tuple(np.ravel(entry.index).tolist())
    if not _is_inside(index, shapes[part]):
        raise InputError(f"{name}: {index} is no place in {part}, of shape {shapes[part]}.")
    return RandomEntry(
        part,
        index,
        check_count(entry.column, f"The column of {name}", 0),
        check_number(entry.factor, f"The factor of {name}"),
        check_number(entry.shift, f"The shift of {name}"),
    )


def _is_inside(index: tuple[Any, ...], shape: tuple[int, ...]) -> bool:
    return len(index) == len(shape) and all(
        isinstance(i, Integral) and 0 <= int(i) < size for i, size in zip(index, shape, strict=True)
    )


def _placement(entries: list[RandomEntry]) -> Placement:
    # A vector counts as a matrix of one column, and the offset as a matrix of one entry.
    places = [(*entry.index, 0, 0) for entry in entries]
    return Placement(
        rows=np.array([place[0] for place in places], dtype=np.int32),
        columns=np.array([place[1] for place in places], dtype=np.int32),
        sources=np.array([entry.column for entry in entries], dtype=np.int32),
        factors=np.array([entry.factor for entry in entries], dtype=float),
        shifts=np.array([entry.shift for entry in entries], dtype=float),
    )
