"""Put a measured table into a page of the manual."""

import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from harness import print_table

DOCS = Path(__file__).resolve().parents[2] / "docs"


def publish(name: str, rows: Iterator[Sequence[Any]], page: str | None) -> None:
    """Print a table whose first row is its header, and write it into `page` if that is given.

    It replaces what stands there between the comments `<!-- name -->` and `<!-- end -->`.
    """
    header = next(rows)
    table = [header, ["---"] * len(header)]
    print_table(header, _recorded(rows, table))
    if page is None:
        return
    path = DOCS / page
    lines = "".join(f"| {' | '.join(map(str, row))} |\n" for row in table)
    place = re.compile(rf"(?<=<!-- {name} -->\n).*?(?=<!-- end -->)", re.DOTALL)
    text, found = place.subn(lambda _: f"\n{lines}\n", path.read_text(encoding="utf-8"), count=1)
    if not found:
        raise SystemExit(f"{path} has no place for the table {name}.")
    path.write_text(text, encoding="utf-8")


def _recorded(rows: Iterable[Sequence[Any]], table: list[Any]) -> Iterator[Sequence[Any]]:
    for row in rows:
        table.append(row)
        yield row
