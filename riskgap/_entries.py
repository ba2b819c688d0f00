"""Name the entries of an array, and gather named entries into arrays again."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import numpy as np

_ENTRY = re.compile(r"(.+)\[\d+(?:,\d+)*\]")


def entry_names(name: str, shape: tuple[int, ...]) -> list[str]:
    """Return the names of an array's entries in C order, as in "make[0,1]"."""
    if not shape:
        return [name]
    return [f"{name}[{','.join(map(str, index))}]" for index in np.ndindex(shape)]


def as_arrays(names: Sequence[str], values: Any) -> dict[str, Any]:
    """Return an array for each whole run of `entry_names`, and any other value by its own name."""
    groups: dict[str, dict[str, Any]] = defaultdict(dict)
    for name, value in zip(names, values, strict=True):
        entry = _ENTRY.fullmatch(name)
        groups[entry[1] if entry else name][name] = value
    arrays: dict[str, Any] = {}
    for name, entries in groups.items():
        last_index = list(entries)[-1].removeprefix(name)
        shape = tuple(int(digits) + 1 for digits in re.findall(r"\d+", last_index))
        if shape and np.prod(shape) == len(entries) and list(entries) == entry_names(name, shape):
            arrays[name] = np.reshape(list(entries.values()), shape)
        else:
            arrays |= entries
    return arrays
