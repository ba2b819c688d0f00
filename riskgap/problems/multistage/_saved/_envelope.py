"""The JSON text around a policy, which tells a foreign, a newer and a damaged file apart."""

import hashlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from riskgap.exceptions import FileFormatError
from riskgap.problems.multistage._saved._values import plain

FORMAT = "riskgap-policy"
VERSION = 1

_MARK = re.compile(rf'"format"\s*:\s*"{FORMAT}"')


def seal(content: dict[str, Any]) -> bytes:
    """Return the file that holds `content`."""
    content = plain(content)
    head = {"format": FORMAT, "version": VERSION, "sha256": _checksum(content)}
    return json.dumps(head | {"policy": content}, separators=(",", ":")).encode() + b"\n"


def is_policy_file(text: str) -> bool:
    """Return whether a text is meant as a policy, even if it is damaged."""
    return _MARK.search(text) is not None


@contextmanager
def unseal(text: str, source: str) -> Iterator[dict[str, Any]]:
    """Yield the checked content of a file. Whatever is found amiss in it is the file's fault."""
    if not is_policy_file(text):
        raise FileFormatError(
            f"{source} is not a policy that Policy.save wrote: it is no JSON with "
            f'"format": "{FORMAT}". A pickle is never loaded.'
        )
    try:
        record = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FileFormatError(f"{source} is cut off or damaged: {error}.") from None
    try:
        if record["version"] > VERSION:
            raise FileFormatError(
                f"{source} has version {record['version']} of the format, and this riskgap reads "
                f"up to version {VERSION}. Upgrade riskgap."
            )
        if record["version"] != VERSION or record["sha256"] != _checksum(record["policy"]):
            raise ValueError("its checksum does not match, so it was changed after it was saved")
        yield record["policy"]
    except FileFormatError:
        raise
    except KeyError as error:
        raise FileFormatError(f"{source} is damaged: it lacks the key {error}.") from None
    except (ValueError, TypeError, IndexError, AttributeError, OverflowError) as error:
        raise FileFormatError(f"{source} is damaged: {str(error).rstrip('.')}.") from error


def _checksum(content: Any) -> str:
    """Return a digest that does not depend on spaces, or on the order of the keys."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()
