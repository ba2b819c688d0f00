"""A candidate from a file that `numpy.save` wrote."""

import io
import math
import warnings

import numpy as np

from riskgap import limits
from riskgap._typing import Array
from riskgap.exceptions import FileFormatError

NPY_MARK = b"\x93NUMPY"


def candidate_from_npy(data: bytes, source: str) -> Array:
    """Return the vector in `data`, after checking its header against its size."""
    # numpy.load would allocate whatever size the header claims.
    stream = io.BytesIO(data)
    npy = np.lib.format
    try:
        major, _ = npy.read_magic(stream)
        read_header = npy.read_array_header_1_0 if major == 1 else npy.read_array_header_2_0
        with warnings.catch_warnings(action="ignore"):
            shape, _, dtype = read_header(stream)
    except Exception as error:  # The header is Python source, and its parser's errors vary.
        raise FileFormatError(f"{source} is a damaged NumPy file: {error}.") from error
    if dtype.kind not in "biuf":
        raise FileFormatError(
            f"{source} holds values of type {dtype}, not real numbers. Save an array of floats."
        )
    if min(shape, default=1) < 1 or sum(length > 1 for length in shape) > 1:
        raise FileFormatError(f"{source} holds an array of shape {shape}. A candidate is a vector.")
    claimed = math.prod(shape) * dtype.itemsize
    found = len(data) - stream.tell()
    if claimed != found:
        raise FileFormatError(
            f"{source} has {found:,} bytes of values where its header claims {claimed:,}: "
            "it is truncated, or holds several arrays."
        )
    limits.check("MAX_SAMPLE_VALUES", math.prod(shape), f"The number of values in {source}")
    with np.errstate(over="ignore", invalid="ignore"):
        values = np.frombuffer(data, dtype, offset=stream.tell()).astype(float)
    if not np.isfinite(values).all():
        k = np.isfinite(values).argmin()
        raise FileFormatError(f"{source}: the value at index {k} is {values[k]}, not finite.")
    return values
