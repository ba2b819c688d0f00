"""Whether a candidate keeps a limit on risk."""

from dataclasses import dataclass
from typing import Self

from riskgap._results import Result
from riskgap._validation import check_weights
from riskgap.gap import GapEstimate
from riskgap.problems import allowed_excess
from riskgap.risk import RiskLimit


@dataclass(frozen=True)
class LimitVerdict(Result):
    """What a run found about one `RiskLimit`.

    With the interval's confidence, none of its verdicts is wrong.

    Attributes
    ----------
    measure : str
    at_most : float
    low, high : float
        One-sided confidence limits on the candidate's risk under the measure. `low` rests on each
        sample's own value, which is biased low, and `high` on the two-sample value.
    verdict : {"holds", "broken", "undecided"}
    """

    measure: str
    at_most: float
    low: float
    high: float
    verdict: str

    @classmethod
    def of(cls, limit: RiskLimit, low: float, high: float, estimate: GapEstimate) -> Self:
        """Return the verdict on a risk between `low` and `high`. `estimate` gives its scale."""
        weights = check_weights(estimate.weights, len(estimate.losses))
        allowance = allowed_excess(limit.at_most, estimate.losses, weights)
        verdict = "undecided"
        if high <= limit.at_most + allowance:
            verdict = "holds"
        elif low > limit.at_most + allowance:
            verdict = "broken"
        return cls(repr(limit.measure), limit.at_most, float(low), float(high), verdict)

    def __str__(self) -> str:
        limit = f"the limit {self.measure} <= {self.at_most:.12g}"
        low, high = (f"{end:.6g}" for end in (self.low, self.high))
        value = f"its value is {low}" if low == high else f"its value is between {low} and {high}"
        if self.verdict == "undecided":
            return f"The samples cannot tell whether the candidate keeps {limit}: {value}."
        return f"The candidate {'keeps' if self.verdict == 'holds' else 'breaks'} {limit}: {value}."
