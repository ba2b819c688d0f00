"""What the user says about a table of prices or returns."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from riskgap._validation import check_choice
from riskgap.exceptions import InputError


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table` that bear on the cells, checked."""

    kind: str
    decimal: str | None
    dayfirst: bool | None
    field: str | None
    columns: list[str] | None
    percent: bool | None
    missing: str

    def __post_init__(self) -> None:
        check_choice(self.kind, "kind", ("prices", "returns"))
        check_choice(self.missing, "missing", ("error", "drop-rows", "drop-assets"))
        for name, value in (("dayfirst", self.dayfirst), ("percent", self.percent)):
            if not isinstance(value, bool | None):
                raise InputError(f"{name} must be True, False or None, got {value!r}.")
        if self.percent and self.kind == "prices":
            raise InputError("percent=True is for returns. Pass kind='returns' (--table returns).")
        is_name = isinstance(self.field, str) and any(map(str.isalnum, self.field))
        if self.field is not None and not is_name:
            raise InputError(f"field must be a name, such as 'Close', got {self.field!r}.")


def as_names(columns: Any) -> list[str] | None:
    """Return the option `columns` as a list of distinct names."""
    if columns is None:
        return None
    is_list = isinstance(columns, Iterable) and not isinstance(columns, str)
    names = [str(name) for name in columns] if is_list else [str(columns)]
    if not names or len(set(names)) < len(names):
        raise InputError(f"columns must list one or more different names, got {columns!r}.")
    return names
