"""A policy from the file that `Policy.save` wrote."""

import os

from riskgap._files import FilePath
from riskgap.io._text import detect_encoding, read_bytes
from riskgap.problems import Policy
from riskgap.problems.multistage import _saved


def read_policy(path: FilePath) -> Policy:
    """Read a policy that `Policy.save` wrote. It decides exactly as it did before.

    The file holds the model, so `decide` needs no problem. A problem takes the policy if its stages
    have the same names and numbers. Its laws may be others.

    Parameters
    ----------
    path : str or path-like
        The file, gzipped or not. It is plain data, and nothing in it is run.

    Raises
    ------
    FileFormatError
        If the file is no policy, is cut off or changed, or comes from a newer riskgap.
    """
    data = read_bytes(path)
    # A foreign file need not be text, and is to be refused as foreign.
    text = data.decode(detect_encoding(data), errors="replace").removeprefix("\ufeff")
    return policy_from_text(text, os.fspath(path))


def policy_from_text(text: str, source: str) -> Policy:
    """Return the policy in the text of the file `source`."""
    return Policy(**_saved.decode(text, source), source=source)
