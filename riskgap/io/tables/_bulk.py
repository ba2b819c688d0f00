"""Read a long text table at the speed of pandas, with the answer of reading it cell by cell.

The first and the last lines, which show the layout, are split into cells as in any table. The lines
between them, the body, go to pandas. Their cells are made only when somebody asks for one, so all
other code sees an ordinary `Grid`, and reads cell by cell whatever pandas could not.

pandas gets only plain text, in which it cannot find other cells or numbers than this package would.
For any other body there is no `BulkGrid`.
"""

import csv
import io
import re
from collections.abc import Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from riskgap._typing import Array
from riskgap.exceptions import FileFormatError
from riskgap.io._text import LEGACY_ENCODINGS, decode
from riskgap.io.tables._delimited import check_size, find_delimiter, split_lines
from riskgap.io.tables._grid import UNREAD, Grid
from riskgap.io.tables._numbers import is_missing, parse_number

# Lines at each end that are split into cells. A table of few lines is split whole.
EDGE_LINES = 30
FEWEST_LINES = 200
# One call of pandas reads about this many cells, or this many lines of a very wide table.
CHUNK_CELLS = 1_000_000
CHUNK_LINES = 1000
_THREADS = 2

# A bracket or a backtick changes how a line is split.
_PLAIN_BYTES = bytes(range(32, 256)).translate(None, b"[`") + b"\t\n"
_INVISIBLE = re.compile("[\ufeff\u200b\u2028\u2029]")
# Spaces are a plain delimiter only one at a time, and between cells.
_ODD_SPACING = (b"  ", b"\t", b" \n", b"\n ", b"#", b'"')
_MISSING_MARKS = ["", "-", "NA", "N/A", "n/a", "NaN", "nan", "null", "NULL", "#N/A", "#N/A N/A"]
_SWAP_MARKS = bytes.maketrans(b".,", b",.")
# Before pandas 3.1, the default parser may be wrong in the last digit.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS: dict[str, Any] = {} if _IS_EXACT else {"float_precision": "round_trip"}


class _NotPlain(Exception):
    """The text needs to be read cell by cell."""


def read_in_bulk(data: bytes, source: str, decimal: str | None, encoding: str) -> Grid | None:
    """Return the grid of a long table with a plain body, and None for any other text."""
    if encoding not in ("utf-8", *LEGACY_ENCODINGS):
        return None
    try:
        return BulkGrid(_Lines(data, source, encoding), decimal)
    except (_NotPlain, FileFormatError, UnicodeError, pd.errors.ParserError):
        return None


class _Lines:
    """The lines of a file, numbered from 0, which stay bytes until they are needed."""

    def __init__(self, data: bytes, source: str, encoding: str) -> None:
        self.data = data
        self.source = source
        self.encoding = encoding
        ends: list[Array] = []
        n_lines = 0
        for piece in self._pieces():
            ends.append(len(ends) * CHUNK_CELLS + np.flatnonzero(piece == ord("\n")))
            n_lines += len(ends[-1])
            check_size(n_lines, source)
        self._starts = np.concatenate([[-1], *ends, [len(data)]]) + 1
        self.count = len(self._starts) - 1

    def occurrences(self, character: str) -> int:
        return sum(int(np.count_nonzero(piece == ord(character))) for piece in self._pieces())

    def _pieces(self) -> list[Array]:
        text = np.frombuffer(self.data, np.uint8)
        return [text[start : start + CHUNK_CELLS] for start in range(0, len(text), CHUNK_CELLS)]

    def raw(self, lines: range) -> bytes:
        return self.data[self._starts[lines.start] : self._starts[lines.stop]]

    def text(self, lines: range) -> list[str]:
        found = decode(self.raw(lines), self.source, self.encoding).split("\n")
        if len(found) != len(lines) + (lines.stop < self.count):
            raise _NotPlain  # Some lines end in another way.
        return found[: len(lines)]


