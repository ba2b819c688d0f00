"""A candidate from JSON."""

import json
import math
import re
from typing import Any

import numpy as np

from riskgap.exceptions import FileFormatError
from riskgap.io.candidates._table import Candidate
from riskgap.io.tables import DECIMAL_FIX, is_number, parse_number, quote

_JSON_FIX = 'Write a list of numbers or a mapping of names to numbers, alone or under "candidate".'
_CODE_FENCE = re.compile(r"(?m)^```.*")
# A table's title, such as [weights], opens with a bracket too.
_OPENING = re.compile(r'\s*(\{|\[\s*[-+.\d"\[\]{])')


def is_json(text: str, source: str) -> bool:
    """Return whether the file's name or its first characters say that it is JSON."""
    return source.lower().endswith(".json") or bool(_OPENING.match(_CODE_FENCE.sub("", text)))


def candidate_from_json(text: str, source: str, decimal: str | None) -> Candidate:
    """Return the values of a JSON list, or those of a JSON object by name."""
    content = _unwrap(_parse(_CODE_FENCE.sub("", text), source))
    if not isinstance(content, list | dict) or not content:
        raise FileFormatError(f"{source} holds no candidate. {_JSON_FIX}")
    if isinstance(content, list):
        items = enumerate(_one_column(content), 1)
        return np.array([_number(value, f"{source}: item {k}", decimal) for k, value in items])
    values = _one_column(list(content.values()))
    return {
        name: _number(value, f"{source}: the value of {quote(name)}", decimal)
        for name, value in zip(content, values, strict=True)
    }


def _parse(text: str, source: str) -> Any:
    def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for name, value in pairs:
            if name in found:
                raise FileFormatError(f"{source}: the name {quote(name)} occurs twice. Remove one.")
            found[name] = value
        return found

    try:
        return json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise FileFormatError(
            f"{source}, line {error.lineno}, column {error.colno}: not valid JSON ({error.msg})."
        ) from error
    except RecursionError as error:
        raise FileFormatError(f"{source}: the JSON is nested too deeply. {_JSON_FIX}") from error


def _unwrap(content: Any) -> Any:
    """Return the values from inside what the command or pandas writes around them."""
    # A number under this key is the value of a variable that is called "candidate".
    if isinstance(content, dict) and not isinstance(content.get("candidate", 0.0), float | str):
        return content["candidate"]
    # pandas nests a frame's one column under its label, and its one record in a list.
    if isinstance(content, dict) and len(content) == 1:
        [inner] = content.values()
        if isinstance(inner, list | dict):
            return inner
    if isinstance(content, list) and len(content) == 1 and isinstance(content[0], dict):
        return content[0]
    return content


def _one_column(entries: list[Any]) -> list[Any]:
    """Unwrap the rows of a one-column frame, which pandas writes as [0.5] or {"weight": 0.5}."""
    if all(isinstance(entry, list) and len(entry) == 1 for entry in entries):
        return [entry[0] for entry in entries]
    if all(isinstance(entry, dict) and len(entry) == 1 for entry in entries):
        labels = {label for entry in entries for label in entry}
        if len(labels) == 1:
            return [value for entry in entries for value in entry.values()]
    return entries


def _number(value: Any, place: str, decimal: str | None) -> float:
    """Return a JSON number, or the number in a string such as "0.25" or "25%"."""
    number = value
    if isinstance(value, str):
        if decimal is None and "," in value and is_number(value.strip()):
            raise FileFormatError(f"{place} is {quote(value)}, which has a comma. {DECIMAL_FIX}")
        number = parse_number(value.strip(), decimal or ".")
    if not isinstance(number, float) or not math.isfinite(number):
        nested: dict[type, str] = {list: "a list", dict: "an object"}
        shown = nested.get(type(value)) or json.dumps(value)[:40]
        raise FileFormatError(f"{place} is {shown}, not a finite number. {_JSON_FIX}")
    return number
