"""What a run on given scenarios adds to the diagnostics: their order, and how many it needs."""

from typing import Any

from riskgap.bounds.guard._dependence import MAX_TESTED_ROWS, shuffled_series
from riskgap.bounds.plans._samples import given_chunks
from riskgap.bounds.plans._workers import Workers
from riskgap.exceptions import RiskGapWarning
from riskgap.gap import GapEstimator


class GivenRows:
    """The part of `BoundProcedure` that speaks of the rows in `fit(X)`."""

    estimator: GapEstimator
    estimator_: GapEstimator
    n_jobs: int | None
    # The parameter that a warm start may raise to extend a run.
    _count_name = "n_replications"

    def _n_replications(self) -> int:
        """Return the number of sample problems."""
        raise NotImplementedError(f"{type(self).__name__} must define _n_replications().")

    def _n_third(self) -> int:
        """Return the size of the sample that picks a coherent measure's worst case, or 0."""
        return 0

    def _fewest_replications(self) -> int:
        """Return how many finished replications give an interval, in a run that ends early."""
        return self._n_replications()

    def _order_warnings(self, X: Any) -> list[RiskGapWarning]:
        """Return a warning if the order of the rows matters, which shuffling destroys."""
        estimator = self.estimator_
        chunks = given_chunks(estimator.problem.as_scenarios(X)[-MAX_TESTED_ROWS:])
        losses = Workers(self.n_jobs).losses(estimator.problem, estimator.candidate_, chunks, "")
        remedy = "For a time series, use CrossFitMRP (procedure='crossfit') without shuffling."
        return list(shuffled_series(losses, remedy))

    def _rows_needed(self, size: int, n_replications: int) -> int:
        """Return the rows of X that give every sample, the fresh one too, `size` scenarios."""
        return n_replications * size + self._fresh_rows_needed(size) + self._n_third()

    def _fresh_rows_needed(self, size: int) -> int:
        if not self.estimator.needs_fresh:
            return 0
        return 1 if self.estimator.tail_risk.is_neutral() else size

    def _remedy_on_data(self, size: int, n_rows: int) -> str:
        """Return the settings that give samples of `size`, or how many rows those would take."""
        counts = range(self._n_replications(), self._fewest_replications() - 1, -1)
        count = next((k for k in counts if self._rows_needed(size, k) <= n_rows), None)
        if count is None:
            needed = self._rows_needed(size, counts[-1])
            return f"X has {n_rows:,} rows, and at least {needed:,} are needed. Give more rows"
        settings = {self._count_name: count} if count < counts[0] else {}
        settings["n_samples"] = size
        if self._fresh_rows_needed(size) > 1:
            settings["n_fresh"] = size + n_rows - self._rows_needed(size, count)
        return "Set " + ", ".join(f"{name}={value}" for name, value in settings.items())
