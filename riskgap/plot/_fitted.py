"""What a plot reads from a fitted procedure or search."""

from typing import Any

from riskgap._typing import Array
from riskgap._validation import check_fitted, drop_weightless
from riskgap.bounds import BoundProcedure
from riskgap.exceptions import InputError

# More losses would not change a picture.
MAX_LOSSES = 1_000_000


def has_rounds(fitted: Any) -> bool:
    """Return whether `fitted` is a search, which bounded one candidate in each of its rounds."""
    return hasattr(fitted, "history_")


def last_procedure(fitted: Any) -> BoundProcedure:
    """Return a fitted procedure itself, or the procedure of a search's last round."""
    if hasattr(fitted, "fit"):
        check_fitted(fitted, "interval_")
    procedure = getattr(fitted, "procedure_", fitted)
    if not isinstance(procedure, BoundProcedure):
        raise InputError(
            "This plot needs a fitted procedure, such as MRP(...).fit(), got a "
            f"{type(fitted).__name__}. make_procedure gives the one that assess runs."
        )
    return procedure


def probabilities(procedure: BoundProcedure) -> Array | None:
    """Return the probability of each loss of an exact run. Sampled losses are equally likely."""
    if not procedure.is_exact:
        return None
    _, weights = drop_weightless(*procedure.estimator_.problem.support())
    return weights
