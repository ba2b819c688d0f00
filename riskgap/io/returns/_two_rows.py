"""Read a header with tickers in one row and fields in another, as from yfinance or Bloomberg."""

import re

from riskgap.io.returns._fields import KNOWN, PRICE, key
from riskgap.io.returns._quotes import Quote
from riskgap.io.tables import Grid, quote_some

TICKER_NAME = re.compile(
    r"tickers?|symbols?|assets?|securit(y|ies)|stock|instrument|ric|isin|permno|code|id", re.I
)
# Bloomberg puts a row of descriptions between its tickers and its fields.
_FARTHEST = 2


def find_two_rows(
    grid: Grid, rows: range, columns: list[int], field: str | None
) -> tuple[int, list[Quote]] | None:
    """Return the last of such a header's `rows`, and what each of `columns` holds, or None."""
    labels = {i: _spread(grid.cells[i], columns) for i in rows}
    labels = {i: row for i, row in labels.items() if all(row)}
    field_rows = [i for i, row in labels.items() if _are_fields(row, field)]
    if not field_rows:
        _refuse_unknown_fields(grid, labels)
        return None
    field_row = field_rows[-1]
    fields = labels[field_row]
    nearby = [field_row + 1, *range(field_row - 1, field_row - _FARTHEST - 1, -1)]
    for i in nearby:
        if i in labels and i not in field_rows and _are_tickers(grid, i, labels[i], fields):
            quotes = [Quote(*parts) for parts in zip(columns, labels[i], fields, strict=True)]
            return max(i, field_row), quotes
    return None


def _spread(row: list[str], columns: list[int]) -> list[str]:
    """Return the labels over `columns`. A label holds for the blank cells on its right too."""
    filled = list(row)
    for j in range(1, len(row)):
        filled[j] = row[j] or filled[j - 1]
    return [filled[j] for j in columns]


def _are_fields(labels: list[str], field: str | None) -> bool:
    keys = [key(label) for label in labels]
    if field and key(field) in keys:
        return True
    return any(each in PRICE for each in keys) and 3 * sum(k in KNOWN for k in keys) >= len(keys)


def _are_tickers(grid: Grid, i: int, labels: list[str], fields: list[str]) -> bool:
    """Return whether row `i` tells the fields' assets apart, and is not a title or units."""
    if len(set(zip(labels, fields, strict=True))) < len(fields):
        return False
    if len(set(fields)) < len(fields):
        return True
    corner = grid.cells[i][0]
    return len(set(labels)) == 1 and (not corner or bool(TICKER_NAME.fullmatch(corner)))


def _refuse_unknown_fields(grid: Grid, labels: dict[int, list[str]]) -> None:
    """Refuse two rows that pair every label of one with every label of the other."""
    for i, upper in labels.items():
        lower = labels.get(i + 1, upper)
        sizes = len(set(upper)), len(set(lower))
        pairs = set(zip(upper, lower, strict=True))
        if min(sizes) > 1 and sizes[0] * sizes[1] == len(pairs) == len(upper):
            raise grid.error(
                i,
                None,
                f"the header has two rows, with {quote_some(upper)} above {quote_some(lower)}. "
                "Say which of these labels marks the prices or returns, with field=... (--field).",
            )
