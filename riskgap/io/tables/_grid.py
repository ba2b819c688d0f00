"""The cells of a table, each with its place in the file."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import FileFormatError, RiskGapWarning

Rows = Iterable[tuple[int, list[str]]]

# Stands for a cell that has not been read as a number yet. No cell has this value.
UNREAD = np.inf

_SEPARATE_NOTES = 20


class Stored(str):
    """A number that a workbook stores as a number, so that its decimal mark is not in doubt."""


class StoredPercent(Stored):
    """A stored fraction that the workbook shows as a percentage."""


def quote(cell: str) -> str:
    """Return a cell as a message shows it."""
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def quote_some(names: Iterable[str], limit: int = 6) -> str:
    """Return the first few distinct names as a message lists them."""
    distinct = list(dict.fromkeys(names))
    shown = ", ".join(map(quote, distinct[:limit]))
    return f"{shown} and {len(distinct) - limit:,} more" if len(distinct) > limit else shown


class Grid:
    """A rectangle of trimmed cells, without the rows and columns that are wholly blank.

    Methods take positions in `cells`: `i` is a row and `j` a column. Messages give the positions
    in the file, counted from 1.

    Attributes
    ----------
    cells : sequence of list of str
    row_numbers, column_numbers : ndarray of int
        Where each row and column stands in the file.
    names : list of str
        What messages call each column, once a reader has found the header.
    guessed_encoding : str
        The code page that the text was read in, if nothing in the file confirms it.
    bulk_mark : str
        The decimal mark behind `take_bulk_numbers`.
    """

    cells: Sequence[list[str]]
    bulk_mark = "."

    def __init__(self, source: str, rows: Rows, delimiter: str = "") -> None:
        self.delimiter = delimiter
        kept = [(number, row) for number, row in rows if any(row)]
        if not kept:
            raise FileFormatError(f"{source} is empty.")
        used = sorted({j for _, row in kept for j, cell in enumerate(row) if cell})
        size = len(kept) * len(used)
        limits.check("MAX_TABLE_CELLS", size, f"The number of cells in {source}")
        # Padding every row to one very long row would take quadratic time.
        if size > 10**6 + 20 * sum(len(row) for _, row in kept):
            number, row = max(kept, key=lambda item: len(item[1]))
            raise FileFormatError(
                f"{source}, row {number}: it has {len(row):,} cells, far more than the other rows."
            )
        self.cells = [[row[j] if j < len(row) else "" for j in used] for _, row in kept]
        self._set_places(source, np.array([number for number, _ in kept]), used)

    def _set_places(self, source: str, row_numbers: Array, fields: list[int]) -> None:
        self.source = source
        self.row_numbers = row_numbers
        self.column_numbers = np.array(fields) + 1
        self.height = len(row_numbers)
        self.width = len(fields)
        self.names = [""] * self.width
        self.guessed_encoding = ""
        self._notes: list[str] = []

    def part(self, rows: range) -> "Grid":
        """Return the grid of these rows, without the columns that are blank in them."""
        part = Grid(
            self.source, [(self.row_numbers[i], self.cells[i]) for i in rows], self.delimiter
        )
        part.column_numbers = self.column_numbers[part.column_numbers - 1]
        part.guessed_encoding = self.guessed_encoding
        part._notes = self._notes
        return part

    def cell(self, i: int, j: int) -> str:
        """Return one cell."""
        return self.cells[i][j]

    def column(self, j: int, rows: Iterable[int]) -> list[str]:
        """Return the cells of column `j` in `rows`."""
        return [self.cells[i][j] for i in rows]

    def set_column(self, j: int, rows: range, cells: list[str]) -> None:
        """Replace the cells of column `j` in `rows`."""
        for i, cell in zip(rows, cells, strict=True):
            self.cells[i][j] = cell

    def set_row(self, i: int, cells: list[str]) -> None:
        """Replace the cells of a row of the header."""
        self.cells[i][:] = cells

    def has_bulk_number(self, j: int) -> Array:
        """Return the rows in which column `j` is already known to hold a number, as a mask."""
        return np.zeros(self.height, dtype=bool)

    def take_bulk_numbers(self, rows: Sequence[int], columns: Sequence[int]) -> Array:
        """Hand over the numbers that are known already: NaN if missing, and `UNREAD` if not known.

        The caller may change them. A second call for the same column finds none.
        """
        return np.full((len(rows), len(columns)), UNREAD, order="F")

    def place(self, i: int | None, j: int | None) -> str:
        """Return words such as "row 3, column 2 ('Alder')"."""
        parts = [] if i is None else [f"row {self.row_numbers[i]}"]
        if j is not None:
            name = f" ({quote(self.names[j])})" if self.names[j] else ""
            parts.append(f"column {self.column_numbers[j]}{name}")
        return ", ".join(parts)

    def error(self, i: int | None, j: int | None, message: str) -> FileFormatError:
        """Return the error for a cell, a row (`j` is None), a column, or the whole table."""
        return FileFormatError(self._located(i, j, message))

    def note(self, i: int | None, j: int | None, message: str) -> None:
        """Keep a warning for `warn`, so that a read that fails gives only its error."""
        self._notes.append(self._located(i, j, message))

    def note_gaps(self, rows: range) -> None:
        """Note a blank row in a single column, where it may be a missing value."""
        numbers = self.row_numbers[max(rows.start - 1, 0) : rows.stop]
        steps = np.diff(numbers)
        if self.width == 1 and steps.max(initial=1) > 1:
            self.note(
                rows.stop - len(steps) + int(steps.argmax()),
                None,
                "the blank row above is skipped. If a value is missing there, fill it in.",
            )

    def warn(self, stacklevel: int) -> None:
        """Issue the warnings kept so far. Past the first few, one warning counts the rest."""
        messages = self._notes[:_SEPARATE_NOTES]
        rest = self._notes[_SEPARATE_NOTES:]
        if rest:
            messages.append(f"And {len(rest):,} more, of which the last is: {rest[-1]}")
        for message in messages:
            warnings.warn(message, RiskGapWarning, stacklevel=stacklevel + 1)

    def read_names(self, places: Sequence[tuple[int, int]]) -> list[str]:
        """Return the cells at `places`, which must be filled and differ from each other."""
        seen: dict[str, tuple[int, int]] = {}
        for i, j in places:
            name = " ".join(self.cells[i][j].splitlines())
            if j == 0 and len(places) > 1 and places[1][0] == i:
                name = name.removeprefix("# ")  # numpy.savetxt writes a header as a comment.
            if not name:
                raise self.error(i, j, "the name is missing. Give every value a name.")
            if name in seen:
                raise self.error(
                    i,
                    j,
                    f"the name {quote(name)} is already in {self.place(*seen[name])}. "
                    "Rename or remove one.",
                )
            seen[name] = i, j
        foreign = next((name for name in seen if not name.isascii()), None)
        if foreign and self.guessed_encoding:
            self.note(
                *seen[foreign],
                f"the file is not UTF-8, and as {self.guessed_encoding} this name reads "
                f"{quote(foreign)}. Confirm or correct that with encoding=... (--encoding).",
            )
        return list(seen)

    def _located(self, i: int | None, j: int | None, message: str) -> str:
        return ", ".join(filter(None, [self.source, self.place(i, j)])) + f": {message}"
