"""Build a `TwoStageProblem` from the data of Pyomo models."""

import math
import warnings
from array import array
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import InputError, RiskGapWarning
from riskgap.problems._random_entries import RandomEntry
from riskgap.problems._two_stage import TwoStageProblem
from riskgap.problems.pyomo._data import Coefficient, Column, ModelData, Row
from riskgap.problems.pyomo._formulas import Formula

# A TwoStageProblem needs a row and a column. The row 0 >= 0 and a variable fixed at 0 do no harm.
_IDLE_ROW = ("", ">=")
_IDLE_COLUMN = Column("", integer=False, has_lower=True, has_upper=True)


class FirstStage:
    """What some example models agree on: the decision's variables and their feasible set.

    A decision must suit every scenario, so this set holds every feasible one, and no optimum over
    it is too high. What a scenario asks beyond it becomes a row of that scenario's second stage.
    So does a constraint or a bound that depends on a random Param.

    Parameters
    ----------
    examples : mapping of str to ModelData
        The models, under the names that an error should call them by.
    """

    def __init__(self, examples: Mapping[str, ModelData]) -> None:
        self.examples = examples
        self._name, self.example = next(iter(examples.items()))
        for name, model in examples.items():
            self._check_alike(name, model)
        shared = set.intersection(*(set(model.rows) for model in examples.values()))
        rows = [row for row in self.example.rows if row in shared and not _is_random(row)]
        self._rows = set(rows)
        self._inequalities = [row for row in rows if row.sense != "=="]
        self._equalities = [row for row in rows if row.sense == "=="]
        self.constraint_names = [row.name for row in self._inequalities + self._equalities]
        by_variable = zip(*(model.bounds for model in examples.values()), strict=True)
        self._bounds = [_loosest(bounds) for bounds in by_variable]

    def warn_if_fixed(self) -> None:
        """Warn if no choice is left, as in a model that was last used to evaluate a candidate."""
        if all(lower == upper for lower, upper in self._bounds):
            warnings.warn(
                "Every first-stage variable is fixed, so there is no other decision, and the gap "
                "is 0. Call unfix() on them, and pass their values as the candidate.",
                RiskGapWarning,
                stacklevel=4,
            )

    def constraints(self) -> dict[str, Any]:
        """Return the feasible set as the arguments of `linear_region`."""
        arguments: dict[str, Any] = {
            "bounds": np.array(self._bounds),
            "integrality": self.example.integer,
        }
        for kind, rows in (("ub", self._inequalities), ("eq", self._equalities)):
            signs = [-1 if row.sense == ">=" else 1 for row in rows]
            cells = {(i, j): signs[i] * v for i, row in enumerate(rows) for j, v in row.terms}
            arguments[f"A_{kind}"] = _matrix(cells, (len(rows), len(self._bounds)))
            arguments[f"b_{kind}"] = np.multiply(signs, [row.limit for row in rows])
        return arguments

    def entries(self, name: str, model: ModelData) -> dict[tuple, Coefficient]:
        """Return a model's entries, with rows for what it asks beyond this feasible set."""
        self._check_alike(name, model)
        own: dict[tuple, Row] = {
            (row.name, row.sense): row for row in model.rows if row not in self._rows
        }
        for j, (lower, upper) in enumerate(model.bounds):
            common_lower, common_upper = self._bounds[j]
            if isinstance(lower, Formula) or lower > common_lower:
                own[j, ">="] = Row("", ">=", ((j, 1.0),), lower)
            if isinstance(upper, Formula) or upper < common_upper:
                own[j, "<="] = Row("", "<=", ((j, 1.0),), upper)
        extra: dict[tuple, Coefficient] = {("h", key): row.limit for key, row in own.items()}
        extra |= {("T", key, j): value for key, row in own.items() for j, value in row.terms}
        return model.entries | extra if extra else model.entries

    def _check_alike(self, name: str, model: ModelData) -> None:
        both = f"{self._name} and {name}"
        if model.names != self.example.names or model.integer != self.example.integer:
            raise InputError(
                f"The first-stage variables of {both} differ. Every scenario must list the same "
                "ones, in one order and with one integrality."
            )
        if model.sense != self.example.sense:
            raise InputError(f"Of {both}, one minimises and the other maximises.")


def join(
    first: FirstStage, scenarios: Iterable[tuple[str, ModelData]]
) -> tuple[TwoStageProblem, Array]:
    """Return a problem whose random entries are those that vary, and their values by scenario."""
    base, varying, table = _differences(first.entries(name, model) for name, model in scenarios)
    random = {key: column for column, key in enumerate(varying)}
    return assemble(first, base, random), table


