"""The result of a procedure."""

import math
from collections.abc import Iterator
from dataclasses import KW_ONLY, InitVar, dataclass, field
from decimal import ROUND_CEILING, Context, Decimal
from typing import TYPE_CHECKING, Any

from riskgap._results import Result, html_view
from riskgap._validation import check_number
from riskgap.bounds._verdict import LimitVerdict
from riskgap.exceptions import InputError
from riskgap.sampling import Discrete, Distribution

BY_PROVEN_LIMITS = "certain, from the lower and the upper bounds of training"


@dataclass(frozen=True)
class GapInterval(Result):
    """A one-sided confidence interval on an optimality gap. It unpacks as `low, high`.

    Attributes
    ----------
    low : float
        Always 0.
    high : float
        The bound.
    estimate, standard_error : float
        The gap estimate, which is biased high, and its standard error.
    confidence_level : float
    candidate_risk : float
        An estimate of the candidate's risk.
    procedure, sampling : str
        What ran.
    n_samples, n_fresh, n_replications : int
        The size of one sample problem, that of the fresh sample, and the number of problems.
        `n_samples` is 0 if the bound rests on a policy's `upper_bound`, which is then its risk.
    notes : tuple of str
        The run's warnings, and anything that the user should know about how the law was read.
    guard : float
        The part of `high` that the guard added for scenarios that the samples may have missed.
    solver_slack : float
        The most that solves which stopped early can have added to `estimate`.
    table_rows : int or None
        The number of rows, if the problem's distribution is a table. The bound then speaks of
        those rows only. For the law behind them, pass rows that the candidate has not seen as `X`.
    guard_terms : dict or None
        The parts of `guard`, by the name of each term that added something.
    missable_probability : float or None
        An event that is less likely than this may be absent from all samples, unless it is one
        outcome that the law lists, or a coincidence within a few small lists. It is None for an
        exact bound.
    risk_looks_infinite : bool
        Whether the losses have so heavy a tail that the bound means nothing.
    limits : tuple of LimitVerdict
        Whether the candidate keeps each limit on risk. If there are any, the gap is that to the
        best decision which keeps them all.
    risk : str or None
        The measure with its parameters.
    candidate : list, dict or None
        The decision, by name if its variables have names. For a policy it is the first stage.
    seed : int or None
        The `random_state`, if that was a number or the run drew one.
    version : str or None
        The version of riskgap. A stored result that lacks one of these fields has None there.
    """

    low: float
    high: float
    estimate: float
    standard_error: float
    confidence_level: float
    candidate_risk: float
    procedure: str
    sampling: str
    n_samples: int
    n_fresh: int
    n_replications: int
    notes: tuple[str, ...] = ()
    guard: float = 0.0
    solver_slack: float = 0.0
    table_rows: int | None = None

    if not TYPE_CHECKING:
        # The constructor takes all keys of `to_dict`. It ignores this one, which is computed.
        relative: InitVar[float]

        def __post_init__(self, relative: float) -> None:
            object.__setattr__(self, "notes", tuple(self.notes))
            verdicts = [
                LimitVerdict.from_dict(v) if isinstance(v, dict) else v for v in self.limits
            ]
            object.__setattr__(self, "limits", tuple(verdicts))

    _: KW_ONLY
    limits: tuple[LimitVerdict, ...] = ()
    # These describe the numbers above, so they have no say in whether two intervals are equal.
    guard_terms: dict[str, float] | None = field(default=None, compare=False)
    missable_probability: float | None = field(default=None, compare=False)
    risk_looks_infinite: bool = field(default=False, compare=False)
    risk: str | None = field(default=None, compare=False)
    candidate: Any = field(default=None, compare=False, repr=False)
    seed: int | None = field(default=None, compare=False)
    version: str | None = field(default=None, compare=False, repr=False)

    @property
    def relative(self) -> float:
        """The bound as a fraction of the size of the candidate's risk."""
        if self.candidate_risk == 0 or math.isinf(self.high):
            return math.inf if self.high else 0.0
        return self.high / abs(self.candidate_risk)

    @property
    def is_exact(self) -> bool:
        """Whether the bound comes from all scenarios, and so has no sampling error."""
        return self.sampling == "exact"

    def describe_method(self) -> str:
        """Return what ran, and on how many scenarios, as a phrase for a report."""
        if self.is_exact and not self.n_samples:
            return BY_PROVEN_LIMITS
        if self.is_exact:
            return f"exact, on all {self.n_samples:,} scenarios"
        if self.procedure == "CrossFitMRP":
            return f"{self.procedure}, {self.n_replications} batches of {self.n_samples:,} rows"
        return (
            f"{self.procedure}, {self.n_replications} x {self.n_samples:,} scenarios and "
            f"{self.n_fresh:,} fresh, {self.sampling} sampling"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes and `relative` as plain Python values. `from_dict` reads them."""
        return {**super().to_dict(), "relative": self.relative}

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __str__(self) -> str:
        if self.risk_looks_infinite:
            return (
                f"The candidate's risk{under(self.risk)} looks infinite, because the losses have "
                f"too heavy a tail. So the bound of {round_up(self.high, 4)} means nothing."
            )
        caveats = may_have_missed(self.missable_probability) + only_these_rows(self.table_rows)
        broken = [str(each) for each in self.limits if each.verdict == "broken"]
        others = [str(each) for each in self.limits if each.verdict != "broken"]
        return " ".join([*broken, self._claim(), *others]) + caveats

    def _claim(self) -> str:
        basis = "By an exact bound" if self.is_exact else with_confidence(self.confidence_level)
        if math.isinf(self.high):
            source = "the scenarios" if self.is_exact else "these samples"
            gap = f"the candidate's gap{under(self.risk)}"
            return f"{basis}, {source} give no finite bound on {gap}."
        risk = "risk" if self.is_exact else "estimated risk"
        if not self.n_samples:
            basis, risk = "By a certain bound", "upper bound"
        # Beyond 100% the best risk has the other sign, and a share of a risk near 0 says nothing.
        size = f"its {risk} is {self.candidate_risk:.6g}"
        if self.relative <= 1:
            size = f"{round_up(100 * self.relative, 3)}% of its {risk} of {self.candidate_risk:.6g}"
        best = "possible within the limits" if self.limits else "possible"
        claim = (
            f"{basis}, the candidate's risk is at most {round_up(self.high, 4)} above the best "
            f"{best} ({size}){f', measured by {self.risk}' if self.risk else ''}."
        )
        if self.is_exact and self.n_samples and self.solver_slack > 0:
            least = round_down(max(self.high - self.solver_slack, 0.0), 4)
            claim += f" The solve stopped early, so the gap itself may be as small as {least}."
        return claim

    def _repr_html_(self) -> str:
        rows = [("Bound on the gap", round_up(self.high, 6))]
        if not self.is_exact:
            rows += [
                ("Estimate of the gap", f"{self.estimate:.6g}"),
                ("Its standard error", f"{self.standard_error:.3g}"),
                ("Guard, a part of the bound", f"{self.guard:.3g}"),
            ]
            for name, size in (self.guard_terms or {}).items():
                rows.append((f"Guard: {name}", f"{size:.3g}"))
        rows += [
            ("Candidate's risk", f"{self.candidate_risk:.6g}"),
            ("Method", self.describe_method()),
        ]
        return html_view(str(self), rows, notes=self.notes)


def with_confidence(level: float) -> str:
    """Return the words with which a sentence about sampled limits begins."""
    return f"With {100 * level:.12g}% confidence"


def under(risk: str | None) -> str:
    """Return the words that name the measure after "risk", if it is known."""
    return "" if risk is None else f" under {risk}"


def may_have_missed(probability: float | None) -> str:
    """Return the sentence on how rare an event the samples may lack, or nothing without samples."""
    if probability is None:
        return ""
    one_in = float(round_down(1 / probability, 2))
    return f" The samples may have missed an event rarer than 1 in {one_in:,.0f}."


def table_rows(problem: Any) -> int | None:
    """Return the number of rows if the problem resamples a table of data, and otherwise None."""
    given = getattr(problem, "distribution", None)
    if given is None or isinstance(given, Distribution):
        return None  # A `Discrete` that the user built is meant as the law itself.
    law = problem.law()
    return len(law.values) if isinstance(law, Discrete) else None


def only_these_rows(n_rows: int | None) -> str:
    """Return the sentence to append to a result on a table, or nothing for any other."""
    if n_rows is None:
        return ""
    return f" This speaks only of the table's {n_rows:,} rows, not of the law behind them."


def round_up(value: float, digits: int) -> str:
    """Return `value` with that many significant digits. A bound must never be rounded down."""
    rounded = float(Context(digits, rounding=ROUND_CEILING).plus(Decimal(repr(float(value)))))
    return f"{rounded:.12g}"


def round_down(value: float, digits: int) -> str:
    """Return a lower limit with that many significant digits."""
    return f"{0.0 - float(round_up(-value, digits)):.12g}"


def check_confidence(level: Any) -> float:
    """Return a confidence level of at least one half."""
    level = check_number(level, "confidence_level", 0, 1)
    if level < 0.5:
        raise InputError(
            f"confidence_level must be in [0.5, 1), got {level:g}. It is the chance that the "
            f"bound holds: did you mean {1 - level:g}?"
        )
    return level
