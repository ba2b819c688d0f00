"""Recognise the probabilities in a pandas object, so that they are never drawn as outcomes."""

import re
import warnings
from typing import Any

import numpy as np

from riskgap._typing import Array
from riskgap._validation import sums_to_one
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.sampling._base import Distribution
from riskgap.sampling._discrete import Discrete

_PROBABILITY_WORD = re.compile(r"probs?|proba|probabilit\w+|likelihoods?|wahrscheinlichkeit", re.I)
PROBABILITY_NAME = re.compile(rf"(.*[\W_])?({_PROBABILITY_WORD.pattern})([\W_].*)?", re.I)
# These are also prices, tickers and loads.
_LOOSE_NAME = re.compile(r"(p|pr|w|weights?|chance|freq|frequency|proportion)\.?", re.I)
# Under either kind of name, a sum this close to 1 is meant to be 1.
_NEARLY_ONE = 0.02
_ASSET_NAME = re.compile(r"cash|return|risk.?(free|less)|\brf\b|bill|deposit", re.I)


def law_of_frame(frame: Any) -> Discrete:
    """Return the law of a data frame's rows, weighted by its column of probabilities, if any."""
    position = probability_column(frame)
    if position is None:
        return Discrete(frame)
    others = np.arange(frame.shape[1]) != position
    return Discrete(frame.iloc[:, others], frame.iloc[:, position])


def probability_column(frame: Any) -> int | None:
    """Return the position of the column that has both the name and the sum of probabilities."""
    named = [k for k, name in enumerate(frame.columns) if _may_name_probabilities(str(name))]
    found = [k for k in named if abs(_masses(frame.iloc[:, k]).sum() - 1) <= _NEARLY_ONE]
    if len(found) > 1:
        names = " and ".join(repr(frame.columns[k]) for k in found)
        raise InputError(f"The columns {names} all hold probabilities. Keep one of them.")
    return found[0] if found and frame.shape[1] > 1 else None


def check_assets(frame: Any) -> None:
    """Refuse a table of assets with a column that has only the name or the sum of probabilities."""
    if frame.shape[1] == 1:
        return
    known = probability_column(frame)
    for position, (name, column) in enumerate(frame.items()):
        masses = _masses(column)
        if position == known or np.count_nonzero(masses) < 2 or _ASSET_NAME.search(str(name)):
            continue
        is_named = PROBABILITY_NAME.fullmatch(str(name)) or str(name).lower() == "weight"
        if is_named or sums_to_one(masses):
            raise InputError(
                f"The column {name!r} looks like probabilities: it is never negative, and sums to "
                f"{masses.sum():.6g}. If it is, name it 'probability' and let it sum to 1. If it "
                "is an asset, add 'return' to its name."
            )


def law_of_counts(series: Any) -> Discrete | None:
    """Return the law that `value_counts(normalize=True)` states, and None for any other series."""
    if series.name != "proportion" or not sums_to_one(_masses(series)):
        return None
    outcomes = series.index.to_frame(index=False)
    is_named = series.index.nlevels > 1 and None not in series.index.names
    return Discrete(outcomes if is_named else outcomes.to_numpy(), series.to_numpy())


def warn_of_frequencies(series: Any) -> None:
    """Warn if a series that is taken as observations may say how often its labels occur."""
    index = series.index
    has_outcomes = index.dtype.kind in "iuf" or index.nlevels > 1
    is_row_numbers = type(index).__name__ == "RangeIndex" and index.name is None
    # These are the names that `value_counts` and `groupby(...).size()` give.
    is_sizes = series.name is None and series.dtype.kind in "iu" and None not in index.names
    is_counts = is_sizes or (series.name in ("count", "proportion") and not is_row_numbers)
    if has_outcomes and len(series) > 1 and (is_counts or sums_to_one(_masses(series))):
        warnings.warn(
            "The values of this series are drawn as equally likely outcomes, but they look like "
            "the frequencies of its labels. If they are, pass Discrete(series.index, series / "
            "series.sum()). If not, pass Discrete(series).",
            RiskGapWarning,
            stacklevel=2,
        )


def warn_of_unused_probabilities(law: Distribution) -> None:
    """Warn if a table's rows are equally likely, although a column seems to say otherwise."""
    if not isinstance(law, Discrete) or law.probabilities is not None or not law.names:
        return
    for name, column in zip(law.names, law.values.T, strict=True):
        total = column.sum()
        # A longer name, as "default_probability", may well be that of a random quantity.
        is_named = _PROBABILITY_WORD.fullmatch(name) or (
            _may_name_probabilities(name)
            and any(abs(total / whole - 1) <= _NEARLY_ONE for whole in (1, 100))
        )
        if is_named and column.min() >= 0 and np.ptp(column) > 0:
            warnings.warn(
                f"The rows are drawn as equally likely, and the column {name!r}, which sums to "
                f"{total:.6g}, as one of their values. If it holds their probabilities, pass "
                "Discrete(other_columns, column), with a column that sums to 1. If not, rename it.",
                RiskGapWarning,
                stacklevel=2,
            )


def _may_name_probabilities(name: str) -> bool:
    return bool(PROBABILITY_NAME.fullmatch(name) or _LOOSE_NAME.fullmatch(name))


def _masses(column: Any) -> Array:
    """Return a column's numbers if none is negative, and otherwise an empty array."""
    if column.dtype.kind not in "iufO":
        return np.empty(0)
    try:
        values = column.to_numpy(dtype=float)
    except (TypeError, ValueError):
        return np.empty(0)
    return np.empty(0) if (values < 0).any() else values[~np.isnan(values)]
