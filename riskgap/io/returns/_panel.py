"""A frame of values by date and asset that remembers the cell behind each value."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from riskgap._typing import Array
from riskgap.exceptions import FileFormatError
from riskgap.io.tables import Grid

# In a long table, an asset may have no row for a date.
NO_ROW = -1


@dataclass
class Panel:
    """Methods take a date `t` and an asset `a` as positions in `values`.

    Attributes
    ----------
    values : DataFrame
        The oldest date is first. A missing value is NaN.
    rows : ndarray of the same shape
        The row of the grid that each value comes from, or `NO_ROW`.
    columns : ndarray
        The column of the grid that each asset comes from.
    """

    grid: Grid
    values: pd.DataFrame
    rows: Array
    columns: Array

    def keep_dates(self, keep: Array) -> "Panel":
        """Return the panel of the dates where `keep` is true."""
        return Panel(self.grid, self.values.loc[keep], self.rows[keep], self.columns)

    def keep_assets(self, keep: Array) -> "Panel":
        """Return the panel of the assets where `keep` is true."""
        if keep.all():
            return self
        return Panel(self.grid, self.values.loc[:, keep], self.rows[:, keep], self.columns[keep])

    def names(self, which: Array) -> list[str]:
        """Return the names of the assets that a mask or positions pick."""
        return [str(name) for name in self.values.columns[which]]

    def cell(self, t: int, a: int) -> str:
        """Return a value as the file writes it."""
        row = self.rows[t, a]
        return "" if row == NO_ROW else self.grid.cell(row, self.columns[a])

    def error(self, t: int | None, a: int | None, message: str) -> FileFormatError:
        """Return the error for a value, a date (`a` is None) or an asset (`t` is None)."""
        return self.grid.error(*self._place(t, a), message)

    def note(self, t: int | None, a: int | None, message: str) -> None:
        """Keep a warning about a value, a date or an asset."""
        self.grid.note(*self._place(t, a), message)

    def _place(self, t: int | None, a: int | None) -> tuple[int | None, int | None]:
        column = None if a is None else int(self.columns[a])
        if t is None:
            return None, column
        if a is None or self.rows[t, a] == NO_ROW:
            return int(self.rows[t].max()), None
        return int(self.rows[t, a]), column


def first(mask: Array) -> tuple[int, int]:
    """Return the date and the asset of the first true entry."""
    t, a = np.argwhere(mask)[0]
    return int(t), int(a)
