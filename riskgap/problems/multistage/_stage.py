"""One stage of a multistage problem."""

from dataclasses import KW_ONLY, dataclass
from typing import Any


@dataclass(eq=False, repr=False)
class Stage:
    """A decision y at the cost offset + q y, which must meet T x + W y >= h.

    Here x is the decision of the stage before. The stage first observes its random values, and
    then decides. The first stage has no `T`, and nothing in it is random.

    The arguments are those of the second stage of a `TwoStageProblem`, and may have labels as
    there.

    Parameters
    ----------
    distribution : law, list of laws, callable, fitted generator, array or data frame, default=None
        The law of the values that this stage observes. It is independent of the other stages.
    q : array-like of shape (p,)
    T : array-like or sparse matrix of shape (m, d), default=None
        None means that the stage does not depend on the one before.
    W : array-like or sparse matrix of shape (m, p), default=None
    h : array-like of shape (m,), default=None
        A stage without `W` and `h` has only its bounds.
    random : list, default=None
        Item k is the entry that observed value k replaces: ("h", i), ("q", j), ("T", i, j),
        ("W", i, j), ("lower", j), ("upper", j) or ("offset",). The entry ("c", j) is a price for
        x[j] that is known only in this stage. A `RandomEntry` can also scale and shift a value.
    row_sense : {">=", "<=", "=="} or a list of them, default=">="
    bounds, integrality
        The bounds of y and its integer entries, as in `scipy.optimize.linprog`.
    recourse_bounds, recourse_integrality
        The names that `TwoStageProblem` has for those two. They take their place if given.
    offset : float, default=0
    variable_names, constraint_names : list of str, default=None
        By default they are the labels of `q` and of `h`, if those have any.
    """

    distribution: Any = None
    _: KW_ONLY
    q: Any
    T: Any = None
    W: Any = None
    h: Any = None
    random: Any = None
    row_sense: Any = ">="
    bounds: Any = (0, None)
    integrality: Any = None
    recourse_bounds: Any = None
    recourse_integrality: Any = None
    offset: float = 0.0
    variable_names: Any = None
    constraint_names: Any = None

    def __repr__(self) -> str:
        return f"Stage({len(self.q)} variables, {0 if self.h is None else len(self.h)} rows)"
