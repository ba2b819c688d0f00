"""Print text safely. Names come from a user's files, and must not steer the terminal."""

import sys
from collections.abc import Iterable


def say(message: str) -> None:
    """Print a warning or an error as one line on standard error."""
    print(f"riskgap: {_printable(message, ' ')}", file=sys.stderr)


def show(lines: Iterable[str]) -> None:
    """Print lines on standard output, with "?" for each character that it cannot show."""
    text = "\n".join(_printable(line, "?") for line in lines)
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "replace").decode(encoding), flush=True)


def _printable(text: str, replacement: str) -> str:
    return "".join(letter if letter.isprintable() else replacement for letter in text)
