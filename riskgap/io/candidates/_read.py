"""A candidate from a JSON, NumPy or table file."""

import os
import warnings

from riskgap._files import FilePath
from riskgap._typing import Array
from riskgap.exceptions import RiskGapWarning
from riskgap.io._policy import policy_from_text
from riskgap.io._text import (
    ENCODING_FIX,
    LEGACY_ENCODINGS,
    decode,
    detect_encoding,
    read_bytes,
)
from riskgap.io.candidates._json import candidate_from_json, is_json
from riskgap.io.candidates._npy import NPY_MARK, candidate_from_npy
from riskgap.io.candidates._table import candidate_from_grid
from riskgap.io.tables import check_options, is_text, read_cells
from riskgap.problems import Policy
from riskgap.problems.multistage._saved import is_policy_file


def read_candidate(
    path: FilePath,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
) -> dict[str, float] | Array | Policy:
    """Read a candidate solution from a file.

    Parameters
    ----------
    path : str or path-like
        One of these, gzipped or not:

        - JSON: a list, a mapping of names to values, or an object whose key "candidate"
          holds either, with the numbers in quotes or not;
        - a vector saved with `numpy.save`, or a policy saved with `Policy.save`;
        - a table (CSV, TSV, xlsx) of names and values in two columns or two rows, or of
          values alone in one column or one row. A row of totals is left out, with a warning.
    decimal : {".", ","}, optional
        The decimal mark of a table or of numbers in quotes.
        Needed only where the file does not settle it.
    encoding : str, optional
        The encoding of a text file that has no byte-order mark, such as "cp1251".
    sheet : str or int, optional
        The name of a sheet, or its position from 0. By default, the only one with numbers.

    Returns
    -------
    dict of str to float, or ndarray of shape (n_variables,), or Policy
        The values by name where the file has names, else in the file's order.

    Raises
    ------
    FileFormatError
        If a value is missing, ambiguous or not finite, or a name occurs twice.
    LimitError
        If the file is larger than `riskgap.limits` allows.

    Notes
    -----
    If a table has more than two columns, head two of them "name" and "value". The labels 0, 1,
    2, ... are taken for a pandas index. Save an unnamed series with `header=False`, or its header
    0 reads as a value. A row "Total" stays if it may be a real entry. Pickles are never loaded.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "weights.csv")
    ...     _ = path.write_text("Asset;Weight\\nAsh;62,5%\\nElm;37,5%\\n")
    ...     read_candidate(path)
    {'Ash': 0.625, 'Elm': 0.375}
    """
    data = read_bytes(path)
    source = os.fspath(path)
    check_options(data, source, decimal, sheet)
    if data.startswith(NPY_MARK):
        return candidate_from_npy(data, source)
    text = decode(data, source, encoding) if is_text(data) else None
    if text is not None and is_policy_file(text):
        return policy_from_text(text, source)
    if text is not None and is_json(text, source):
        candidate = candidate_from_json(text, source, decimal)
        guessed = encoding is None and detect_encoding(data) in LEGACY_ENCODINGS
        if guessed and isinstance(candidate, dict) and not "".join(candidate).isascii():
            message = f"{source} is not UTF-8, so its names may be misread. {ENCODING_FIX}"
            warnings.warn(message, RiskGapWarning, stacklevel=2)
        return candidate
    grid = read_cells(data, source, decimal, encoding, sheet)
    candidate = candidate_from_grid(grid, decimal)
    grid.warn(stacklevel=2)
    return candidate
