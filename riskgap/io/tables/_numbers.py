"""Numbers as people write them, with one decimal mark for the whole table."""

import math
import re
from collections.abc import Sequence

import numpy as np

from riskgap._typing import Array
from riskgap.exceptions import FileFormatError
from riskgap.io.tables._grid import UNREAD, Grid, Stored, StoredPercent, quote

DECIMAL_FIX = "Pass decimal='.' or decimal=',' (--decimal)."

_MISSING = re.compile(
    r"|[-–—.?]+|<?n[./]?a\.?>?|nan|nat|null|none|missing|[+-]?inf(inity)?|#[a-z].*|#+", re.I
)
_PLAIN = re.compile(r"-?[0-9]+(?:\.[0-9]+)?")
_LOOKALIKES = str.maketrans("−–－＋．，％’\xa0\u202f\u2009", "---+.,%'   ")
_SYMBOL = r"(?:US|[ACRS]|CA|AU|NZ|HK)?\$|[£¤¥\u20a0-\u20bf￥]"
_CODE = (
    "USD|EUR|GBP|JPY|CHF|CAD|AUD|NZD|CNY|HKD|SGD|INR|KRW|SEK|NOK|DKK|PLN|CZK|HUF|BRL|MXN|ZAR"
    r"|kr\.?|Fr\.|zł|Kč"
)
# A code needs a space beside it, or the name EUR1 would be a number.
_CURRENCY = re.compile(rf"{_SYMBOL}|(?:{_CODE})(?= )|(?<= )(?:{_CODE})")
# The percentage in a name such as "Bund 2.5% 2030" is not the unit of its column.
_RATE = re.compile(r"(?<![\w.,])\d\d?(?:[.,]\d+)?%")
_SIGNED = re.compile(r"(?P<sign>[+-]?)\s*(?P<digits>[\d.].*?) *(?P<percent>%?)")


def _digits(mark: str, other: str) -> re.Pattern[str]:
    """Return the pattern of a number whose decimal mark is `mark`, with or without thousands."""
    grouped = rf"(?!0)\d{{1,3}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = r"|(?!0)\d\d?(?:,\d\d)+,\d{3}" if mark == "." else ""
    fraction = r"\.\d*" if mark == "." else r",\d+"
    bare = r"|\.\d+" if mark == "." else ""
    return re.compile(
        rf"(?:{grouped}{lakhs})(?:{fraction})?|(?:\d+(?:{fraction})?{bare})(?:[eE][+-]?\d+)?"
    )


_DIGITS = {".": _digits(".", ","), ",": _digits(",", ".")}


def parse_number(cell: str, mark: str) -> float | None:
    """Return the finite value of `cell` if `mark` is the decimal mark, or None."""
    if isinstance(cell, Stored) or (mark == "." and _PLAIN.fullmatch(cell)):
        value = float(cell)
        return value if math.isfinite(value) else None
    if len(cell) > 100:
        return None
    # A tab, because a space in the currency's place could pass for a thousands separator.
    text = _CURRENCY.sub("\t", cell.translate(_LOOKALIKES), count=1).strip()
    parts = _SIGNED.fullmatch(_with_leading_minus(text))
    if not parts or not _DIGITS[mark].fullmatch(parts["digits"]):
        return None
    digits = re.sub("[, ']" if mark == "." else "[. ']", "", parts["digits"]).replace(",", ".")
    # Moving the exponent rounds once, so that 0.07% is exactly the float 0.0007.
    mantissa, _, exponent = digits.lower().partition("e")
    power = int(exponent or 0) - (2 if parts["percent"] else 0)
    value = float(f"{parts['sign']}{mantissa}e{power}")
    return value if math.isfinite(value) else None


def _with_leading_minus(text: str) -> str:
    """Rewrite an accountant's (5) or 5- as -5."""
    bracketed = re.fullmatch(r"\((.*)\)( *%?)", text)
    if bracketed:
        return "-" + bracketed[1].strip() + bracketed[2]
    if text.endswith((".-", ",-")):
        return text[:-2]  # 5.- is a Swiss five.
    if text.endswith("-"):
        return "-" + text[:-1].strip()
    return text


def is_number(cell: str) -> bool:
    """Return whether `cell` is a number under either decimal mark."""
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def is_missing(cell: str) -> bool:
    """Return whether `cell` is blank, or a mark such as n/a, NaN or #DIV/0!."""
    # Most cells are numbers, which the first test settles quickly.
    return not cell[:1].isdigit() and _MISSING.fullmatch(cell) is not None


def is_percent(cell: str) -> bool:
    """Return whether the number in `cell` is shown as a percentage."""
    return "%" in cell or "％" in cell or isinstance(cell, StoredPercent)


