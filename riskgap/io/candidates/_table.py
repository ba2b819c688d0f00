"""Find a candidate's names and values in a table of either orientation."""

import re
from collections.abc import Sequence
from itertools import pairwise

from riskgap._typing import Array
from riskgap.io.tables import Grid, is_date, is_missing, is_number, quote, read_numbers
from riskgap.problems import find_total

Candidate = dict[str, float] | Array

_NAME_HEADER = re.compile(
    r"((variable|var|asset|column)[ _]?)?names?|variables?|var|assets?|ticker|symbol|stock|"
    r"security|index|key|unnamed: 0",
    re.I,
)
VALUE_HEADER = re.compile(
    r"(values?|val|weights?|amount|quantity|level|solution|candidate|allocation|wert|gewicht)"
    r"( ?\(.*\)| ?%)?",
    re.I,
)
_SHAPES = (
    "A candidate is two columns or two rows (names, then values), or one column or row of values."
)


def candidate_from_grid(grid: Grid, decimal: str | None) -> Candidate:
    """Return the values in `grid`, by name if it has names."""
    cells = grid.cells
    if not any(is_number(cell) for row in cells for cell in row):
        raise grid.error(grid.height - 1, None, f"found no number. {_SHAPES}")
    for i in range(grid.height - 1):
        columns = _labelled_columns(cells[i], cells[i + 1], last=i + 2 == grid.height)
        if columns:
            return _under_header(grid, i, *columns, decimal)
    return _by_shape(grid, decimal)


def _by_shape(grid: Grid, decimal: str | None) -> Candidate:
    """Read a table whose header does not say where the names and the values are."""
    cells = grid.cells
    top = 0
    while _is_title(cells[top]):
        top += 1
    columns_used = [j for j in range(grid.width) if any(row[j] for row in cells[top:])]
    if len(columns_used) == 1:
        return _one_column(grid, top, columns_used[0], decimal)
    if grid.height - top == 2 and _runs_across(grid, top, columns_used):
        return _two_rows(grid, top, columns_used, decimal)
    if grid.height - top == 1 and not _is_name(cells[top][columns_used[0]]):
        return _one_row(grid, top, columns_used, decimal)
    if len(columns_used) == 3 and _is_index(grid, top, columns_used[0]):
        del columns_used[0]
    if len(columns_used) != 2:
        shape = f"{grid.height - top} rows and {len(columns_used)} columns"
        raise grid.error(
            top,
            None,
            f"the table has {shape}. {_SHAPES} Among more columns, head two 'name' and 'value'.",
        )
    return _two_columns(grid, top, columns_used[0], columns_used[1], decimal)


def _is_title(row: list[str]) -> bool:
    # In two columns, a lone cell on the right is a header beside an unnamed index.
    lone = sum(map(bool, row)) == 1 and (len(row) != 2 or bool(row[0]))
    return lone and not any(map(is_number, row))


def _is_name(cell: str) -> bool:
    """Return whether `cell` can only be a name. Nobody writes the value 1 as 0001."""
    return re.fullmatch(r"0\d+", cell) is not None or not (is_number(cell) or is_missing(cell))


def _is_index(grid: Grid, top: int, j: int) -> bool:
    first, *rest = grid.column(j, range(top, grid.height))
    return not first and all(cell.isdecimal() for cell in rest)


def _labelled_columns(row: list[str], below: list[str], last: bool) -> tuple[int, int] | None:
    """Return the columns of names and values, if `row` is a header such as "name,value"."""
    values = [j for j, cell in enumerate(row) if VALUE_HEADER.fullmatch(cell)]
    names = [j for j, cell in enumerate(row) if _NAME_HEADER.fullmatch(cell)]
    if len(values) != 1 or not names:
        return None
    # Over a single row of numbers, these words are the names of variables.
    if last and all(is_number(below[j]) and not _is_name(below[j]) for j in names):
        return None
    return next((j for j in names if _is_name(below[j])), names[0]), values[0]


def _under_header(grid: Grid, header: int, name: int, value: int, decimal: str | None) -> Candidate:
    grid.names = list(grid.cells[header])
    rows = range(header + 1, grid.height)
    for i in range(header):
        if is_number(grid.cells[i][value]):
            grid.note(i, None, "this row is above the header, and is left out.")
            break
    for j in range(grid.width):
        filled = next((i for i in rows if grid.cells[i][j]), None)
        if j in (name, value) or filled is None or (j == 0 and _is_index(grid, header, j)):
            continue
        if not grid.names[j]:
            raise grid.error(
                filled,
                j,
                f"{quote(grid.cells[filled][j])} is under no header. Remove it, or look for "
                "unquoted commas inside names and numbers.",
            )
        grid.note(None, j, "it holds neither the names nor the values, and is left out.")
    return _pairs(grid, rows, name, value, decimal)


