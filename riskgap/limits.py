"""Size limits. Past one, riskgap raises `LimitError` before it allocates.

To raise a limit, assign to it: ``riskgap.limits.MAX_FILE_BYTES = 2**32``.
"""

from riskgap.exceptions import LimitError

MAX_FILE_BYTES = 2**30
"""Bytes in one input file, after decompression."""

MAX_TABLE_CELLS = 50_000_000
"""Cells in one table. Reading takes about 30 bytes a cell, or 280 where it goes cell by cell."""

MAX_SUPPORT_SIZE = 10_000_000
"""Scenarios that `support()` lists."""

MAX_SAMPLE_VALUES = 500_000_000
"""Numbers in one array of scenarios or losses (4 GB)."""

MAX_MODEL_NONZEROS = 100_000_000
"""Coefficients in one model that goes to a solver."""


def check(name: str, size: int, what: str, remedy: str = "") -> None:
    """Raise `LimitError` if `size`, the size of `what`, is past the limit called `name`."""
    limit = globals()[name]
    if size > limit:
        # A count of scenarios can be too large for a float.
        shown = f"{size:,}" if size < 10**15 else f"about 1e{int(size.bit_length() * 0.30103)}"
        raise LimitError(
            f"{what} is {shown}, past the limit of {limit:,} (riskgap.limits.{name})."
            + (f" {remedy}" if remedy else "")
        )
