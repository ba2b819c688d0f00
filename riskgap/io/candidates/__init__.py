"""The reader of candidate files."""

from riskgap.io.candidates._read import read_candidate

__all__ = ["read_candidate"]
