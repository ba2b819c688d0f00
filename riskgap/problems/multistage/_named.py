"""An array that can also be indexed by the names of its entries."""

from collections.abc import Iterable
from functools import lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd

from riskgap._entries import as_arrays

_NAMES_SHOWN = 8


class NamedArray(np.ndarray):
    """An array whose last axis has `names`. Whatever is computed from it has none.

    Examples
    --------
    >>> x = NamedArray([4.0, 5.0, 1.0], ["stored[0]", "stored[1]", "spill"])
    >>> print(x["spill"], x["stored"], x[0], 2 * x)
    1.0 [4. 5.] 4.0 [ 8. 10.  2.]
    """

    names: tuple[str, ...] = ()

    def __new__(cls, values: Any, names: Iterable[str]) -> Self:
        # A user's function gets two of these at each call, and this is the quickest copy.
        named = np.ndarray.copy(np.asarray(values, dtype=float).view(cls))
        named.names = tuple(names)
        return named

    def __getitem__(self, key: Any) -> Any:
        values = self.view(np.ndarray)
        return values[..., self._place(key)][()] if isinstance(key, str) else values[key]

    def __setitem__(self, key: Any, value: Any) -> None:
        self.view(np.ndarray)[(..., self._place(key)) if isinstance(key, str) else key] = value

    def __contains__(self, key: Any) -> bool:
        return key in (_places(self.names) if isinstance(key, str) else self.view(np.ndarray))

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        if array is self:  # It was changed in place.
            return self
        return array.view(np.ndarray)[()]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.view(np.ndarray), self.names)

    def __repr__(self) -> str:
        if self.ndim != 1 or not self.names:
            return repr(self.view(np.ndarray))
        entries = (f"{name!r}: {value:.6g}" for name, value in self.to_dict().items())
        return "{" + ", ".join(entries) + "}"

    def __str__(self) -> str:
        return str(self.view(np.ndarray))

    def copy(self, order: Any = "C") -> Self:
        """Return a copy with the same names."""
        return type(self)(self, self.names)

    def to_dict(self) -> dict[str, Any]:
        """Return the value, or the column, of each name."""
        return dict(zip(self.names, self.view(np.ndarray).T, strict=False))

    def __getattr__(self, name: str) -> Any:
        """Offer `keys` and `items` only beside names, since they mark a mapping."""
        if name in ("keys", "items") and self.names:
            return getattr(self.to_dict(), name)
        raise AttributeError(f"An array has no attribute {name!r}.")

    def to_series(self) -> Any:
        """Return a vector as a pandas series."""
        return pd.Series(self.view(np.ndarray), index=list(self.names) or None)

    def _place(self, name: str) -> Any:
        try:
            return _places(self.names)[name]
        except KeyError:
            known = list(self.names[:_NAMES_SHOWN])
            raise KeyError(f"No entry is named {name!r}. The names begin {known}.") from None


@lru_cache(maxsize=256)
def _places(names: tuple[str, ...]) -> dict[str, Any]:
    """Return the position of each name, and those of each array such as "stored"."""
    positions = range(len(names))
    return as_arrays(names, positions) | dict(zip(names, positions, strict=True))
