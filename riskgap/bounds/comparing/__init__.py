"""Limits on the differences between the risks of given decisions. Nothing is solved."""

from riskgap.bounds.comparing._compare import COMPARISONS, compare
from riskgap.bounds.comparing._comparison import Comparison, Limits

__all__ = ["COMPARISONS", "Comparison", "Limits", "compare"]
