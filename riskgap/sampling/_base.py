"""The interface that every kind of distribution is turned into."""

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap._validation import check_choice, check_count, check_scenarios
from riskgap.exceptions import InputError
from riskgap.sampling._fingerprint import fingerprint_of_draws
from riskgap.sampling._focus import Focus
from riskgap.sampling._schemes import SCHEMES, uniforms
from riskgap.sampling._streams import Stream


class Distribution:
    """The law of the scenarios.

    A subclass gives `draw`, or `n_uniforms` and `from_uniforms`, or both.

    Attributes
    ----------
    n_columns : int or None
        Values in one scenario, if that is known without drawing.
    n_uniforms : int or None
        Uniform numbers that drive one scenario. None limits the law to `sampling="iid"`.
    names : list of str or None
        The names of the columns.
    opaque : bool
        Whether foreign code does the drawing, so that it might ignore its generator.
    """

    n_columns: int | None = None
    n_uniforms: int | None = None
    names: list[str] | None = None
    opaque: bool = False

    def draw(self, n: int, rng: np.random.Generator) -> Array:
        """Return n independent scenarios."""
        return self.from_uniforms(uniforms("iid", n, self.n_uniforms or 0, rng))

    def from_uniforms(self, points: Array) -> Array:
        """Map an (n, `n_uniforms`) array of uniform numbers to scenarios."""
        raise NotImplementedError

    def drive(self, points: Array, rng: np.random.Generator) -> Array:
        """Return the scenarios for the points of a sampling scheme.

        A law whose quantile function cannot be trusted draws from `rng` instead.
        """
        return self.from_uniforms(points)

    @property
    def source(self) -> "Distribution":
        """The law of which `from_source` makes this one. Its factors may list rare outcomes."""
        return self

    def from_source(self, rows: Array) -> Array:
        """Map scenarios of `source` to scenarios of this law."""
        return rows

    def notes(self, sampling: str = "iid") -> list[str]:
        """Return what the reader of a result should know about how this law was drawn."""
        return []

    def fingerprint(self) -> Array | None:
        """Return numbers that every faithful copy of this law repeats, or None if it has none."""
        return fingerprint_of_draws(self.sample, foreign=self.opaque)

    def support_size(self) -> int | None:
        """Return the number of scenarios of a finite law, and None for any other."""
        return None

    def outcomes(self) -> tuple[Array, Array]:
        """Return the scenarios and probabilities of a finite law."""
        raise NotImplementedError

    def support(self) -> tuple[Array, Array]:
        """Return `outcomes()`, after checking that there are few enough."""
        size = self.support_size()
        if size is None:
            raise InputError(
                "This distribution has no finite support to list: draw a sample instead."
            )
        remedy = "Draw a sample instead."
        limits.check("MAX_SUPPORT_SIZE", size, "The number of scenarios", remedy)
        limits.check("MAX_SAMPLE_VALUES", size * (self.n_columns or 1), "The support", remedy)
        return self.outcomes()

    def check_scheme(self, sampling: str) -> None:
        """Raise unless this law can be drawn by the scheme `sampling`."""
        if check_choice(sampling, "sampling", SCHEMES) != "iid" and self.n_uniforms is None:
            raise InputError(
                f"sampling={sampling!r} needs a distribution that uniform numbers can drive: "
                "scipy laws with a quantile function, a multivariate normal, an SMPS law or "
                "rows of data. Use sampling='iid' for this one."
            )

    def sample(self, n: int, rng: np.random.Generator, sampling: str = "iid") -> Array:
        """Return a checked (n, q) array of scenarios, drawn by the scheme `sampling`."""
        n = check_count(n, "n")
        self.check_scheme(sampling)
        limits.check("MAX_SAMPLE_VALUES", n * (self.n_columns or 1), "The size of the sample")
        if sampling == "iid":
            drawn = self.draw(n, rng)
        else:
            points = uniforms(sampling, n, self.n_uniforms or 0, rng)
            drawn = self.drive(points, rng)
        return self._checked(drawn, n)

    def sample_focused(self, n: int, rng: np.random.Generator, focus: Focus) -> Array:
        """Return n scenarios, which stand for the law under `focus.weights`."""
        limits.check("MAX_SAMPLE_VALUES", n * (self.n_columns or 1), "The size of the sample")
        return self._checked(self.drive(focus.points(n, rng), rng), n)

    def _checked(self, drawn: Array, n: int) -> Array:
        scenarios = check_scenarios(drawn, self.n_columns, "The distribution's sample")
        if len(scenarios) != n:
            raise InputError(
                f"The distribution was asked for {n} scenarios, one a row, and returned an "
                f"array of shape {np.shape(drawn)}."
            )
        return scenarios

    def sample_stream(self, stream: Stream, sampling: str) -> Array:
        """Return the scenarios of one stream of a run."""
        return self.sample(stream.size, stream.generator(), sampling)
