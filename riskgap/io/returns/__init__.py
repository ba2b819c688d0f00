"""The reader of tables of prices or returns."""

from riskgap.io.returns._read import read_table

__all__ = ["read_table"]
