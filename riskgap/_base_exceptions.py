"""The two roots of all errors and warnings, which `riskgap.exceptions` exports."""


class RiskGapError(Exception):
    """Base of every error that riskgap raises."""

    __module__ = "riskgap.exceptions"


class RiskGapWarning(UserWarning):
    """Base of every warning that riskgap issues."""

    __module__ = "riskgap.exceptions"
