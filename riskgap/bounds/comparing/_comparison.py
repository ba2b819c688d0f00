"""The result of `compare`."""

from dataclasses import KW_ONLY, dataclass, field
from itertools import combinations
from typing import Any, NamedTuple

import pandas as pd

from riskgap._results import Result, html_view
from riskgap.bounds._interval import (
    BY_PROVEN_LIMITS,
    may_have_missed,
    only_these_rows,
    round_down,
    round_up,
    under,
    with_confidence,
)
from riskgap.exceptions import InputError

# Two risks that differ by less than this share of their size are tied, as far as floats can tell.
_ROUNDING_NOISE = 1e-9


class Limits(NamedTuple):
    """A lower and an upper limit."""

    low: float
    high: float


@dataclass(frozen=True)
class Comparison(Result):
    """Limits on the differences between the risks of several decisions. All hold together.

    Attributes
    ----------
    names : tuple
        The candidates' names, in the order given.
    risks : tuple of float
        An estimate of each one's risk.
    upper_limits : tuple of tuple of float
        Entry `[i][j]` is the upper limit on the risk of candidate i less that of candidate j.
    confidence_level : float
        The chance that all limits hold.
    procedure : {"exact", "mrp", "crossfit"}
        Whether the scenarios were the whole support, drawn, or given.
    sampling : str
        The scheme within each sample, or "exact".
    n_samples, n_fresh, n_replications : int
        The size of one sample, that of the fresh sample, and the number of samples.
    notes : tuple of str
        The run's warnings, and anything that the user should know about how the law was read.
    table_rows : int or None
        The number of rows, if the limits speak only of a table that is the problem's distribution.
    missable_probability, risk_looks_infinite, seed, version
        As in `GapInterval`.
    measure : str or None
        The measure with its parameters. `to_dict` also gives it as "risk".
    decisions : list or None
        The candidates, in the order of `names`. A policy is known by its first stage.
    """

    names: tuple[Any, ...]
    risks: tuple[float, ...]
    upper_limits: tuple[tuple[float, ...], ...]
    confidence_level: float
    procedure: str
    sampling: str
    n_samples: int
    n_fresh: int
    n_replications: int
    notes: tuple[str, ...] = ()
    table_rows: int | None = None
    _: KW_ONLY
    # These describe the numbers above, so they have no say in whether two comparisons are equal.
    missable_probability: float | None = field(default=None, compare=False)
    risk_looks_infinite: bool = field(default=False, compare=False)
    measure: str | None = field(default=None, compare=False)
    decisions: Any = field(default=None, compare=False, repr=False)
    seed: int | None = field(default=None, compare=False)
    version: str | None = field(default=None, compare=False, repr=False)

    @property
    def is_exact(self) -> bool:
        """Whether the differences come from all scenarios, and so have no sampling error."""
        return self.procedure == "exact"

    @property
    def best(self) -> list[Any]:
        """The names that cannot be ruled out as the best, from the least estimated risk up."""
        return [name for name in self.ranking if not self._is_ruled_out(name)]

    @property
    def ranking(self) -> list[Any]:
        """All names, from the least estimated risk up."""
        return sorted(self.names, key=self.risk)

    def risk(self, name: Any) -> float:
        """Return the estimate of a candidate's risk."""
        return self.risks[self._index(name)]

    def difference(self, a: Any, b: Any) -> Limits:
        """Return limits on the risk of `a` less that of `b`. If both are below 0, `a` is better."""
        first = self._index(a)
        second = self._index(b)
        return Limits(0.0 - self.upper_limits[second][first], self.upper_limits[first][second])

    def excess(self, name: Any) -> Limits:
        """Return limits on how far a candidate's risk is above the least of all candidates'."""
        lows, highs = zip(*(self.difference(name, other) for other in self.names), strict=True)
        return Limits(max(lows), max(highs))

    def to_frame(self, pairs: bool = False) -> pd.DataFrame:
        """Return a data frame with a row for each candidate or, with `pairs`, for each pair.

        A candidate's row has its "risk", the limits "excess_low" and "excess_high" of `excess`,
        and whether it is among the "best". A pair's row has the "estimate" of its `difference`,
        and the limits "low" and "high".
        """
        if pairs:
            both = list(combinations(self.names, 2))
            differences = [(self.risk(a) - self.risk(b), *self.difference(a, b)) for a, b in both]
            index = pd.MultiIndex.from_tuples(both, names=["a", "b"])
            return pd.DataFrame(differences, index, ["estimate", "low", "high"])
        best = self.best
        rows = [(self.risk(name), *self.excess(name), name in best) for name in self.names]
        names = pd.Index(self.names, name="candidate", tupleize_cols=False)
        return pd.DataFrame(rows, names, ["risk", "excess_low", "excess_high", "best"])

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes and `best` as plain Python values. `from_dict` reads them."""
        return {**super().to_dict(), "best": self.best, "risk": self.measure}

    def describe_method(self) -> str:
        """Return on which scenarios the candidates were compared, as a phrase for a report."""
        if self.is_exact and not self.n_samples:
            return BY_PROVEN_LIMITS
        if self.is_exact:
            return f"exact, on all {self.n_samples:,} scenarios"
        if self.procedure == "crossfit":
            return f"{self.n_replications} cross-fitted batches of {self.n_samples:,} rows"
        return (
            f"{self.n_replications} x {self.n_samples:,} common scenarios and "
            f"{self.n_fresh:,} fresh, {self.sampling} sampling"
        )

    def __str__(self) -> str:
        table = [self._header(), *self._rows()]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
        return "\n".join([self._verdict(), *lines])

    def _repr_html_(self) -> str:
        notes = [f"Method: {self.describe_method()}.", *self.notes]
        return html_view(self._verdict(), self._rows(), header=self._header(), notes=notes)

    def _verdict(self) -> str:
        if self.risk_looks_infinite:
            return (
                f"A candidate's risk{under(self.measure)} looks infinite, because the losses have "
                "too heavy a tail. So these limits mean nothing."
            )
        basis = "By exact values" if self.is_exact else with_confidence(self.confidence_level)
        *others, last = map(str, self.best)
        winners = f"{', '.join(others)} or {last}" if others else last
        if not self.n_samples:
            basis = "By certain bounds"
        elif others and self.is_exact:
            winners += ", which are tied"
        verdict = f"{basis}, the best of the {len(self.names)} candidates is {winners}."
        if self.measure is not None:
            verdict += f" Risk is measured by {self.measure}."
        return (
            verdict + may_have_missed(self.missable_probability) + only_these_rows(self.table_rows)
        )

    def _header(self) -> list[str]:
        risk = "Risk" if self.is_exact else "Estimated risk"
        return ["Candidate", risk if self.n_samples else "Risk at most", "Above the best by"]

    def _rows(self) -> list[list[str]]:
        return [
            [str(name), f"{self.risk(name):.6g}", self._excess_text(name)] for name in self.ranking
        ]

    def _excess_text(self, name: Any) -> str:
        low, high = self.excess(name)
        if low == high:
            return f"{high:.6g}"
        return f"{round_down(low, 4)} to {round_up(high, 4)}"

    def _is_ruled_out(self, name: Any) -> bool:
        return any(
            self.difference(name, other).low > _ROUNDING_NOISE * abs(self.risk(other))
            for other in self.names
        )

    def _index(self, name: Any) -> int:
        if name not in self.names:
            known = ", ".join(map(repr, self.names))
            raise InputError(f"No candidate is called {name!r}. The names are {known}.")
        return self.names.index(name)