def _one_column(grid: Grid, top: int, j: int, decimal: str | None) -> Candidate:
    header = grid.cells[top - 1][j] if top else ""
    if header and (is_missing(header) or re.search(r"\d[.,]\d+(?![\d,]*\])", header[:200])):
        # A faulty first value is not a header.
        top -= 1
        header = ""
    grid.names[j] = header
    values = read_numbers(grid, range(top, grid.height), [j], decimal)[:, 0]
    grid.note_gaps(range(top, grid.height))
    if header and not VALUE_HEADER.fullmatch(header) and header != "x":
        if len(values) == 1:
            return {grid.read_names([(top - 1, j)])[0]: float(values[0])}
        grid.note(top - 1, None, f"{quote(header)} is taken as a header, not as a value.")
    return values


def _one_row(grid: Grid, i: int, columns: list[int], decimal: str | None) -> Array:
    for left, right in pairwise(columns):
        if grid.column_numbers[right] > grid.column_numbers[left] + 1:
            raise grid.error(i, left, "the value after this one is missing. Fill it in.")
    return read_numbers(grid, [i], columns, decimal)[0]


def _runs_across(grid: Grid, top: int, columns: list[int]) -> bool:
    """Return whether two rows are names above values."""
    if len(columns) > 2:
        return True
    corner, right = (grid.cells[top][j] for j in columns)
    below, opposite = (grid.cells[top + 1][j] for j in columns)
    if VALUE_HEADER.fullmatch(below) and _NAME_HEADER.fullmatch(corner):
        return True
    if _is_name(right) != _is_name(below):
        is_header = corner.lower() in ("", "name", "variable") and VALUE_HEADER.fullmatch(right)
        return _is_name(right) and not is_header and not _is_name(opposite)
    if not _is_name(right) and corner and right and not _NAME_HEADER.fullmatch(corner):
        raise grid.error(
            top,
            None,
            "this table is ambiguous: the names may be in the first row or in the first column. "
            "Put them in a column, under the header 'name,value'.",
        )
    return False


def _two_rows(grid: Grid, top: int, columns: list[int], decimal: str | None) -> Candidate:
    corner, label = grid.column(columns[0], (top, top + 1))
    # A data frame's one row has an index; a spreadsheet's may have a caption.
    index = is_date(label) or (not corner and (label.isdecimal() or not is_number(label)))
    caption = _NAME_HEADER.fullmatch(corner) or VALUE_HEADER.fullmatch(label)
    if index or (caption and _is_name(label)):
        columns = columns[1:]
    grid.names = list(grid.cells[top])
    names = _read_names(grid, [(top, j) for j in columns])
    return _by_name(grid, names, read_numbers(grid, [top + 1], columns, decimal)[0])


def _two_columns(grid: Grid, top: int, name: int, value: int, decimal: str | None) -> Candidate:
    last = grid.cells[-1]
    if is_number(last[name]) and not is_number(last[value]) and _is_name(last[value]):
        name, value = value, name
    first_name = grid.cells[top][name]
    first_value = grid.cells[top][value]
    known = not first_name or _NAME_HEADER.fullmatch(first_name)
    heads_a_series = known and first_value == "0"  # pandas heads an unnamed series with 0.
    is_a_word = _is_name(first_value) and (known or not re.search(r"\d", first_value))
    if heads_a_series or is_a_word:
        if not known and not VALUE_HEADER.fullmatch(first_value):
            grid.note(top, None, f"{quote(first_value)} is taken as a header, not as a value.")
        grid.names = list(grid.cells[top])
        top += 1
    elif top and grid.row_numbers[top - 1] + 1 == grid.row_numbers[top]:
        _read_row_above(grid, top - 1, name, value)
    return _pairs(grid, range(top, grid.height), name, value, decimal)


def _read_row_above(grid: Grid, i: int, name: int, value: int) -> None:
    """Decide whether the row just above the values is a header, a title or a lost value."""
    row = grid.cells[i]
    if not is_missing(row[value]):
        grid.names = list(row)
    elif not re.search(r"[ #:]", row[name]):
        raise grid.error(
            i,
            value,
            f"the value of {quote(row[name])} is missing. Fill it in; or, if this is a title, "
            "put a blank row below it.",
        )
    elif not row[name].startswith("#"):
        grid.note(i, None, f"{quote(row[name])} has no value, and is taken as a title.")


def _pairs(grid: Grid, rows: range, name: int, value: int, decimal: str | None) -> Candidate:
    if not rows:
        raise grid.error(grid.height - 1, None, "there are no values below this header.")
    names = _read_names(grid, [(i, name) for i in rows])
    return _by_name(grid, names, read_numbers(grid, rows, [value], decimal)[:, 0])


def _read_names(grid: Grid, places: Sequence[tuple[int, int]]) -> list[str]:
    for i, j in places:
        cell = grid.cells[i][j]
        if re.fullmatch(r"[-+]?(0|[1-9]\d*)?[.,]\d+|-\d+", cell):
            raise grid.error(i, j, f"{quote(cell)} is a value, where a name should be. {_SHAPES}")
    return grid.read_names(places)


def _by_name(grid: Grid, names: list[str], values: Array) -> Candidate:
    # 0, 1, 2, ... are the positions that pandas writes where there are no names.
    if names == list(map(str, range(len(names)))):
        return values
    candidate = dict(zip(names, values.tolist(), strict=True))
    total = find_total(candidate)
    if total:
        grid.note(None, None, f"{quote(total)} is the sum of the other values, and is left out.")
        del candidate[total]
    return candidate
