"""Turn files and names into problems."""

from riskgap.io._losses import read_replications, read_values
from riskgap.io._policy import read_policy
from riskgap.io._risk_spec import RISK_USAGE, parse_limit, parse_risk
from riskgap.io.candidates import read_candidate
from riskgap.io.returns import read_table
from riskgap.io.smps import read_smps

__all__ = [
    "RISK_USAGE",
    "parse_limit",
    "parse_risk",
    "read_candidate",
    "read_policy",
    "read_replications",
    "read_smps",
    "read_table",
    "read_values",
]
