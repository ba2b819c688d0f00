"""Put a measured table into the manual's page of evidence."""

import re
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from harness import print_table

DOCS = Path(__file__).resolve().parents[2] / "docs"
PAGE = DOCS / "evidence.md"


def publish(name: str, rows: Iterable[Sequence[Any]], write: bool) -> None:
    """Print a table whose first row is its header, and with `write` put it on the page too.

    It replaces what stands there between the comments `<!-- name -->` and `<!-- end -->`. The
    page shows only some of the tables, and the others have no such place.
    """
    rows = iter(rows)
    header = next(rows)
    table = [header, ["---"] * len(header)]
    print_table(header, _recorded(rows, table))
    if not write:
        return
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in table)
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, found = place.subn(lambda _: f"\n{lines}\n", PAGE.read_text(encoding="utf-8"), count=1)
    if found:
        PAGE.write_text(text, encoding="utf-8")
    else:
        print(f"{PAGE.name} does not show the table {name}.", file=sys.stderr)


def _recorded(rows: Iterable[Sequence[Any]], table: list[Any]) -> Iterator[Sequence[Any]]:
    for row in rows:
        table.append(row)
        yield row
