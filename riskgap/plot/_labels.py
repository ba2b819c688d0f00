"""The text in a picture."""

import math
import textwrap
from typing import Any

from riskgap.bounds import GapInterval, round_up

# With these options matplotlib draws a "$" as a dollar sign.
PLAIN_TEXT = {"parse_math": False, "usetex": False}


def number(value: float, digits: int = 4) -> str:
    """Return a number with that many significant digits, and no exponent below a billion."""
    if not math.isfinite(value):
        return "not finite"
    rounded = float(f"{value:.{digits}g}")
    return f"{rounded:.9g}"


def percent(share: float) -> str:
    """Return a share such as 0.95 as "95%"."""
    return f"{100 * share:.6g}%"


def bound_kind(interval: GapInterval) -> str:
    """Return "95% bound" or the like. An exact bound has no confidence level."""
    return "exact bound" if interval.is_exact else f"{percent(interval.confidence_level)} bound"


def bound_label(interval: GapInterval) -> str:
    """Return the kind of a bound and its value, which is never rounded down."""
    value = round_up(interval.high, 4) if math.isfinite(interval.high) else "not finite"
    return f"{bound_kind(interval).capitalize()}: {value}"


def wrapped(text: Any, width: int) -> str:
    """Return at most three lines of printable text. Control characters would corrupt an SVG."""
    words = " ".join(str(text).split())
    printable = "".join(letter if letter.isprintable() else "?" for letter in words)
    return textwrap.fill(printable, width, max_lines=3, placeholder=" ...")
