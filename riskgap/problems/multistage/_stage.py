"""One stage of a multistage problem."""

from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

from riskgap.solvers.convex._constructs import naming_failures


@dataclass(eq=False, repr=False)
class Stage:
    """A decision y at the cost offset + q y, which must meet T x + W y >= h.

    Here x is the decision of the stage before. The stage first observes its random values, and
    then decides. In the first stage nothing is random, and x is the `initial_state`.

    The arguments are those of the second stage of a `TwoStageProblem`, and may have labels as
    there. `Stage.from_model` takes a cvxpy model instead.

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
    observed_names : list of str, default=None
        The names of the observed values.
    observed_checks : list of callable, default=()
        Each gets a table of observed values, and raises `InputError` if the stage is not valid for
        them. `from_model` checks the signs on which a model's convexity rests in this way.
    c : array-like of shape (d,), default=None
        A cost c x that this stage adds for the decision before it.
    state_names : list of str, default=None
        The variables of the stage before that x stands for in `T`, `c` and `random`. By default
        it is all of them.
    initial_state : array-like, default=None
        The values of x if this stage comes first. `Policy.decide` can answer for others.
    n_auxiliary : int, default=0
        So many of the last variables only stand for terms such as an absolute value. Results
        leave them out, as they do the rows whose names begin with "_".
    sense : {"min", "max"} or None, default=None
        The sense that the stage was written in. The problem takes it over.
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
    observed_names: Any = None
    observed_checks: Any = ()
    c: Any = None
    state_names: Any = None
    initial_state: Any = None
    n_auxiliary: int = 0
    sense: str | None = None

    @classmethod
    def from_model(cls, model: Any, previous: Any = None, random: Any = None) -> Self:
        """Return the stage of a linear or piecewise linear cvxpy model.

        The model is compiled once, and is neither changed nor kept. Variables and random values
        have their cvxpy names, as in "stored[0]". A constraint has its label, or else a name such
        as "constraint_3" after its place in the model's list.

        Each constraint stays a row, and the attributes of Variables become bounds. cvxpy does not
        keep the order of an inequality's sides. For the sign of its dual, its right-hand side is
        the one without Variables, or the larger one if both have some.

        Parameters
        ----------
        model : cvxpy.Problem
            It may have integers. Parameters that are in neither mapping keep the values that they
            have at this call.
        previous : mapping, default=None
            For each Parameter that holds the state, a Variable of the stage before, a slice of one,
            or its name. They are matched by name, so one model may serve many stages and name its
            own Variables here. In the first stage these Parameters keep their values.
        random : mapping or list, default=None
            As in `ConvexProblem.from_model`. If the problem's `tree` gives the law, list the
            Parameters in the order of its values.

        Examples
        --------
        >>> import cvxpy as cp
        >>> import riskgap as rg
        >>> buy = cp.Variable(name="buy", nonneg=True)
        >>> stock = cp.Variable(name="stock", nonneg=True)
        >>> before, demand = cp.Parameter(value=0), cp.Parameter(value=0)
        >>> price = cp.Parameter(value=1)
        >>> model = cp.Problem(cp.Minimize(price * buy), [stock == before + buy - demand])
        >>> first = rg.Stage.from_model(model, {before: stock})
        >>> price.value = 3
        >>> later = rg.Stage.from_model(model, {before: stock}, {demand: [0, 10]})
        >>> rg.MultistageProblem([first, later, later]).train(rg.CVaR(0.75)).x
        array([20., 20.])
        """
        from riskgap.problems.cvxpy._stage import stage_arguments  # It imports cvxpy.

        with naming_failures():
            return cls(**stage_arguments(model, previous, random))

    def __repr__(self) -> str:
        return f"Stage({len(self.q)} variables, {0 if self.h is None else len(self.h)} rows)"
