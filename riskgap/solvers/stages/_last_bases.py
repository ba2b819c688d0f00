"""Keep each scenario's last optimal basis from one evaluation to the next.

The caller holds one object for each scenario. A scenario that was solved in bulk has a record
packed into `bytes` there, because many of those can be read and written in one step.
"""

import numpy as np

from riskgap._typing import Array
from riskgap.solvers.stages._standard_form import StandardForm


class BasisRecords:
    """Reads and writes records of a basis's `status` and its cut, `constant` + `duals` @ r."""

    def __init__(self, form: StandardForm) -> None:
        fields = [
            ("constant", float),
            ("duals", float, (form.n_rows,)),
            ("status", np.int8, (form.n_columns,)),
        ]
        self._dtype = np.dtype(fields, align=True)

    def pack(self, status: Array, values: Array, duals: Array, rhs: Array) -> Array:
        """Return an object for each of these optima."""
        records = np.zeros(len(values), self._dtype)
        records["constant"] = values - np.vecdot(duals, rhs)
        records["duals"] = duals
        records["status"] = status
        return records.view(f"V{records.itemsize}").astype(object)

    def unpack(self, bases: Array) -> tuple[Array, Array]:
        """Return the scenarios that have a record, and their records."""
        known = np.flatnonzero([is_record(basis) for basis in bases])
        return known, np.frombuffer(b"".join(bases[known]), self._dtype)


def is_record(basis: object) -> bool:
    """Return whether a scenario's last basis comes from a bulk solve."""
    return isinstance(basis, bytes)
