"""From the bytes of a table to its cells, and from cells to numbers and dates.

Nothing here knows what the table is about. The readers of returns and of candidates build on it.
"""

from riskgap.io.tables._cells import check_options, is_text, read_cells
from riskgap.io.tables._dates import Times, is_date, is_monotone, read_dates, without_accents
from riskgap.io.tables._grid import Grid, quote, quote_some
from riskgap.io.tables._numbers import (
    DECIMAL_FIX,
    is_missing,
    is_number,
    is_percent,
    parse_number,
    read_numbers,
)

__all__ = [
    "DECIMAL_FIX",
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
    "quote_some",
    "read_cells",
    "read_dates",
    "read_numbers",
    "without_accents",
]