def assemble(
    first: FirstStage, fixed: Mapping[tuple, float], random: Mapping[tuple, int]
) -> TwoStageProblem:
    """Return the problem with the entries `fixed`, in which a scenario sets the entries `random`.

    `random` gives the column of the scenarios for each such entry. The problem's own
    distribution is a single row of zeros, which only states the number of columns.
    """
    keys = [*fixed, *random]
    rows = _enumerate(key[1] for key in keys if key[0] == "h") or {_IDLE_ROW: 0}
    columns = _enumerate(key[-1] for key in keys if key[0] in ("q", "W")) or {_IDLE_COLUMN: 0}

    def place(key: tuple) -> tuple[int, ...]:
        part, *index = key
        if part in ("h", "T", "W"):
            index[0] = rows[index[0]]
        if part in ("q", "W", "lower", "upper"):
            index[-1] = columns[index[-1]]
        return tuple(index)

    n_variables = len(first.example.names)
    parts: dict[str, Any] = {
        "offset": np.zeros(()),
        "c": np.zeros(n_variables),
        "q": np.zeros(len(columns)),
        "h": np.zeros(len(rows)),
        "T": {},
        "W": {},
        "lower": np.array([0.0 if column.has_lower else -np.inf for column in columns]),
        "upper": np.array([0.0 if column.has_upper else np.inf for column in columns]),
    }
    for key, value in fixed.items():
        parts[key[0]][place(key)] = value
    for key in random:
        # A scenario sets this bound, and a stand-in must not cross the variable's other bound.
        if key[0] in ("lower", "upper"):
            parts[key[0]][place(key)] = -np.inf if key[0] == "lower" else np.inf
    return TwoStageProblem(
        np.zeros((1, max(random.values()) + 1)),
        c=parts["c"],
        q=parts["q"],
        T=_matrix(parts["T"], (len(rows), n_variables)),
        W=_matrix(parts["W"], (len(rows), len(columns))),
        h=parts["h"],
        random=[RandomEntry(key[0], place(key), column) for key, column in random.items()],
        row_sense=[sense for _, sense in rows],
        recourse_bounds=np.column_stack([parts["lower"], parts["upper"]]),
        recourse_integrality=[column.integer for column in columns],
        offset=float(parts["offset"]),
        variable_names=first.example.names,
        constraint_names=first.constraint_names,
        **first.constraints(),
    )


def _differences(
    scenarios: Iterable[dict[tuple, float]],
) -> tuple[dict[tuple, float], list[tuple], Array]:
    """Return the first scenario, the keys whose value varies, and a table of those values.

    Only differences are kept along the way, so a model's fixed part takes memory once.
    """
    base: dict[tuple, float] = {}
    varying: dict[tuple, int] = {}
    counts = array("q")
    places = array("q")
    values = array("d")
    for entries in scenarios:
        base = base or entries
        changed = {key: value for key, value in entries.items() if base.get(key) != value}
        if not base.keys() <= entries.keys():
            changed |= {key: 0.0 for key in base if key not in entries}
        counts.append(len(changed))
        places.extend(varying.setdefault(key, len(varying)) for key in changed)
        values.extend(changed.values())
        limits.check("MAX_SAMPLE_VALUES", len(counts) * len(varying), "The size of the sample")
    keys = list(varying) or [("offset",)]  # A TwoStageProblem needs a random entry.
    table = np.tile([base.get(key, 0.0) for key in keys], (len(counts), 1))
    table[np.repeat(np.arange(len(counts)), counts), np.asarray(places)] = values
    return base, keys, table


def _is_random(row: Row) -> bool:
    return any(isinstance(value, Formula) for value in row.coefficients())


def _loosest(bounds: Sequence[tuple[Coefficient, Coefficient]]) -> tuple[float, float]:
    """Return the bounds that hold all of a variable's bounds in the examples."""
    lower = min(-math.inf if isinstance(low, Formula) else low for low, _ in bounds)
    upper = max(math.inf if isinstance(high, Formula) else high for _, high in bounds)
    return lower, upper


def _enumerate(items: Iterable[Any]) -> dict[Any, int]:
    """Number the distinct items in the order of their first appearance."""
    return {item: index for index, item in enumerate(dict.fromkeys(items))}


def _matrix(cells: dict[tuple[int, int], float], shape: tuple[int, int]) -> sparse.csr_array:
    rows, columns = np.array(list(cells), dtype=int).reshape(-1, 2).T
    return sparse.csr_array((list(cells.values()), (rows, columns)), shape=shape, dtype=float)