def read_numbers(
    grid: Grid,
    rows: Sequence[int],
    columns: Sequence[int],
    decimal: str | None,
    *,
    percent: bool | None = None,
    allow_missing: bool = False,
) -> Array:
    """Return a block of `grid` as floats. Every cell must have one possible value.

    `percent` says whether a number without a percent sign is a percentage. By default it is not,
    and its column must have no such sign. `allow_missing` gives NaN for a missing cell.
    """
    values = grid.take_bulk_numbers(rows, columns)
    is_left = values == UNREAD if allow_missing else ~np.isfinite(values)
    places, cells = _cells_where(grid, rows, columns, is_left)
    if not is_left.all() and not _settle_on(grid.bulk_mark, cells, grid.delimiter, decimal):
        is_left[:] = True
        places, cells = _cells_where(grid, rows, columns, is_left)

    filled = [k for k, cell in enumerate(cells) if not (allow_missing and is_missing(cell))]
    left = np.full(len(cells), np.nan)
    left[filled] = _only_reading(
        grid, [places[k] for k in filled], [cells[k] for k in filled], decimal
    )
    if percent:
        values /= 100
        left[[not is_percent(cell) for cell in cells]] /= 100
    values[is_left] = left

    # A number that was read in bulk has neither a percent sign nor a currency.
    by_column: dict[int, dict[int, str]] = {j: {} for j in columns}
    for (i, j), cell in zip(places, cells, strict=True):
        by_column[j][i] = cell
    for j, column in zip(columns, values.T, strict=True):
        if percent is None:
            _check_percent_signs(grid, rows, j, column, by_column[j])
        _check_currency(grid, j, by_column[j])
    return values


def _cells_where(
    grid: Grid, rows: Sequence[int], columns: Sequence[int], mask: Array
) -> tuple[list[tuple[int, int]], list[str]]:
    """Return the places in the grid that `mask` picks, row by row, and their cells."""
    touched = np.flatnonzero(mask.any(axis=1))
    down, across = np.nonzero(mask[touched])
    picked_rows = np.asarray(rows, dtype=int)[touched[down]].tolist()
    places = list(zip(picked_rows, np.asarray(columns)[across].tolist(), strict=True))
    return places, [grid.cell(i, j) for i, j in places]


def _settle_on(mark: str, cells: list[str], delimiter: str, decimal: str | None) -> bool:
    """Return whether these cells of a table leave `mark` as its only possible decimal mark."""
    if decimal or _has_no_other_commas(cells, delimiter):
        return mark == (decimal or ".")
    other = "," if mark == "." else "."
    return any(
        parse_number(cell, mark) is not None and parse_number(cell, other) is None for cell in cells
    )


def _has_no_other_commas(cells: list[str], delimiter: str) -> bool:
    """Return whether commas part the cells and no number holds one. A point is then decimal."""
    return delimiter == "," and "," not in "".join(cells)


def _only_reading(
    grid: Grid, places: list[tuple[int, int]], cells: list[str], decimal: str | None
) -> list[float]:
    """Return the values under the one decimal mark that fits all cells."""
    attempts = [_read_until_failure(cells, mark) for mark in decimal or ".,"]
    readings = [values for values in attempts if len(values) == len(cells)]
    if not readings:
        raise _unreadable(grid, places, [len(values) for values in attempts], decimal)
    if readings[0] == readings[-1] or _has_no_other_commas(cells, grid.delimiter):
        return readings[0]
    with_point, with_comma = readings
    k = next(k for k in range(len(cells)) if with_point[k] != with_comma[k])
    raise grid.error(
        *places[k],
        f"{quote(cells[k])} is ambiguous: {with_point[k]:g} with a decimal point, "
        f"{with_comma[k]:g} with a decimal comma. {DECIMAL_FIX}",
    )


def _read_until_failure(cells: list[str], mark: str) -> list[float]:
    values = []
    for cell in cells:
        value = parse_number(cell, mark)
        if value is None:
            break
        values.append(value)
    return values


def _unreadable(
    grid: Grid, places: list[tuple[int, int]], failures: list[int], decimal: str | None
) -> FileFormatError:
    """Return the error for the cell at which the better decimal mark fails."""
    i, j = places[max(failures)]
    cell = grid.cells[i][j]
    if not is_number(cell):
        return grid.error(i, j, _not_a_number(cell))
    if decimal:
        cause = f"is not a number with decimal={decimal!r}. Correct the cell, or that option."
    else:
        row, column = places[min(failures)]
        cause = (
            f"has another decimal mark than {quote(grid.cells[row][column])} in "
            f"{grid.place(row, column)}. Write all numbers in one way."
        )
    return grid.error(i, j, f"{quote(cell)} {cause}")


def _not_a_number(cell: str) -> str:
    if not cell:
        return "the value is missing. Fill in the cell, or remove its row or column."
    if is_missing(cell):
        return f"the value is missing or not finite ({quote(cell)}). Fill it in, or remove its row."
    return f"{quote(cell)} is not a number. Correct the cell, or remove its row or column."


def _check_percent_signs(
    grid: Grid, rows: Sequence[int], j: int, values: Array, cells: dict[int, str]
) -> None:
    """Refuse a bare number in a column whose header or other cells have a percent sign."""
    if not is_percent("".join([_RATE.sub("", grid.names[j]), *cells.values()])):
        return
    for i, value in zip(rows, np.nan_to_num(values), strict=True):
        if value and not is_percent(cell := grid.cell(i, j)):
            raise grid.error(
                i,
                j,
                f"{quote(cell)} is ambiguous: it has no percent sign, but its column does. "
                "Put the sign on every number, or write fractions and leave it out everywhere. "
                "For a table of returns, percent=True or percent=False (--percent, --no-percent) "
                "settles it too.",
            )


def _check_currency(grid: Grid, j: int, cells: dict[int, str]) -> None:
    """Refuse a column with two currencies."""
    if not re.search(r"[^-+.,\d]", "".join(cells.values())):
        return
    first = ""
    for i, cell in cells.items():
        currency = _CURRENCY.search(cell.translate(_LOOKALIKES))
        if not currency:
            continue
        first = first or currency[0]
        if currency[0] != first:
            raise grid.error(i, j, f"{quote(cell)} is not in {first}, as above. Use one currency.")
