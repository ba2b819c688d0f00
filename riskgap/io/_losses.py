"""Losses and lower bounds from the tables that another program wrote."""

import os
import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from riskgap._files import FilePath
from riskgap.exceptions import FileFormatError
from riskgap.io._text import read_bytes
from riskgap.io.tables import (
    Grid,
    check_options,
    is_missing,
    is_number,
    quote,
    read_cells,
    read_numbers,
)

_REPLICATION = re.compile(r"(replication|rep|batch|run|sample|seed)s?([ _.]?(id|no|number))?", re.I)
_OTHER_LABEL = re.compile(r"|unnamed: 0|index|id|(scenario|scen)s?([ _.]?(id|no|number))?", re.I)
_NO_LOSS = re.compile(
    r"(grand )?total|sum|mean|average|prob(ability)?|weight|(lower[ _]?)?bound", re.I
)
# So many whole numbers in a row are labels, and no losses.
_SHORTEST_COUNT = 3


def read_values(path: FilePath, decimal: str | None = None, encoding: str | None = None) -> Any:
    """Return a table's one column or one row of numbers, as a series with their labels."""
    table = _read(path, decimal, encoding)
    if 1 not in table.shape:
        raise FileFormatError(
            f"{os.fspath(path)} must hold one column of numbers, and has {table.shape[1]:,}. "
            "Remove the others. If its commas are decimal marks, pass decimal=',' (--decimal)."
        )
    values = table.iloc[:, 0] if table.shape[1] == 1 else table.iloc[0]
    _refuse_other_figures(path, values.index)
    return values


def read_replications(
    path: FilePath, count: int, decimal: str | None = None, encoding: str | None = None
) -> pd.DataFrame:
    """Return the losses of `count` replications, as a data frame with a row for each.

    The table has a row for each replication, or a column for each, or else one column of losses
    beside one that is headed "replication".
    """
    source = os.fspath(path)
    table = _read(path, decimal, encoding)
    _refuse_other_figures(path, [*table.index, *table.columns])
    has_named_rows = table.index.name is not None
    if has_named_rows and table.shape[1] == 1:
        table = _one_row_each(table.iloc[:, 0], source)
    if table.shape == (count, count) and not has_named_rows:
        raise FileFormatError(
            f"{source} has {count:,} rows and as many columns, so either may be the replications. "
            "Give each a row, and label those in a first column that is headed 'replication'."
        )
    if len(table) != count and not has_named_rows:
        table = table.T
    if len(table) != count:
        raise FileFormatError(
            f"{source} has {' by '.join(f'{size:,}' for size in sorted(table.shape))} losses, and "
            f"there are {count:,} lower bounds. Each replication needs one row or column of losses."
        )
    return table


def _read(path: FilePath, decimal: str | None, encoding: str | None) -> pd.DataFrame:
    """Return a table's numbers with their labels. The index has a name if it lists replications."""
    data = read_bytes(path)
    source = os.fspath(path)
    check_options(data, source, decimal, None)
    grid = read_cells(data, source, decimal, encoding, None, bulk=True)
    rows = range(_first_row_of_values(grid), grid.height)
    header = list(grid.cells[rows.start - 1]) if rows.start else []
    # A title fills one cell, and a header every cell but the corner.
    if header and all(header[1:]):
        grid.names = header

    labels = _label_columns(grid, rows)
    columns = [j for j in range(grid.width) if j not in labels]
    if not columns:
        raise grid.error(None, None, "the table holds only labels. Add the column of values.")
    table = pd.DataFrame(read_numbers(grid, rows, columns, decimal))
    if any(grid.names):
        table.columns = _as_labels([grid.names[j] for j in columns])
    if labels:
        named = [j for j in labels if _REPLICATION.fullmatch(grid.names[j])]
        table.index = _as_labels(grid.column(named[0] if named else labels[-1], rows))
        table.index.name = "replication" if named else None
    grid.note_gaps(rows)
    grid.warn(stacklevel=3)
    return table


def _first_row_of_values(grid: Grid) -> int:
    """Return the row below any titles and the header, which may be a count such as 0, 1, 2."""
    top = 0
    while not any(_may_be_value(cell, grid.width == 1) for cell in grid.cells[top]):
        top += 1
        if top == grid.height:
            raise grid.error(None, None, "found no number.")
    if top == grid.height - 1:
        return top
    corner, *rest = row = grid.cells[top]
    if row == ["0"] and not top and not grid.cell(1, 0).lstrip("-").isdecimal():
        grid.note(0, None, "'0' is taken as the header that pandas writes, not as a value.")
        return 1
    is_count = _is_count(row) or (not is_number(corner) and _is_count(rest))
    return top + 1 if is_count or (not corner and rest == ["0"]) else top


def _may_be_value(cell: str, is_alone: bool) -> bool:
    """In a single column, a faulty first value must not pass for a header."""
    is_faulty = is_alone and re.search(r"\d[.,]\d\d", cell) and not re.search(r"[#:(=]", cell)
    return bool(is_number(cell) or (cell and is_missing(cell)) or is_faulty)


def _label_columns(grid: Grid, rows: range) -> list[int]:
    """Return the columns that the header calls labels, and leading ones of words or of a count."""
    labels: list[int] = []
    for j, name in enumerate(grid.names):
        is_named = any(grid.names) and (
            _REPLICATION.fullmatch(name) or _OTHER_LABEL.fullmatch(name)
        )
        is_leading = j == len(labels) and j < grid.width - 1
        if is_named or (is_leading and _are_labels(grid.column(j, rows))):
            labels.append(j)
    return labels


def _are_labels(cells: Sequence[str]) -> bool:
    return _is_count(cells) or not any(is_number(cell) or is_missing(cell) for cell in cells)


def _is_count(cells: Sequence[str]) -> bool:
    """Return whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    if len(cells) < _SHORTEST_COUNT or cells[0] not in ("0", "1"):
        return False
    return all(cell == str(number) for number, cell in enumerate(cells, int(cells[0])))


def _as_labels(cells: Sequence[str]) -> pd.Index:
    are_whole = all(re.fullmatch(r"[0-9]{1,18}", cell) for cell in cells)
    return pd.Index(list(map(int, cells)) if are_whole else cells)


def _refuse_other_figures(path: FilePath, labels: Any) -> None:
    for label in labels:
        if isinstance(label, str) and _NO_LOSS.fullmatch(label):
            raise FileFormatError(
                f"{os.fspath(path)}: {quote(label)} is no scenario and no replication. Remove its "
                "row or column. The scenarios of a sample must be equally likely."
            )


def _one_row_each(losses: pd.Series, source: str) -> pd.DataFrame:
    """Gather a column of losses into a row for each of their labels."""
    rows = {label: own.to_numpy() for label, own in losses.groupby(level=0, sort=False)}
    first = losses.index[0]
    for label, row in rows.items():
        if len(row) != len(rows[first]):
            raise FileFormatError(
                f"{source}: replication {label} has {len(row):,} losses, and replication {first} "
                f"has {len(rows[first]):,}. All must have the same number."
            )
    return pd.DataFrame(list(rows.values()), index=list(rows))
