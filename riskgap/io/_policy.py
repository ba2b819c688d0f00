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
    return policy_from_bytes(read_bytes(path), os.fspath(path))


def is_policy(data: bytes) -> bool:
    """Return whether the content of a file is meant as a policy."""
    return _saved.is_policy_file(_text(data))


def policy_from_bytes(data: bytes, source: str) -> Policy:
    """Return the policy in the content of the file `source`."""
    return Policy(**_saved.decode(_text(data), source), source=source)


def _text(data: bytes) -> str:
    return data.decode(detect_encoding(data), errors="replace").removeprefix("\ufeff")
