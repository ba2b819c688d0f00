"""Measure the time and the memory that reading a file takes.

Run `python examples/benchmarks/reading.py`. The part "pandas" reads tables at the limit on cells,
or of `--cells`, beside `pandas.read_csv`. The part "growth" shows how the time grows with the size.
"""

import tempfile
import timeit
import warnings
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, cycle
from pathlib import Path

import numpy as np
import pandas as pd
from pages import publish

import riskgap as rg

from harness import arguments, measure, print_table

SIZE = 10_000
# Long runs of these would show a pattern that backtracks, or a search that starts over.
PIECES = ["1", " ", "\n", "[", ",", '" ', "a_", "date ", "a\n", "1,"]
N_COLUMNS = 100
# What each table holds, and the options with which pandas writes and reads it.
TABLES = {
    "Returns": ("returns", {}),
    "Prices with dates": ("prices", {}),
    "Prices with dates, semicolons and decimal commas": ("prices", {"sep": ";", "decimal": ","}),
}


def write_large(path: Path, kind: str, style: dict[str, str], n_cells: int) -> None:
    """Write a table whose rows repeat a block of 1,000, which is quick, under rising dates."""
    n_rows = n_cells // N_COLUMNS - 1
    steps = np.random.default_rng(0).normal(0, 0.01, (1000, N_COLUMNS - (kind == "prices")))
    walk = 100 * np.exp((steps - steps.mean(axis=0)).cumsum(axis=0))
    block = pd.DataFrame(walk.round(2) if kind == "prices" else steps.round(4)).add_prefix("a")
    header, *lines = block.to_csv(index=False, **style).splitlines()
    labels = [""] * (n_rows + 1)
    if kind == "prices":
        times = pd.date_range("1990-01-01", periods=n_rows, freq="30min")
        form = "%d.%m.%Y %H:%M" if style else "%Y-%m-%d %H:%M:%S"
        labels = [label + style.get("sep", ",") for label in ["Date", *times.strftime(form)]]
    with path.open("w") as file:
        for label, line in zip(labels, chain([header], cycle(lines)), strict=False):
            file.write(f"{label}{line}\n")


def read_with_pandas(path: Path, style: dict[str, str]) -> int:
    return len(pd.read_csv(path, **style))


def read_with_one_thread(path: Path, style: dict[str, str]) -> int:
    with path.open("rb") as file:  # pandas reads a path in several threads, and a stream in one.
        return len(pd.read_csv(file, **style))


def read_with_riskgap(path: Path, kind: str) -> int:
    return len(rg.read_table(path, kind).distribution)


def beside_pandas(n_cells: int) -> Iterator[list[str]]:
    for label, (kind, style) in TABLES.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "table.csv")
            write_large(path, kind, style, n_cells)
            timings = [
                measure(read, path, style) for read in (read_with_pandas, read_with_one_thread)
            ]
            timings.append(measure(read_with_riskgap, path, kind))
        if any(each.result is None for each in timings):
            raise RuntimeError(f"{label}: the table was not read.")
        yield [label, *(f"{t.seconds:.1f} s, {t.peak_bytes / 1e6:,.0f} MB" for t in timings)]


def smps(folder: Path, n: int) -> Callable:
    """Write n columns, and n scenarios that each inherit from the last."""
    columns = "".join(f" Y{j} COST 1 NEED 1\n" for j in range(n))
    chain = "".join(f" SC S{j + 1} S{j} {1 / n}\n RHS NEED {j}\n" for j in range(n))
    for kind, text in {
        "cor": f"ROWS\n N COST\n G NEED\nCOLUMNS\n X COST 1 NEED 1\n{columns}RHS\n RHS NEED 1\n",
        "tim": "PERIODS\n X COST NOW\n Y0 NEED LATER\n",
        "sto": f"SCENARIOS\n SC S0 ROOT 0\n{chain}",
    }.items():
        (folder / f"chain.{kind}").write_text(f"NAME\n{text}ENDATA\n")
    return partial(rg.read_smps, folder / "chain")


def table(folder: Path, n: int) -> Callable:
    prices, path = np.random.default_rng(0).uniform(99, 101, (n, 5)), folder / "prices.csv"
    np.savetxt(path, prices, "%.3f", ",", header="A,B,C,D,E", comments="")
    return partial(rg.read_table, path)


def repeats(piece: str, folder: Path, n: int) -> Callable:
    path = folder / "odd.csv"
    path.write_text(f"A,{piece * n}B\n1.5,2.5\n2.5,3.5\n")

    def read() -> None:
        for reader in (rg.read_table, rg.read_candidate):
            with suppress(rg.RiskGapError):
                reader(path)

    return read


def growth(write: Callable) -> tuple[float, float]:
    """Return the factor in time for ten times the size, and the seconds at the smaller size."""
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            min(timeit.repeat(write(Path(folder), n), number=1, repeat=3))
            for n in (SIZE, 10 * SIZE)
        )
    return large / small, small


def rows() -> Iterator[list[str]]:
    for label, writers in {
        f"SMPS, {SIZE:,} columns and a chain of as many scenarios": [smps],
        f"CSV, {SIZE:,} rows of 5 prices": [table],
        f"A header with {SIZE:,} repeats, worst of {len(PIECES)} kinds": [
            partial(repeats, piece) for piece in PIECES
        ],
    }.items():
        factor, seconds = max(map(growth, writers))
        yield [label, f"{seconds:.2g}", f"{factor:.1f}"]


if __name__ == "__main__":
    warnings.simplefilter("ignore", rg.RiskGapWarning)
    parser = arguments(__doc__, ["pandas", "growth"])
    parser.add_argument("--cells", type=int, default=rg.limits.MAX_TABLE_CELLS)
    parser.add_argument("--write", action="store_true", help="update docs/evidence.md")
    args = parser.parse_args()
    if "pandas" in args.only:
        header = ["Table", "pandas", "pandas, one thread", "riskgap"]
        publish("reading", [header, *beside_pandas(args.cells)], args.write)
    if "growth" in args.only:
        print_table(["File", "Seconds", "Time at ten times the size, times"], rows())
