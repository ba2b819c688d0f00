"""Find the header, the data rows and the kind of each column in a table of assets."""

import re
from collections import Counter
from dataclasses import dataclass

from riskgap.io.returns._quotes import Quote
from riskgap.io.returns._two_rows import TICKER_NAME, find_two_rows
from riskgap.io.tables import Grid, is_date, is_missing, is_number, is_percent, quote

DATE_NAME = re.compile(r"(.*[\W_])?(dates?|datum|fecha|datetime|timestamp)([\W_].*)?", re.I | re.S)
_VOTERS = 20
_CONTRACT = re.compile(r"[A-Za-z]{3}[- ]?\d\d")


@dataclass
class Layout:
    """Positions in a grid. `kinds` is what each column mostly holds: number, date or text.

    `quotes` says what each column holds, where the header has a row of tickers and one of fields.
    """

    header: int | None
    rows: range
    kinds: list[str]
    numbers: list[int]
    dates: list[int]
    quotes: list[Quote] | None = None


def _kind(cell: str) -> str:
    if is_missing(cell):
        return "missing"
    return "number" if is_number(cell) else "date" if is_date(cell) else "text"


def find_layout(grid: Grid, field: str | None) -> Layout:
    """Return the layout of `grid`, and set its column names."""
    _align_short_header(grid)
    end = _end_of_data(grid)
    kinds = _column_kinds(grid, end)
    layout = Layout(
        header=None,
        rows=range(end),
        kinds=kinds,
        numbers=[j for j, kind in enumerate(kinds) if kind == "number"],
        dates=[j for j, kind in enumerate(kinds) if kind == "date"],
    )
    first_data = next((i for i in range(end) if _is_data(grid.cells[i], layout)), end)
    if not _read_two_rows(grid, layout, first_data, field):
        layout.header = _find_header(grid, layout, first_data)
        if layout.header is not None:
            grid.names = list(grid.cells[layout.header])
    start = 0 if layout.header is None else layout.header + 1
    layout.rows = range(_skip_captions(grid, layout, start, first_data), end)
    if not layout.rows:
        raise grid.error(layout.header, None, "there are no rows of numbers below this header.")
    if layout.header is None and sum(map(is_date, grid.cells[layout.rows[0]])) > 2:
        message = "the dates run across. Transpose the table: one date a row is needed."
        raise grid.error(layout.rows[0], None, message)
    return layout


def _end_of_data(grid: Grid) -> int:
    """Return the row at which the footnotes begin."""
    end = grid.height
    while end > 1 and grid.width > 1 and _is_footnote(grid.cells[end - 1]):
        end -= 1
    if end < grid.height:
        grid.note(end, None, "the text from here on is not data, and is left out.")
    return end


def _column_kinds(grid: Grid, end: int) -> list[str]:
    """Return what each column mostly holds, by a vote of the last rows."""
    rows = [[_kind(cell) for cell in row] for row in grid.cells[max(0, end - _VOTERS) : end]]
    most = max(row.count("number") for row in rows)
    if not most:
        raise grid.error(None, None, "found no rows of numbers. Is this the right file?")
    # Titles and headers say nothing of what a column holds. In a tie, the last row decides.
    voters = [row for row in reversed(rows) if 2 * row.count("number") >= most]
    kinds = []
    for j in range(grid.width):
        votes = Counter(row[j] for row in voters if row[j] != "missing")
        kinds.append(votes.most_common(1)[0][0] if votes else "text")
    return kinds


def _align_short_header(grid: Grid) -> None:
    """Put the names over their columns where spaces part the cells and the dates have no name."""
    *names, last = grid.cells[0]
    if grid.delimiter == " " and grid.height > 1 and not last and is_date(grid.cells[1][0]):
        is_label = DATE_NAME.fullmatch(names[0]) or is_date(names[0]) or names[0].startswith("#")
        if all(names) and not is_label:
            grid.set_row(0, ["", *names])


def _is_footnote(row: list[str]) -> bool:
    note = re.match(r"[*#(]* ?[^\W\d]{2,}[: ]", row[0])
    return bool(note) and not any(map(is_number, row)) and not any(map(is_date, row[:1]))


