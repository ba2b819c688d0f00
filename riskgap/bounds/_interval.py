"""The result of a procedure."""

import math
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from decimal import ROUND_CEILING, Context, Decimal
from typing import Any

from riskgap._validation import check_number
from riskgap.exceptions import InputError


@dataclass(frozen=True)
class GapInterval:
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
    notes : tuple of str
        The run's warnings, and anything that the user should know about how the law was read.
    guard : float
        The part of `high` that the guard added for scenarios that the samples may have missed.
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
        if self.is_exact:
            return f"exact, on all {self.n_samples:,} scenarios"
        return (
            f"{self.procedure}, {self.n_replications} x {self.n_samples:,} scenarios and "
            f"{self.n_fresh:,} fresh, {self.sampling} sampling"
        )

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes and `relative` as plain Python values."""
        return {**asdict(self), "relative": self.relative, "notes": list(self.notes)}

    def __iter__(self) -> Iterator[float]:
        return iter((self.low, self.high))

    def __str__(self) -> str:
        confidence = f"With {100 * self.confidence_level:.12g}% confidence"
        if math.isinf(self.high):
            return f"{confidence}, these samples give no finite bound on the candidate's gap."
        share = f"{round_up(100 * self.relative, 3)}% of " if math.isfinite(self.relative) else ""
        return (
            f"{confidence}, the candidate's risk is at most {round_up(self.high, 4)} above the "
            f"best possible ({share}its estimated risk of {self.candidate_risk:.6g})."
        )


def round_up(value: float, digits: int) -> str:
    """Return `value` with that many significant digits. A bound must never be rounded down."""
    rounded = float(Context(digits, rounding=ROUND_CEILING).plus(Decimal(repr(float(value)))))
    return f"{rounded:.12g}"


def check_confidence(level: Any) -> float:
    """Return a confidence level of at least one half."""
    level = check_number(level, "confidence_level", 0, 1)
    if level < 0.5:
        raise InputError(
            f"confidence_level must be in [0.5, 1), got {level:g}. It is the chance that the "
            f"bound holds: did you mean {1 - level:g}?"
        )
    return level
