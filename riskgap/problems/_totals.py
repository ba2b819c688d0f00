"""Tell a row of totals from a variable or a company that is called Total."""

import math
import re

_TOTAL = re.compile(r"((grand|portfolio) )?(total[es]?|totaal|sum|summe|somme|suma|gesamt):?", re.I)


def find_total(values: dict[str, float]) -> str | None:
    """Return the name of the entry that only sums up the others, if there is one."""
    names = [name for name in values if _TOTAL.fullmatch(name)]
    if len(names) != 1:
        return None
    [name] = names
    total = values[name]
    others = [value for other, value in values.items() if other != name]
    miss = abs(sum(others) - total)
    if total in (1, 100):
        # Weights that were rounded for display miss their total by a few percent.
        return name if miss <= 0.1 * total else None
    is_a_holding = math.isclose(sum(others) + total, 1, abs_tol=1e-3)
    # A model may well have a variable, total, that it defines as the sum of the others.
    if is_a_holding or name.islower() or len(others) < 2:
        return None
    return name if miss <= 1e-3 * sum(map(abs, others)) else None