class BulkGrid(Grid):
    """A grid whose body pandas has read: each column either as numbers or as text."""

    def __init__(self, lines: _Lines, decimal: str | None) -> None:
        if lines.count < FEWEST_LINES:
            raise _NotPlain
        self._lines = lines
        self._body = range(EDGE_LINES, lines.count - EDGE_LINES)
        self._split_edges(decimal)
        last_rows = [row for line, row in self._edges.items() if line >= self._body.stop]
        self.bulk_mark = decimal or _likely_mark(last_rows, self.delimiter)
        numeric = [k for k in range(self._n_fields) if self._is_numeric(last_rows, k)]
        worded = sorted(set(range(self._n_fields)) - set(numeric))
        self._block, self._texts = self._read_body(numeric, worded)
        # Which row of the block holds each column of numbers.
        self._numbers = {field: k for k, field in enumerate(numeric)}

        self._kept_lines = self._filled_lines()
        self._fields = self._filled_fields()
        self.cells = _Rows(self)
        self._last_row: tuple[int, list[str]] = -1, []
        self._set_places(lines.source, self._kept_lines + 1, self._fields)

    def cell(self, i: int, j: int) -> str:
        texts = self._texts.get(self._fields[j])
        return self.cells[i][j] if texts is None else texts[self._kept_lines[i]]

    def column(self, j: int, rows: Iterable[int]) -> list[str]:
        field = self._fields[j]
        lines = self._kept_lines[_as_index(rows)]
        if field not in self._texts:
            if len(lines) < FEWEST_LINES:
                return [self._split_line(line)[field] for line in lines.tolist()]
            self._texts |= self._read_body([], [field])[1]
        return self._texts[field][lines].tolist()

    def set_column(self, j: int, rows: range, cells: list[str]) -> None:
        self.column(j, range(self.height))  # This fetches the text of a column of numbers.
        self._texts[self._fields[j]][self._kept_lines[_as_index(rows)]] = cells
        self._numbers.pop(self._fields[j], None)
        self._last_row = -1, []

    def set_row(self, i: int, cells: list[str]) -> None:
        line = int(self._kept_lines[i])
        for field, cell in zip(self._fields, cells, strict=True):
            self._edges[line][field] = cell
            if field in self._texts:
                self._texts[field][line] = cell
        self._last_row = -1, []

    def has_bulk_number(self, j: int) -> Array:
        if self._fields[j] not in self._numbers:
            return super().has_bulk_number(j)
        return np.isfinite(self._block[self._numbers[self._fields[j]], self._kept_lines])

    def take_bulk_numbers(self, rows: Sequence[int], columns: Sequence[int]) -> Array:
        lines = self._kept_lines[_as_index(rows)]
        places = np.array([self._numbers.pop(self._fields[j], -1) for j in columns])
        if places.min() >= 0 and np.all(np.diff(places) == 1) and np.all(np.diff(lines) == 1):
            # The usual table needs no copy.
            return self._block[places[0] : places[-1] + 1, lines[0] : lines[-1] + 1].T
        values = np.empty((len(lines), len(columns)), order="F")
        for column, place in zip(values.T, places, strict=True):
            column[:] = UNREAD if place < 0 else self._block[place][lines]
        return values

    def row(self, i: int) -> list[str]:
        """Return the cells of row `i`."""
        line = int(self._kept_lines[i])
        if line != self._last_row[0]:
            cells = self._split_line(line)
            row = [self._texts[k][line] if k in self._texts else cells[k] for k in self._fields]
            self._last_row = line, row
        return self._last_row[1]

    def _split_edges(self, decimal: str | None) -> None:
        lines = self._lines
        head = lines.text(range(EDGE_LINES))
        sample = head + lines.text(range(max(EDGE_LINES, lines.count - FEWEST_LINES), lines.count))
        self.delimiter, sample = find_delimiter(sample, lines.source, decimal)
        if self.delimiter == " " and b"  " in lines.data:
            raise _NotPlain
        if self.delimiter:
            check_size(lines.count - 1, lines.source, lines.occurrences(self.delimiter))
        rows = {
            first + number - 1: row
            for first, part in ((0, sample[:EDGE_LINES]), (self._body.stop, sample[-EDGE_LINES:]))
            for number, row in split_lines(part, self.delimiter, lines.source)
        }
        self._n_fields = max(map(len, rows.values()))
        if not self._n_fields or self._n_fields * lines.count > 2 * len(lines.data):
            raise _NotPlain  # Most rows are far shorter than the longest.
        self._edges = {line: self._padded(row) for line, row in rows.items()}

    def _is_numeric(self, rows: list[list[str]], field: int) -> bool:
        """Return whether pandas is likely to read a column as numbers, and its text not needed."""
        cells = [row[field] for row in rows if not is_missing(row[field])]
        if field == 0 and all(map(str.isdecimal, cells)):
            return False  # Row numbers and compact dates are labels.
        if not cells:
            return any(row[field] for row in self._edges.values())
        plain = re.compile(rf"[-+]?\d+([{self.bulk_mark}]\d+)?([eE][-+]?\d+)?")
        return 2 * sum(bool(plain.fullmatch(cell)) for cell in cells) > len(cells)

    def _split_line(self, line: int) -> list[str]:
        if line not in self._body:
            return self._edges[line]
        text = self._lines.text(range(line, line + 1))
        [(_, row)] = split_lines(text, self.delimiter, self._lines.source)
        return self._padded(row)

    def _padded(self, row: list[str]) -> list[str]:
        return row + [""] * (self._n_fields - len(row))

    def _read_body(self, numeric: list[int], worded: list[int]) -> tuple[Array, dict[int, Array]]:
        """Return these columns as numbers and those as text, with an entry for each line."""
        numbers = np.empty((len(numeric), self._lines.count))
        numbers[:, : self._body.start] = numbers[:, self._body.stop :] = UNREAD
        texts = np.full((len(worded), self._lines.count), "", dtype=object)
        for line, row in self._edges.items():
            texts[:, line] = [row[field] for field in worded]
        step = max(CHUNK_LINES, CHUNK_CELLS // self._n_fields)

        def read_from(start: int) -> None:
            part = range(start, min(start + step, self._body.stop))
            chunk = _plain_text(self._lines.raw(part), self.delimiter, self._lines.encoding)
            numbers[:, start : part.stop], texts[:, start : part.stop] = _parse(
                chunk, self.delimiter, self.bulk_mark, self._n_fields, numeric, worded
            )

        # pandas parses without holding the interpreter's lock.
        with ThreadPoolExecutor(_THREADS) as pool:
            list(pool.map(read_from, self._body[::step]))
        return numbers, dict(zip(worded, texts, strict=True))

    def _filled_lines(self) -> Array:
        is_filled = np.zeros(self._lines.count, dtype=bool)
        for numbers in self._block:
            is_filled |= np.isfinite(numbers)
        for texts in self._texts.values():
            is_filled[~is_filled] = texts[~is_filled] != ""
        for line in np.flatnonzero(~is_filled).tolist():
            # A cell with a line break leaves its later lines without a row.
            is_filled[line] = (line in self._body or line in self._edges) and any(
                self._split_line(line)
            )
        if not (is_filled[: self._body.start].any() and is_filled[self._body.stop :].any()):
            raise _NotPlain  # The layout must show in the first and the last lines.
        return np.flatnonzero(is_filled)

    def _filled_fields(self) -> list[int]:
        worded = [field for field, texts in self._texts.items() if any(texts)]
        return sorted([*self._numbers, *worded])


class _Rows(Sequence[list[str]]):
    """The cells of a `BulkGrid`, made one row at a time."""

    def __init__(self, grid: BulkGrid) -> None:
        self._grid = grid

    def __len__(self) -> int:
        return self._grid.height

    def __getitem__(self, i: Any) -> Any:
        if isinstance(i, slice):
            return [self._grid.row(each) for each in range(len(self))[i]]
        return self._grid.row(i)


def _as_index(rows: Iterable[int]) -> Any:
    if isinstance(rows, range) and rows.step == 1:
        return slice(rows.start, rows.stop)
    return rows if isinstance(rows, np.ndarray) else list(rows)


def _likely_mark(rows: list[list[str]], delimiter: str) -> str:
    """Return the decimal mark for pandas to try. `read_numbers` checks that it is the right one."""
    cells = (cell for row in rows for cell in row if "," in cell)
    return "," if delimiter != "," and any(parse_number(cell, ",") for cell in cells) else "."


def _plain_text(chunk: bytes, delimiter: str, encoding: str) -> bytes:
    """Return UTF-8 without carriage returns and quotation marks, if those change no cell."""
    if b"\r" in chunk:
        chunk = chunk.replace(b"\r\n", b"\n")
    if chunk.translate(None, _PLAIN_BYTES):
        raise _NotPlain
    if not chunk.isascii():
        text = chunk.decode(encoding)
        if delimiter == " " or _INVISIBLE.search(text):
            raise _NotPlain
        chunk = text.encode()
    if delimiter == " " and any(map((b"\n" + chunk).__contains__, _ODD_SPACING)):
        raise _NotPlain
    if b'"' in chunk:
        ends = re.escape(delimiter) + r"\n"
        whole_cells = re.findall(rf'"(?<![^{ends}]")[^"{ends}]*"(?=[{ends}])'.encode(), chunk)
        if 2 * len(whole_cells) != chunk.count(b'"'):
            raise _NotPlain
        chunk = chunk.translate(None, b'"')
    return chunk


def _parse(
    chunk: bytes, delimiter: str, mark: str, n_fields: int, numeric: list[int], worded: list[int]
) -> tuple[Array, Array]:
    """Return the numbers and the texts of plain lines, one column of the table a row."""
    is_swapped = mark == "," and bool(numeric)
    if is_swapped:
        _check_decimal_commas(chunk, delimiter)
        chunk = chunk.translate(_SWAP_MARKS)
    # A first row of zeros sets the width, and keeps True and False from passing for numbers.
    frame = pd.read_csv(
        io.BytesIO(f"{delimiter.join('0' * n_fields)}\n".encode() + chunk),
        sep=delimiter or "\x1f",
        header=None,
        usecols=None if len(numeric) + len(worded) == n_fields else numeric + worded,
        dtype=dict.fromkeys(worded, object),
        na_values=dict.fromkeys(numeric, _MISSING_MARKS),
        keep_default_na=False,
        skip_blank_lines=False,
        quoting=csv.QUOTE_NONE,
        low_memory=False,
        **_EXACT_FLOATS,
    ).iloc[1:]
    texts = frame[worded].fillna("").to_numpy().T
    cells = [cell.strip() for cell in texts.flat]
    if is_swapped:
        cells = [cell.translate(_SWAP_MARKS) for cell in cells]
    return _as_numbers(frame, numeric), np.array(cells, dtype=object).reshape(texts.shape)


def _as_numbers(frame: pd.DataFrame, fields: list[int]) -> Array:
    """Return these columns as rows of floats, with `UNREAD` where pandas found no finite number."""
    numbers = np.empty((len(fields), len(frame)))
    for row, field in zip(numbers, fields, strict=True):
        column = frame[field].to_numpy()
        row[:] = column if column.dtype.kind in "if" else UNREAD
    numbers[np.isinf(numbers)] = UNREAD
    return numbers


def _check_decimal_commas(chunk: bytes, delimiter: str) -> None:
    """Require a digit on each side of every comma: unlike 5. and .5, ",5" is no number."""
    text = np.frombuffer(chunk, np.uint8)
    commas = np.flatnonzero(text == ord(","))
    beside = text[np.concatenate([commas - 1, commas + 1])]
    if delimiter == "," or np.any((beside < ord("0")) | (beside > ord("9"))):
        raise _NotPlain
