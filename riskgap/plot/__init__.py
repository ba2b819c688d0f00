"""Pictures of bounds and losses. They need matplotlib, which the extra "plot" installs.

Every plot takes `ax`, the matplotlib axes to draw on, and `title`, and returns a `Display`.
Without `ax` it opens a new pyplot figure. Titles and names are plain text, never mathtext.
"""

from riskgap.plot._bound_against_n import bound_against_n
from riskgap.plot._chart import Display
from riskgap.plot._comparison import comparison
from riskgap.plot._coverage import bias, coverage
from riskgap.plot._decisions import decisions
from riskgap.plot._gaps import gaps
from riskgap.plot._losses import losses
from riskgap.plot._rounds import rounds
from riskgap.plot._save import check_path, save
from riskgap.plot._state_value import state_value
from riskgap.plot._tails import tails
from riskgap.plot._training import training

__all__ = [
    "Display",
    "bias",
    "bound_against_n",
    "check_path",
    "comparison",
    "coverage",
    "decisions",
    "gaps",
    "losses",
    "rounds",
    "save",
    "state_value",
    "tails",
    "training",
]
