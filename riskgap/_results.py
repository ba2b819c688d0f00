"""What all results share: plain values for JSON, the way back, and a view for notebooks."""

import dataclasses
import html
import math
import types
import typing
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np

from riskgap.exceptions import InputError

# A view lists no more rows than this.
_MAX_ROWS = 40


class Result:
    """The base of a dataclass that holds a result. Its annotations say how to read it back."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def to_dict(self) -> dict[str, Any]:
        """Return the attributes as plain Python values."""
        return {field.name: _plain(getattr(self, field.name)) for field in dataclasses.fields(self)}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """Return the result that `to_dict`, or the command's JSON, describes.

        Other keys are ignored. JSON has no infinity, so None in place of a number stands for it.
        """
        name = cls.__name__
        if not isinstance(record, Mapping):
            raise InputError(f"{name}.from_dict needs a dict, got a {type(record).__name__}.")
        kinds = typing.get_type_hints(cls)
        values = {}
        for field in dataclasses.fields(cls):
            if field.name not in record:
                if field.default is field.default_factory is dataclasses.MISSING:
                    raise InputError(f"This dict is no {name}: it lacks the key {field.name!r}.")
                continue
            try:
                values[field.name] = _restored(record[field.name], kinds[field.name])
            except (TypeError, ValueError) as error:
                raise InputError(f"Cannot read {field.name!r} of this {name}: {error}") from error
        return cls(**values)

    def _repr_html_(self) -> str:
        has_sentence = type(self).__str__ is not object.__str__
        heading = str(self) if has_sentence else type(self).__name__
        return html_view(heading, self._html_rows())

    def _html_rows(self) -> Iterable[Sequence[Any]]:
        """Yield the rows of the view, each a label and a value."""
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            label = field.name.replace("_", " ").capitalize()
            if not field.repr or isinstance(value, Result):
                continue
            if isinstance(value, Mapping):
                yield from ((f"{label}: {key}", part) for key, part in value.items())
            else:
                yield label, value


def html_view(
    heading: str,
    rows: Iterable[Sequence[Any]],
    *,
    header: Sequence[str] = (),
    notes: Sequence[str] = (),
) -> str:
    """Return a sentence, a table whose rows begin with their labels, and a list of notes.

    All text is escaped, since names come from a user's files. No colour is set, so that the view
    suits a dark theme too.
    """
    rows = list(rows)
    if len(rows) > _MAX_ROWS:
        rows[_MAX_ROWS:] = [[f"and {len(rows) - _MAX_ROWS:,} more"]]
    lines = [_html_row(header, "th")] if header else []
    lines += [_html_row(row, "td") for row in rows]
    items = "".join(f"<li>{html.escape(note)}</li>" for note in notes)
    # The two classes keep MathJax from reading a "$" as the start of a formula.
    return (
        '<div class="tex2jax_ignore mathjax_ignore" style="max-width:46em">'
        f"<p><strong>{html.escape(heading)}</strong></p>"
        f'<table style="border-collapse:collapse">{"".join(lines)}</table>'
        + (f"<ul>{items}</ul>" if items else "")
        + "</div>"
    )


def _html_row(row: Sequence[Any], tag: str) -> str:
    style = 'style="text-align:left;padding:0.2em 1.5em 0.2em 0.4em"'
    label, *values = (html.escape(_text(value)) for value in row)
    cells = "".join(f"<{tag} {style}>{value}</{tag}>" for value in values)
    return f"<tr><th {style}>{label}</th>{cells}</tr>"


def _text(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        return np.array2string(value, precision=6, threshold=12, separator=", ")
    return str(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Result):
        return value.to_dict()
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(part) for part in value]
    return value


def _restored(value: Any, kind: Any) -> Any:
    """Return a plain value as the type that the annotation `kind` names."""
    # NumPy's alias for an array names the class only through its value.
    origin = typing.get_origin(kind) or kind
    origin = typing.get_origin(getattr(origin, "__value__", None)) or origin
    parts = typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _restored(value, parts[0])
    if origin is float:
        return math.inf if value is None else float(value)
    if origin is int:
        return int(value)
    if origin is np.ndarray:
        entries = np.array(value, dtype=object)
        return np.where(np.equal(entries, np.array(None)), math.inf, entries).astype(float)
    if origin in (list, tuple):
        return origin(_restored(part, parts[0]) for part in value)
    if origin is dict:
        return {key: _restored(part, parts[1]) for key, part in dict(value).items()}
    if isinstance(origin, type) and issubclass(origin, Result):
        return origin.from_dict(value)
    if kind is Any and isinstance(value, list) and all(isinstance(x, float) for x in value):
        return np.array(value)  # A decision.
    return value
