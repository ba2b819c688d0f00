"""From the bytes of a table to its cells, and from cells to numbers and dates.

Nothing here knows what the table is about. The readers of returns and of candidates build on it.
"""

from riskgap.io.tables._cells import check_options, is_text, read_cells
from riskgap.io.tables._dates import Times, is_date, is_monotone, read_dates
from riskgap.io.tables._grid import Grid, quote
from riskgap.io.tables._numbers import (
    is_missing,
    is_number,
    is_percent,
    parse_number,
    read_numbers,
)

__all__ = [
    "Grid",
    "Times",
    "check_options",
    "is_date",
    "is_missing",
    "is_monotone",
    "is_number",
    "is_percent",
    "is_text",
    "parse_number",
    "quote",
    "read_cells",
    "read_dates",
    "read_numbers",
]
