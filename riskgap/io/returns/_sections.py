"""Pick one table from a file that stacks several, as Kenneth French's data library does."""

import re
from typing import NamedTuple

import numpy as np

from riskgap.io.returns._fields import key
from riskgap.io.returns._layout import DATE_NAME
from riskgap.io.tables import Grid, is_date, is_missing, is_number, quote, quote_some

_FRENCH = re.compile(
    r"This file was created .*(CRSP|Bloomberg)|indicated by -99\.99|Copyright.*Kenneth R\. French"
)
_TABLE_FIX = "Choose a table by a part of its title, with field=... (--field)."


class Section(NamedTuple):
    """One table of a file: its title, if it has one, and its rows from the header on."""

    title: str
    rows: range


def is_from_french(grid: Grid) -> bool:
    """Return whether the text around the data is that of Kenneth French's files."""
    lines = [" ".join(row[:20])[:300] for row in (*grid.cells[:30], grid.cells[-1])]
    return any(_FRENCH.search(" ".join(line.split())) for line in lines)


def find_sections(grid: Grid, french: bool) -> list[Section]:
    """Return the tables of a file that needs cutting up, and otherwise an empty list."""
    others = np.flatnonzero(~grid.has_bulk_number(0)[:-1]).tolist()
    corners = zip(others, grid.column(0, others), strict=True)
    headers = [i for i, corner in corners if not corner[:1].isdecimal() and _opens_table(grid, i)]
    # A header that recurs without a title is the seam of two joined files, not a new table.
    headers = headers[:1] + [i for i in headers[1:] if french or _title(grid, i)]
    if len(headers) < 2 and not french:
        return []
    sections = []
    for header, end in zip(headers, [*headers[1:], grid.height], strict=False):
        while _is_prose(grid.cells[end - 1]):
            end -= 1
        sections.append(Section(_title(grid, header), range(header, end)))
    return sections


def choose_section(grid: Grid, sections: list[Section], title: str | None, french: bool) -> Section:
    """Return the table whose title holds `title`. French's first table is his main one."""
    titles = quote_some([section.title for section in sections if section.title], limit=12)
    if title:
        matches = [section for section in sections if key(title) in key(section.title)]
        matches = [each for each in matches if key(each.title) == key(title)] or matches
        if len(matches) == 1:
            return matches[0]
        fault = f"{len(matches)} of the file's tables have {quote(title)} in their title"
        raise grid.error(None, None, f"{fault}. The titles are {titles or 'blank'}.")
    count = f"the file holds {len(sections)} tables, under the titles {titles}"
    if not french:
        raise grid.error(None, None, f"{count}. {_TABLE_FIX}")
    if len(sections) > 1:
        grid.note(None, None, f"{count}, and only the first is read. {_TABLE_FIX}")
    return sections[0]


def _opens_table(grid: Grid, i: int) -> bool:
    corner = grid.cell(i, 0)
    if corner and not DATE_NAME.fullmatch(corner):
        return False
    has_names = any(not is_missing(name) and not is_number(name) for name in grid.cells[i][1:])
    return has_names and _is_time(grid.cells[i + 1][0])


def _title(grid: Grid, header: int) -> str:
    if header == 0 or not _is_prose(grid.cells[header - 1]):
        return ""
    text = ", ".join(filter(None, grid.cells[header - 1]))
    # A sentence is the end of a preamble.
    return "" if text.endswith(".") else text


def _is_prose(row: list[str]) -> bool:
    return not _is_time(row[0]) and not any(map(is_number, row))


def _is_time(cell: str) -> bool:
    return cell.isdecimal() or is_date(cell)
