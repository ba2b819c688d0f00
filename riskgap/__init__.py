"""Confidence bounds on the optimality gap of risk-averse stochastic programs."""

import lazy_loader

from riskgap import _moved

__version__ = "0.1.0"

# The public names are listed in __init__.pyi. Each is imported when it is first used, so that
# `import riskgap` and `riskgap --help` do not wait for scikit-learn and SciPy.
__getattr__, __dir__, _names = lazy_loader.attach_stub(__name__, __file__)

# `from riskgap import *` must not replace a user's own `io`, `risk` or `gap` with a subpackage.
_LAYERS = {"bounds", "exceptions", "gap", "io", "problems", "risk", "sampling", "solvers"}
__all__ = [name for name in _names if name not in _LAYERS]

_moved.install()