def _read_two_rows(grid: Grid, layout: Layout, first_data: int, field: str | None) -> bool:
    """Read a header of tickers and fields, and return whether the table has one."""
    above = range(max(0, first_data - 10), first_data)
    date_names = [
        next(filter(DATE_NAME.fullmatch, grid.column(j, reversed(above))), "")
        for j in range(grid.width)
    ]
    labels = {*layout.dates, *(j for j, name in enumerate(date_names) if name)}
    corner = grid.column(0, above)
    # The first column is an index if it lacks a label, or if it holds the header rows' own names.
    if any(map(TICKER_NAME.fullmatch, corner)) if layout.dates else not all(corner):
        labels.add(0)
    columns = [j for j in range(grid.width) if j not in labels]
    header = find_two_rows(grid, above, columns, field) if columns else None
    if header is None:
        return False
    layout.header, layout.quotes = header
    grid.names = date_names
    for column, asset, name in layout.quotes:
        grid.names[column] = f"{asset} {name}"
    return True


def _find_header(grid: Grid, layout: Layout, first_data: int) -> int | None:
    """Return the row that names the columns, if there is one."""
    cells = grid.cells
    default_labels = [str(j) for j in range(grid.width)]  # What pandas writes for no names.
    if first_data < layout.rows.stop and grid.width > 1 and cells[first_data] == default_labels:
        return first_data
    candidates = [i for i in range(first_data) if _may_be_header(cells[i], layout)]
    merits = {i: _merit(cells[i], layout) for i in candidates}
    best = max(reversed(candidates), key=merits.__getitem__, default=None)
    adjoins = best and grid.row_numbers[best - 1] + 1 == grid.row_numbers[best]
    if best and adjoins and merits.get(best - 1) == merits[best]:
        grid.note(best, None, "this row is taken as the header, and the one above as a title.")
    return best


def _skip_captions(grid: Grid, layout: Layout, start: int, first_data: int) -> int:
    """Return the first row from `start` on that is neither a title nor a row of units."""
    while start < first_data and _is_caption(grid.cells[start], layout):
        row = grid.cells[start]
        filled = [cell for cell in row if cell]
        if layout.header is None and len(filled) > 1:
            raise grid.error(
                start,
                next((j for j in layout.numbers if not row[j]), None),
                "the header has no name for this column of numbers. Name it, or look for "
                "unquoted commas inside numbers.",
            )
        if layout.header is not None and any(row[j] for j in layout.numbers):
            grid.note(start, None, f"this row ({quote(filled[0])}) has no numbers and is left out.")
            for j in layout.numbers:
                if is_percent(row[j]):
                    grid.names[j] += " %"
        start += 1
    return start


def _is_data(row: list[str], layout: Layout) -> bool:
    values = [row[j] for j in layout.numbers]
    if layout.dates:
        return is_date(row[layout.dates[0]]) and any(map(is_number, values))
    if not row[0] and all(cell.isdecimal() for cell in row[1:]):
        return False  # Numbered assets beside the unnamed index of a data frame.
    return any(map(is_number, values)) and all(is_number(v) or is_missing(v) for v in values)


def _is_caption(row: list[str], layout: Layout) -> bool:
    """Return whether `row` is a title or a row of units. With no dates, "n/a" is a lost value."""
    if layout.header is not None and any(re.search(r"\d[.,]\d", row[j]) for j in layout.numbers):
        return False
    allowed = ("text", "missing") if layout.dates else ("text",)
    return all(not cell or _kind(cell) in allowed for cell in row)


def _may_be_header(row: list[str], layout: Layout) -> bool:
    if any(is_date(row[j]) for j in layout.dates):
        return False
    # An index has no name. Tickers may be numbers, such as 7203, or NA.
    names = [row[j] for j in layout.numbers if j or row[j]]
    # Beside a column of dates, Mar24 is a futures contract.
    kinds = {
        "text" if name.isdecimal() or (layout.dates and _CONTRACT.fullmatch(name)) else _kind(name)
        for name in names
    }
    return all(names) and "text" in kinds and kinds <= {"text", "missing"}


def _merit(row: list[str], layout: Layout) -> tuple[bool, bool, bool, int]:
    """Rank the header above export details, group names and units."""
    names = [row[j] for j in layout.numbers]
    return (
        any(DATE_NAME.fullmatch(cell) for cell in row),
        not any(is_number(name) or re.search(r"\d[.,]\d", name) for name in names),
        len(set(names)) == len(names),
        sum(map(bool, row)),
    )
