"""What a portfolio's returns are measured against: weights, a column, or a series of returns."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from riskgap._typing import Array
from riskgap._validation import as_floats
from riskgap.exceptions import InputError
from riskgap.problems._decisions import as_decision
from riskgap.problems._names import is_labelled
from riskgap.sampling import Discrete, Distribution


@dataclass(frozen=True, eq=False)
class Benchmark:
    """A benchmark's place in the scenarios.

    Attributes
    ----------
    law : Distribution
        The law of the scenarios. A series of returns has joined it as the last column.
    assets : ndarray of int
        The columns that can be held.
    weights : ndarray
        The benchmark's return is `scenario @ weights`.
    series : Series or None
        The returns, if they were given apart from the table.
    """

    law: Distribution
    assets: Array
    weights: Array
    series: pd.Series | None = None

    def complete(self, scenarios: Any) -> Any:
        """Return scenarios with the column of the benchmark's series, if they lack it."""
        if self.series is None or np.shape(scenarios)[1:] != (len(self.assets),):
            return scenarios
        assert isinstance(self.law, Discrete)
        label = self.law.names[-1] if self.law.names else len(self.assets)
        if _has_dates(self.series) and _has_dates(scenarios):
            returns = _on_dates(self.series, scenarios.index)
        elif np.array_equal(scenarios, self.law.values[:, :-1]):
            returns = self.law.values[:, -1]
        else:
            raise InputError(
                f"The scenarios lack the benchmark's returns. Add them as the last column, "
                f"{label!r}, or give both the scenarios and the benchmark an index of dates."
            )
        if not (self.law.names and isinstance(scenarios, pd.DataFrame)):
            return np.column_stack([scenarios, returns])
        return pd.concat([scenarios, pd.Series(returns, scenarios.index, name=label)], axis=1)


def find_benchmark(given: Any, law: Distribution, width: int) -> Benchmark:
    """Return the benchmark `given` for a law of `width` columns, which was made from `table`."""
    columns = np.arange(width)
    if isinstance(given, pd.DataFrame) and 1 in given.shape:
        given = given.iloc[:, 0] if given.shape[1] == 1 else given.iloc[0]
    if isinstance(given, str | int | np.integer):
        is_benchmark = columns == _column(given, law.names, width)
        return Benchmark(law, columns[~is_benchmark], is_benchmark.astype(float))
    if _is_returns(given, law, width):
        series = pd.Series(given)
        weights = np.append(np.zeros(width), 1.0)
        return Benchmark(_joint_law(series, law), columns, weights, series)
    weights = as_decision(given, width, law.names, unlisted_are_zero=True, what="benchmark")
    return Benchmark(law, columns, weights)


def _column(label: Any, names: list[str] | None, width: int) -> int:
    """Return the position of the column that has this name or, without names, this number."""
    labels = names or [str(position) for position in range(width)]
    if str(label) not in labels or isinstance(label, bool):
        raise InputError(
            f"benchmark={label!r} is not a column of the returns, which run from {labels[0]!r} to "
            f"{labels[-1]!r}."
        )
    if width == 1:
        raise InputError("The benchmark is the only column of the returns, which leaves no asset.")
    return labels.index(str(label))


def _is_returns(given: Any, law: Distribution, width: int) -> bool:
    """Return whether `given` has a value for each row of the table, not for each asset."""
    if is_labelled(given) and set(map(str, given.keys())) & set(law.names or ()):
        return len(given) > width + 1  # With names such as 0, 1, 2, row numbers match them too.
    if _has_dates(given):
        return True
    if not isinstance(law, Discrete) or np.shape(given) != (len(law.values),):
        return False
    if len(law.values) == width:
        raise InputError(
            f"benchmark could be {width} weights or {width} returns. Label it by asset or by date."
        )
    return True


def _joint_law(series: pd.Series, law: Distribution) -> Discrete:
    """Return the law of the table's rows, each with the benchmark's return in that row."""
    if not isinstance(law, Discrete):
        raise InputError(
            "A series of benchmark returns needs a table of returns to go with. For any other law, "
            "let one column of the scenarios be the benchmark, and pass its name or number."
        )
    if law.labels is not None and (_has_dates(series) or _has_labels(series, law.labels)):
        returns = _on_dates(series, law.labels)
    elif len(series) == len(law.values):
        returns = as_floats(series, "benchmark")
    else:
        raise InputError(
            f"benchmark has {len(series):,} returns, and the table has {len(law.values):,} rows."
        )
    joint = Discrete(np.column_stack([law.values, returns]), law.probabilities)
    if law.names:
        is_usable = isinstance(series.name, str) and series.name not in law.names
        joint.names = [*law.names, str(series.name) if is_usable else "benchmark"]
    return joint


def _has_dates(values: Any) -> bool:
    """Return whether the rows have labels that can be looked up. Row numbers recur in any table."""
    if not isinstance(values, pd.Series | pd.DataFrame):
        return False
    is_date = values.index.inferred_type in ("datetime64", "datetime", "date", "period")
    return is_date or all(isinstance(label, str) and label[:1].isdigit() for label in values.index)


def _has_labels(series: pd.Series, labels: pd.Index) -> bool:
    return series.index.is_unique and bool(labels.isin(series.index).all())


def _on_dates(series: pd.Series, dates: pd.Index) -> Array:
    if not series.index.is_unique:
        repeated = series.index[series.index.duplicated()][0]
        raise InputError(f"benchmark has two returns for {repeated}. Remove one.")
    returns = series.reindex(dates)
    lacking = dates[returns.isna().to_numpy()]
    if len(lacking):
        raise InputError(
            f"benchmark has no return for {len(lacking):,} of {len(dates):,} rows, the first of "
            f"which is {lacking[0]}. Its index must hold the returns' dates, in the same type."
        )
    return as_floats(returns, "benchmark")
