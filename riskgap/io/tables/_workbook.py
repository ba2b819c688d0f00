"""Read the cells of one sheet of an xlsx workbook."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from riskgap import limits
from riskgap.exceptions import FileFormatError, InputError, RiskGapError
from riskgap.io.tables._grid import Grid, Stored, StoredPercent
from riskgap.io.tables._numbers import is_number

_Rows = list[tuple[int, list[str]]]
_Place = tuple[int, int]

_SHEET_FIX = "Choose one with sheet=... (--sheet)."
_FORMULA_TAG = re.compile(rb"<(\w+:)?f[ >/]")
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def read_workbook(data: bytes, source: str, sheet: str | int | None) -> Grid:
    """Return the cells of `sheet`, by default of the only visible sheet that holds numbers."""
    try:
        with warnings.catch_warnings():
            # openpyxl warns about styles and extensions, which do not bear on values.
            warnings.filterwarnings("ignore", module="openpyxl")
            return _read_sheet(data, source, sheet)
    except RiskGapError:
        raise
    except Exception as error:  # A damaged workbook can raise anything from zip, XML or openpyxl.
        raise FileFormatError(
            f"{source} is a damaged workbook, or a zip file of another kind ({error}). "
            "Save the table as xlsx or CSV."
        ) from error


def _read_sheet(data: bytes, source: str, sheet: str | int | None) -> Grid:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        size = sum(member.file_size for member in archive.infolist())
    limits.check("MAX_FILE_BYTES", size, f"The decompressed size in bytes of {source}")
    book = _open(data, formulas=False)
    sheets = {page.title: _read_rows(page, source, size) for page in _choose(book, source, sheet)}
    titles = [title for title, rows in sheets.items() if len(sheets) == 1 or _has_numbers(rows)]
    if len(titles) != 1:
        count = f"{len(titles)} sheets" if titles else "no visible sheet"
        raise FileFormatError(
            f"{source} has {count} with numbers: its sheets are {book.sheetnames}. {_SHEET_FIX}"
        )
    [title] = titles
    source = f"{source}, sheet {title!r}"
    _refuse_unsaved(_unsaved_formulas(data, book[title]), sheets[title], source)
    return Grid(source, sheets[title])


def _open(data: bytes, formulas: bool) -> Any:
    """Open a workbook to read either its formulas or their saved results: openpyxl gives one."""
    import openpyxl

    return openpyxl.load_workbook(
        io.BytesIO(data), read_only=True, data_only=not formulas, keep_links=False
    )


def _has_numbers(rows: _Rows) -> bool:
    return any(is_number(cell) for _, row in rows for cell in row if cell)


def _unsaved_formulas(data: bytes, page: Any) -> list[_Place]:
    """Return the row and column of each formula in `page` that has no saved result."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = [archive.read(name) for name in archive.namelist() if name.endswith(".xml")]
    if not any(map(_FORMULA_TAG.search, parts)):
        return []
    formulas = _open(data, formulas=True)[page.title]
    formulas.reset_dimensions()
    results = {
        (formula.row, formula.column): result
        for rows in zip(formulas.iter_rows(), page.iter_rows(), strict=True)
        for formula, result in zip(*rows, strict=True)
        if formula.data_type == "f"
    }
    # XlsxWriter stores 0 for every formula, and asks the spreadsheet program to calculate.
    all_zero = all(result.value == 0 for result in results.values())
    if all_zero and any(map(_NEVER_CALCULATED.search, parts)):
        return list(results)
    # A formula that gave an empty text, as =IF(A9="", "", ...) does, has the type "str".
    return [
        place
        for place, result in results.items()
        if result.value is None and result.data_type != "str"
    ]


def _refuse_unsaved(unsaved: list[_Place], rows: _Rows, source: str) -> None:
    """Refuse formulas without results, which would pass for blank rows, except in a title."""
    rows_with_formulas = {row for row, _ in unsaved}
    header = 0
    for number, cells in rows:
        if any(map(is_number, cells)):
            break
        if any(cells) and number not in rows_with_formulas:
            header = number
    in_table = [(row, column) for row, column in unsaved if row > header]
    if in_table:
        row, column = in_table[0]
        raise FileFormatError(
            f"{source}, row {row}, column {column} holds a formula whose result is missing "
            f"({len(in_table):,} in all). Open the workbook in a spreadsheet program and save it, "
            "so that the results are stored."
        )


def _choose(book: Any, source: str, sheet: str | int | None) -> list[Any]:
    pages = book.worksheets
    if sheet is None:
        return [page for page in pages if page.sheet_state == "visible"]
    chosen = [page for position, page in enumerate(pages) if sheet in (page.title, position)]
    if not chosen:
        titles = [page.title for page in pages]
        raise InputError(f"{source} has no sheet {sheet!r}: its sheets are {titles}. {_SHEET_FIX}")
    return chosen


def _read_rows(page: Any, source: str, size: int) -> _Rows:
    # The size that a sheet claims may be too small, which would lose rows, or absurdly large.
    page.reset_dimensions()
    rows = []
    visited = 0
    for number, row in enumerate(page.iter_rows(), 1):
        # openpyxl fills the gaps between cells, so a small file can stand for billions of them.
        visited += 1 + len(row)
        if visited > 2**21 + size:
            raise FileFormatError(
                f"{source}, sheet {page.title!r}, row {number}: the cells are scattered over a "
                "huge empty range. Copy the table to a new sheet."
            )
        if row:
            rows.append((number, [_as_text(cell) for cell in row]))
    return rows


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.date):
        return value.isoformat()
    if isinstance(value, bool) or not isinstance(value, int | float):
        return str(value).replace("\u200b", "").strip()
    shown = cell.number_format
    # A quoted or escaped percent sign is only a suffix: 5 shows as 5%.
    if "%" in re.sub(r'"[^"]*"|[\\_*].', "", shown):
        return StoredPercent(repr(value))
    if re.search(r'\\%|"[^"]*%[^"]*"', shown):
        return StoredPercent(repr(value / 100))
    if value % 1 == 0:
        # The name 0001 is often the number 1 in the format 0000.
        return Stored(str(int(value)).zfill(0 if shown.strip("0") else len(shown)))
    return Stored(repr(value))
