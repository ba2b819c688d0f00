"""Split a table in time: the earlier rows may find a candidate, and the later ones judge it."""

from argparse import Namespace
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from riskgap.exceptions import InputError
from riskgap.problems import SAAProblem
from riskgap.sampling import probability_column


class Holdout(NamedTuple):
    """The returns before the split, and those from it on."""

    before: pd.DataFrame
    after: pd.DataFrame


def split(args: Namespace, problem: SAAProblem) -> Holdout | None:
    """Return the two parts of the problem's table, or None without `--holdout`."""
    if args.holdout is None:
        if args.procedure in ("crossfit", "bagging"):
            raise InputError(f"--procedure {args.procedure} needs rows of data: add --holdout.")
        return None
    if not args.table:
        raise InputError("--holdout splits a table: add --table prices or --table returns.")
    returns = problem.distribution
    if probability_column(returns) is not None:
        raise InputError("--holdout splits a history, not scenarios that have probabilities.")
    if isinstance(args.holdout, datetime):
        n_before = _count_before(returns.index, args.holdout)
    else:
        n_before = len(returns) - round(args.holdout * len(returns))
    if n_before == len(returns):
        raise InputError(f"--holdout leaves no row to assess. The table has {describe(returns)}.")
    return Holdout(returns.iloc[:n_before], returns.iloc[n_before:])


def describe(rows: pd.DataFrame) -> str:
    """Return the number of rows, and their span if they have dates."""
    count = "1 row" if len(rows) == 1 else f"{len(rows):,} rows"
    if not isinstance(rows.index, pd.DatetimeIndex):
        return count
    return f"{count} from {rows.index[0]:%Y-%m-%d} to {rows.index[-1]:%Y-%m-%d}"


def _count_before(index: pd.Index, date: datetime) -> int:
    if not isinstance(index, pd.DatetimeIndex):
        raise InputError(
            "--holdout with a date needs a table whose dates are certain. If day and month can "
            "be confused, add --dayfirst or --monthfirst. Otherwise give a share, such as 30%."
        )
    return int((index.tz_localize(None) < date).sum())
