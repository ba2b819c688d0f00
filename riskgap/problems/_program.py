"""What problems of one, two and many stages share: a law, a sense and a solver's options."""

import copy
from collections.abc import Callable
from typing import Any, Self, TypeVar

from riskgap._estimator import ShortRepr
from riskgap._typing import Array, Seed
from riskgap._validation import check_choice
from riskgap.sampling import Distribution, Sampler, as_generator, check_same_law
from riskgap.solvers import SolverOptions

T = TypeVar("T")


class StochasticProgram(ShortRepr):
    """The base of `SAAProblem` and `MultistageProblem`. A subclass gives `_own_law`."""

    sense: str = "min"
    solver: str = "auto"
    solver_params: dict[str, Any] | None = None
    time_limit: float | None = None

    def sample(self, n: int, random_state: Seed = None, sampling: str = "iid") -> Array:
        """Return an (n, q) array of scenarios, drawn by "iid", "lhs", "sobol" or "antithetic"."""
        return self._own_law().sample(n, as_generator(random_state), sampling)

    def support(self) -> tuple[Array, Array]:
        """Return the scenarios and the probabilities of a small finite distribution."""
        return self._own_law().support()

    def law(self) -> Distribution:
        """Return the distribution that procedures draw from."""
        if type(self).sample is not StochasticProgram.sample:
            return Sampler(self.sample)
        return self._own_law()

    def law_fingerprint(self) -> Array | None:
        """Return a few numbers that identify the distribution, for `check_law` in a worker.

        They come from draws with a generator of their own, so no sample is affected. The result
        is None for a table, which cannot change on the way, and for a sampler that does not
        repeat itself.
        """
        return self._cached("fingerprint", self._fingerprint)

    def check_law(self, fingerprint: Array | None) -> None:
        """Raise `InputError` unless this copy of a problem has the original's `law_fingerprint`."""
        if fingerprint is not None:
            check_same_law(fingerprint, self.law_fingerprint())

    def _own_law(self) -> Distribution:
        raise NotImplementedError

    def _options(self) -> SolverOptions:
        return SolverOptions(self.solver, self.solver_params, self.time_limit)

    def _sign(self) -> float:
        """Return the factor that turns the objective into a loss."""
        return 1.0 if check_choice(self.sense, "sense", ("min", "max")) == "min" else -1.0

    def _fingerprint(self) -> Array | None:
        return self.law().fingerprint()

    def _cached(self, key: str, compute: Callable[[], T]) -> T:
        """Return what was derived from the parameters. Setting any attribute forgets it."""
        cache = self.__dict__.setdefault("_cache", {})
        if key not in cache:
            cache[key] = compute()
        return cache[key]

    def __setattr__(self, name: str, value: Any) -> None:
        self.__dict__.pop("_cache", None)
        super().__setattr__(name, value)

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in super().__getstate__().items() if key != "_cache"}

    def __sklearn_clone__(self) -> Self:
        # A problem learns nothing, and the usual clone would reset a fitted distribution.
        return copy.copy(self)
