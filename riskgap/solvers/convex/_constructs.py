"""The boundary to cvxpy: what a user wrote becomes plain atoms and constraints, or is refused.

All code behind this boundary takes an expression for a tree of atoms, each of which has a value
once its arguments have one. Some of cvxpy's constructs are optimisation problems in disguise
instead. `spell_out` replaces each by the variables and constraints that it stands for, as cvxpy
does before a solve. Where cvxpy fails on anything else, `naming_failures` says on what.
"""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from riskgap.exceptions import InputError, RiskGapError
from riskgap.solvers._budget import OutOfTime


def spell_out(losses: Any, constraints: list[Any]) -> tuple[Any, list[Any]]:
    """Return the model in plain atoms. The constraints that this adds follow the user's own."""
    import cvxpy as cp
    from cvxpy.atoms.suppfunc import SuppFuncAtom
    from cvxpy.reductions.dcp2cone.dcp2cone import Dcp2Cone
    from cvxpy.transforms import indicator
    from cvxpy.transforms.partial_optimize import PartialProblem

    added: list[Any] = []

    def graph(node: Any) -> tuple[Any, list[Any]]:
        if isinstance(node, indicator):
            return cp.Constant(0.0), node.args
        if isinstance(node, PartialProblem):
            return node.args[0].objective.expr, node.args[0].constraints
        value, conditions = Dcp2Cone().canonicalize_expr(node, node.args, False)
        return cp.reshape(value, node.shape, order="C"), conditions

    # The value that cvxpy gives for quantum_rel_entr is not the one that it minimises.
    disguised = (indicator, PartialProblem, SuppFuncAtom, cp.perspective, cp.quantum_rel_entr)

    def rewrite(node: Any) -> Any:
        if not isinstance(node, disguised):
            arguments = [rewrite(argument) if argument.args else argument for argument in node.args]
            is_same = all(new is old for new, old in zip(arguments, node.args, strict=True))
            return node if is_same else node.copy(arguments)
        value, conditions = graph(node)
        added.extend([rewrite(condition) for condition in conditions])
        # An atom around this one may be convex only because the sign is known.
        if node.is_nonneg() and node.is_convex() and not value.is_nonneg():
            value = cp.pos(value)
        return rewrite(value)

    losses = rewrite(losses)
    return losses, [rewrite(constraint) for constraint in constraints] + added


def rule_breaker(item: Any) -> str:
    """Return the text of the smallest part of an expression or a constraint that is not DCP."""
    broken = [argument for argument in item.args if not argument.is_dcp()]
    return rule_breaker(broken[0]) if broken else shorten(item)


def shorten(item: Any) -> str:
    """Return the start of the text of an expression or a constraint, for an error message."""
    text = " ".join(str(item).split())
    return text if len(text) <= 80 else text[:77] + "..."


@contextmanager
def naming_failures() -> Iterator[None]:
    """Turn a failure of cvxpy, where riskgap called it, into an error that names the construct.

    An error in the user's own function stays as it is, since its traceback shows the line.
    """
    try:
        yield
    except (RiskGapError, OutOfTime, MemoryError, Warning):
        raise
    except Exception as error:
        frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
        packages = [frame.f_globals.get("__name__", "").partition(".")[0] for frame in frames]
        last_own = max(place for place, package in enumerate(packages) if package == "riskgap")
        if packages[last_own + 1 : last_own + 2] != ["cvxpy"]:
            raise
        raise InputError(
            f"cvxpy could not evaluate or compile {_construct_in(frames[last_own:])}: {error!r}. "
            "Write this part of the model with other atoms."
        ) from error


def _construct_in(frames: list[Any]) -> str:
    """Return the name of the innermost expression or constraint that cvxpy was working on."""
    import cvxpy as cp

    for frame in reversed(frames):
        for name in ("self", "expr", "constraint"):
            if isinstance(frame.f_locals.get(name), cp.Expression | cp.Constraint):
                return f"the model's {type(frame.f_locals[name]).__name__}"
    return "the model"
