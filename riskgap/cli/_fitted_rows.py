"""Remember which rows of a table a saved candidate has seen, so that none of them judges it."""

import hashlib
import json
from argparse import Namespace
from pathlib import Path
from typing import Any

import pandas as pd

from riskgap.cli._holdout import Holdout
from riskgap.exceptions import InputError

KEY = "fitted_to"


def of_table(args: Namespace, problem: Any, n_rows: int | None = None) -> dict[str, Any] | None:
    """Describe the table's first `n_rows`, or all of them. Return None for any other problem."""
    if not args.table:
        return None
    table = problem.distribution
    rows = table.iloc[:n_rows]
    fitted: dict[str, Any] = {"rows": len(rows), "table": _checksum(table)}
    if isinstance(rows.index, pd.DatetimeIndex):
        fitted |= {"first": rows.index[0].isoformat(), "last": rows.index[-1].isoformat()}
    return fitted


def of_file(file: str) -> dict[str, Any] | None:
    """Return that description from a candidate's file, if the command wrote it."""
    if not Path(file).is_file():
        return None  # A pipe can be read only once.
    try:
        fitted = json.loads(Path(file).read_bytes())[KEY]
        is_whole = isinstance(fitted["rows"], int) and "table" in fitted
        pd.to_datetime([fitted.get("first"), fitted.get("last")], format="ISO8601")
    except (ValueError, LookupError, TypeError):
        return None
    return fitted if is_whole else None


def check_unseen(file: str, holdout: Holdout) -> None:
    """Refuse a saved candidate that was fitted to any of the held-out rows."""
    fitted = of_file(file)
    if fitted is None:
        return
    dates = holdout.after.index
    n_seen = 0
    if isinstance(dates, pd.DatetimeIndex) and fitted.get("first") and fitted.get("last"):
        n_seen = int(((dates >= fitted["first"]) & (dates <= fitted["last"])).sum())
    elif fitted["table"] == _checksum(pd.concat(holdout)):
        n_seen = fitted["rows"] - len(holdout.before)
    if n_seen > 0:
        raise InputError(
            f"The candidate in {file} was fitted to {n_seen:,} of the {len(dates):,} held-out "
            "rows, which would flatter it. Hold out only later rows, or find the candidate with "
            "`riskgap assess` and the same --holdout."
        )


def _checksum(table: pd.DataFrame) -> str:
    values = table.sort_index(axis="columns").to_numpy(dtype="<f8")
    return hashlib.sha256(values.tobytes()).hexdigest()[:16]
