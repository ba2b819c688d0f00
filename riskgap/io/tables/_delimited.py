"""Split text into cells, finding the delimiter."""

import csv
import re

from riskgap import limits
from riskgap.exceptions import FileFormatError
from riskgap.io.tables._grid import Grid, Rows, quote
from riskgap.io.tables._numbers import DECIMAL_FIX, is_number, parse_number

# Excel takes a first line such as sep=; for the delimiter.
_DECLARATION = re.compile(r'"?sep=([,;|\t ])"?[,;]*', re.I)
_DIGIT = re.compile(r"\d")
_GAP = re.compile(r"\S[ \t]+(?=\S)")
_ENCLOSED = re.compile(r'"[^"]*"|\[[^\[\]]*\]')


def split_text(text: str, source: str, decimal: str | None) -> Grid:
    """Return the cells of delimited text."""
    check_size(text.count("\n"), source)
    delimiter, lines = find_delimiter(text.split("\n"), source, decimal)
    if delimiter:
        # A run of spaces is one delimiter.
        breaks = text.count(delimiter) if delimiter != " " else sum(1 for _ in _GAP.finditer(text))
        check_size(text.count("\n"), source, breaks)
    return Grid(source, split_lines(lines, delimiter, source), delimiter)


def check_size(n_lines: int, source: str, n_delimiters: int = 0) -> None:
    """Refuse a text with too many cells, before any is made."""
    what = "cells" if n_delimiters else "rows"
    limits.check("MAX_TABLE_CELLS", n_lines + n_delimiters, f"The number of {what} in {source}")


def find_delimiter(lines: list[str], source: str, decimal: str | None) -> tuple[str, list[str]]:
    """Return the delimiter, and the lines with blanks in place of its declaration and fences."""
    lines = ["" if line.startswith("```") else line for line in lines]
    declared = _DECLARATION.fullmatch(lines[0])
    if declared:
        return declared[1], ["", *lines[1:]]
    return _commonest_delimiter(lines, source, decimal), lines


def _commonest_delimiter(lines: list[str], source: str, decimal: str | None) -> str:
    """Return the delimiter: " " for runs of white space, "" for a single column."""
    # The last lines with a digit are data, whatever stands above the header.
    sample = [line for line in lines if _DIGIT.search(line)][-100:] or lines[:100]
    sample = [_ENCLOSED.sub("q", line).strip() for line in sample]
    # Commas and spaces come last, because they also occur inside numbers.
    for delimiter in "\t;|, ":
        share = sum(delimiter in line for line in sample) / len(sample)
        is_common = share > 0.5 if delimiter == " " else share >= 0.5
        is_padding = delimiter == "\t" and all(",\t" in line for line in sample)
        if is_common and not is_padding:
            in_numbers = delimiter in ", " and _is_one_column(lines, delimiter, source, decimal)
            return "" if in_numbers else delimiter
    return ""


def _is_one_column(lines: list[str], delimiter: str, source: str, decimal: str | None) -> bool:
    """Return whether lines such as "0,25" are one number each, not two."""
    filled = [(n, line.strip()) for n, line in enumerate(lines, 1) if line.strip()]

    def is_one_number(line: str) -> bool:
        padded = re.match(r"0\d", line)
        return not padded and any(parse_number(line, mark) is not None for mark in decimal or ".,")

    start = next((k for k, (_, line) in enumerate(filled) if is_one_number(line)), len(filled))
    split = [(n, line) for n, line in filled[start:] if delimiter in line]
    if not split or not all(is_one_number(line) for _, line in split):
        return False
    if delimiter == "," and decimal == ",":
        return True
    if delimiter == " " and not all(map(is_number, split[0][1].split())):
        return True
    if start:
        # The comma in a header such as "Price, EUR" is punctuation, since the rows have no space.
        return delimiter not in _ENCLOSED.sub("q", filled[start - 1][1]).replace(", ", " ")
    number, line = split[0]
    if delimiter == "," and not decimal and all(parse_number(x, ",") is not None for _, x in split):
        raise FileFormatError(
            f"{source}, row {number}: {quote(line)} is ambiguous: two cells, or one number with a "
            f"decimal comma. {DECIMAL_FIX}"
        )
    return False


def split_lines(lines: list[str], delimiter: str, source: str) -> Rows:
    """Yield the number of each row's first line, from 1, and its cells."""
    if delimiter == " ":
        # A comment is one cell, like any other title.
        lines = [
            '"' + line.replace('"', "") + '"' if line.startswith("#") else " ".join(line.split())
            for line in lines
        ]
    padding = re.compile(rf'" +(?=[{delimiter}\n])' if delimiter.strip(" ") else r'" +(?=\n)')
    reader = csv.reader(
        (padding.sub('"', line + "\n") for line in lines),
        delimiter=delimiter or "\x1f",
        skipinitialspace=delimiter != " ",
        strict=True,
    )
    number = 1
    try:
        for row in reader:
            if delimiter == "," and "[" in lines[number - 1]:
                row = _join_subscripts(row)
            cells = [cell.replace("\u200b", "").strip() for cell in row]
            yield number, [_without_formula(cell) for cell in cells]
            number = reader.line_num + 1
    except csv.Error as error:
        raise FileFormatError(
            f"{source}, row {number}: cannot split it into cells ({error}). "
            "Look for a stray or unclosed quotation mark."
        ) from error


def _without_formula(cell: str) -> str:
    """Unwrap ="0001", which is how exports keep a spreadsheet from dropping the zeros."""
    return cell[2:-1] if cell.startswith('="') and cell.endswith('"') else cell


def _join_subscripts(row: list[str]) -> list[str]:
    """Undo the split of an unquoted name such as y[1,2]."""
    joined: list[str] = []
    opened = None
    for cell in row:
        joined.append(cell)
        depth = cell.count("[") - cell.count("]")
        if depth > 0:
            opened = len(joined) - 1
        elif depth < 0 and opened is not None:
            joined[opened:] = [",".join(joined[opened:])]
            opened = None
    return joined
