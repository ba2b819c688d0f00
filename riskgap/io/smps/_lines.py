"""The records that all three files are made of, and errors that name their place."""

import math
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TypeVar

from riskgap.exceptions import FileFormatError
from riskgap.io._text import decode, read_bytes

Result = TypeVar("Result")

# Files write 1e30 for infinity, and HiGHS takes everything from 1e20 up for it.
INFINITY = 1e20

_TITLES = ("NAME", "TIME", "STOCH")
_ENDS = ("ENDATA", "ENDDATA")
_UNSUPPORTED = {
    keyword: feature
    for feature, keywords in {
        "quadratic and conic terms": "QUADOBJ QMATRIX QSECTION QCMATRIX CSECTION",
        "logical and nonlinear constraints": "SOS SETS INDICATORS GENCONS PWLOBJ",
        "lazy constraints and cuts": "LAZYCONS USERCUTS",
        "networks and trees of nodes": "NODES ARCS",
        "chance constraints": "CHANCE ICC",
        "penalties in place of a second stage": "SIMPLE ROBUST PLINQUAD",
        "named distributions": "DISTRIB",
    }.items()
    for keyword in keywords.split()
}
# The six fields of fixed MPS. A number may run on into the blanks after its field.
_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 38), (39, 47), (49, None))
_GAPS = (0, 3, 12, 13, 22, 23, 38, 47, 48)


class Source:
    """One file, and the place that its parser has reached.

    Attributes
    ----------
    line : int
        The number of the current line.
    fixed : bool
        Whether fields are cut by position, which lets a name hold blanks.
    notes : dict of str
        The warnings so far, by topic: the first of each.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.lines = decode(read_bytes(path), path).rstrip().split("\n")
        self.line = 0
        self.fixed = False
        self.notes: dict[str, str] = {}

    def parse(self, parser: Callable[[], Result], fixed_first: bool = False) -> Result:
        """Run `parser` in free and in fixed format, until one of them reads the whole file."""
        failures = []
        for fixed in (fixed_first, not fixed_first):
            self.fixed = fixed
            self.notes = {}
            try:
                return parser()
            except FileFormatError as error:
                failures.append((self.line, error))
        # The format that got further is the file's own.
        raise max(failures, key=lambda failure: failure[0])[1]

    def records(self, sections: Mapping[str, int]) -> Iterator[tuple[str, list[str], bool]]:
        """Yield (section, fields, is_header) up to ENDATA.

        `sections` gives the most words that can follow each keyword. That count tells a header
        from data, because real files indent headers and leave data unindented.
        """
        section = ""
        lines = self._content()
        for text, words in lines:
            keyword = words[0].upper()
            if keyword in _ENDS and len(words) == 1:
                self._check_rest(lines, sections)
                return
            if len(words) <= sections.get(keyword, -1) + 1:
                section = keyword
                yield section, words[1:], True
            elif keyword in _TITLES and section in ("", "OBJSENSE", "OBJNAME"):
                continue
            elif keyword in _UNSUPPORTED and (len(words) == 1 or not text[0].isspace()):
                raise self.error(f"{_UNSUPPORTED[keyword]} ({keyword}) are not supported.")
            elif not section:
                raise self.malformed(f"a section header ({', '.join(sections)})")
            else:
                fields = _fixed_fields(text) if self.fixed else []
                yield section, fields or words, False
        raise self.error("the file ends without ENDATA, so it may be truncated.", len(self.lines))

    def _content(self) -> Iterator[tuple[str, list[str]]]:
        """Yield the text and the words of each line that is not blank or a comment."""
        for number, text in enumerate(self.lines, 1):
            self.line = number
            words = text.split()
            if "$" in words[1:]:
                words = words[: words.index("$", 1)]
            # Away from the margin a name can begin with a star, so only stars alone open a comment.
            if words and text[0] not in "*#" and words[0].strip("*#"):
                yield text, words

    def _check_rest(
        self, lines: Iterator[tuple[str, list[str]]], sections: Mapping[str, int]
    ) -> None:
        end = self.line
        for _, words in lines:
            keyword = words[0].upper()
            if keyword in sections or keyword in _UNSUPPORTED:
                raise self.error(f"the model goes on after the ENDATA of line {end}.")
            self.note("rest", "the text after ENDATA is ignored.")

    def number(self, word: str, infinite: bool = False) -> float:
        """Return the value of a field, which must be finite unless `infinite` allows otherwise."""
        try:
            value = float(word)
        except ValueError:
            try:
                value = float(word.lower().replace("d", "e").replace("\N{MINUS SIGN}", "-"))
            except ValueError:
                value = math.nan
        if math.isnan(value) or "_" in word:
            hint = " Write a decimal point, and no thousands separator." if "," in word else ""
            raise self.error(f"{show(word)} is not a number.{hint}")
        if abs(value) < INFINITY:
            return value
        if not infinite:
            raise self.error(f"{show(word)} counts as infinite, and this value must be finite.")
        return math.copysign(math.inf, value)

    def pairs(self, fields: list[str], expected: str) -> list[tuple[str, str]]:
        """Return the (row, value) pairs that `fields` must consist of."""
        if not fields or len(fields) % 2:
            raise self.malformed(expected)
        return list(zip(fields[::2], fields[1::2], strict=True))

    def find(self, names: Mapping[str, int], name: str, what: str) -> int:
        """Return the index of a row or column of the core."""
        if name in names:
            return names[name]
        alike = next((other for other in names if other.casefold() == name.casefold()), None)
        hint = f" It has {show(alike)}: letter case matters in names." if alike else ""
        raise self.error(f"the core file has no {what} {show(name)}.{hint}")

    def malformed(self, expected: str) -> FileFormatError:
        """Return the error for a current line of the wrong shape."""
        text = self.lines[self.line - 1]
        unknown = "" if text[0].isspace() else "an unknown section or "
        found = show(" ".join(text.split()))
        return self.error(f"{unknown}a malformed line: expected {expected}, got {found}.")

    def error(self, message: str, line: int | None = None) -> FileFormatError:
        """Return the error for a line, by default the current one."""
        return FileFormatError(f"{self.path}, line {line or self.line}: {message}")

    def note(self, topic: str, message: str, line: int | None = None) -> None:
        """Keep a warning, to be issued if the whole model can be read."""
        self.notes.setdefault(topic, f"{self.path}, line {line or self.line}: {message}")


def show(text: str) -> str:
    """Quote a piece of a file, which can be of any length."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def bare(word: str) -> str:
    """Return a keyword that may be quoted, such as 'MARKER' or 'ROOT', in its plain form."""
    return word.strip("'\"\u2018\u2019\u201c\u201d").upper()


def _fixed_fields(text: str) -> list[str]:
    """Return the fields of a line in fixed format, or none if it is not laid out that way."""
    if "\t" in text or any(text[gap : gap + 1].strip() for gap in _GAPS):
        return []
    fields = [text[start:end].strip() for start, end in _FIELDS]
    return [field for field in fields if field]
