"""The errors and warnings that riskgap raises."""

from typing import TYPE_CHECKING

from riskgap._base_exceptions import RiskGapError, RiskGapWarning

if TYPE_CHECKING:
    from riskgap._sklearn_exceptions import ConvergenceWarning, NotFittedError

__all__ = [
    "ConvergenceWarning",
    "CoverageWarning",
    "FileFormatError",
    "InfeasibleError",
    "InputError",
    "LimitError",
    "MissingExtraError",
    "NotFittedError",
    "RiskGapError",
    "RiskGapWarning",
    "SolverError",
    "UnboundedError",
]


class InputError(RiskGapError, ValueError):
    """A parameter, sample, candidate or model is not valid."""


class FileFormatError(InputError):
    """A file cannot be read. The message names the file, the place and the cause."""


class LimitError(InputError):
    """A file, a support or a model is larger than `riskgap.limits` allows."""


class InfeasibleError(InputError):
    """A problem, a candidate or the recourse of a scenario is infeasible."""


class UnboundedError(InputError):
    """A problem or the recourse of a scenario is unbounded."""


class SolverError(RiskGapError, RuntimeError):
    """No solver gave a result that can be trusted."""


class MissingExtraError(RiskGapError, ImportError):
    """A feature needs an optional dependency that is not installed."""


class CoverageWarning(RiskGapWarning):
    """A bound may cover the true gap less often than its confidence level says."""


if not TYPE_CHECKING:  # A type checker would take any name for one that this function gives.

    def __getattr__(name):
        """Import the classes that extend scikit-learn's only when they are needed."""
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from riskgap import _sklearn_exceptions

        return getattr(_sklearn_exceptions, name)
