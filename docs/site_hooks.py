"""Hooks of the site: they fill the reference page, and turn formulas into MathML."""

import html
import inspect
import re
from collections.abc import Iterator
from typing import Any

import griffe
from latex2mathml.converter import convert

import riskgap

LIST_MARKER = "<!-- public names -->"
# The reference's sections, by the package that defines a name. Any other package comes last.
SECTIONS = {
    "bounds": "Procedures",
    "gap": "Gap estimators",
    "risk": "Risk measures",
    "problems": "Problems",
    "solvers": "Problems",
    "sampling": "Problems",
    "io": "Files",
    "datasets": "Built-in problems",
    "plot": "Plots",
    "exceptions": "Errors and warnings",
}
# How the arithmatex extension marks a formula: a span in a line, or a div on its own.
FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
# The start of a numpydoc entry whose type is more than a name, such as "x : array-like".
PROSE_TYPE = re.compile(r"^([\w*, ]+ : )(?![\w.]+(?:, default.*|, optional)?$)", re.MULTILINE)


class KeepProseTypes(griffe.Extension):
    """Show a type in a docstring as it is written.

    mkdocstrings reads a type as Python where it can, and would print "array - like". An invisible
    character at its start prevents that.
    """

    def on_instance(self, *, obj: griffe.Object, **context: Any) -> None:
        if obj.docstring:
            obj.docstring.value = PROSE_TYPE.sub("\\1\N{WORD JOINER}", obj.docstring.value)


def on_page_markdown(markdown: str, **context: Any) -> str:
    """Replace the marker by one mkdocstrings entry for each public class and function."""
    if LIST_MARKER not in markdown:
        return markdown
    public = dict(public_objects(riskgap))
    sections: dict[str, list[str]] = {title: [] for title in SECTIONS.values()}
    for name, item in public.items():
        package = item.__module__.split(".")[1]
        title = SECTIONS.get(package, package.strip("_").capitalize())
        sections.setdefault(title, []).append(entry(name, item, list(public.values())))
    text = "\n".join(f"## {title}\n\n" + "\n".join(parts) for title, parts in sections.items())
    return markdown.replace(LIST_MARKER, text)


def on_page_content(content: str, **context: Any) -> str:
    """Turn LaTeX into MathML, which browsers draw without a script or a download."""

    def to_mathml(match: re.Match[str]) -> str:
        display = "inline" if match[1] == "span" else "block"
        return convert(html.unescape(match[2]), display=display)

    return FORMULA.sub(to_mathml, content)


def public_objects(module: Any) -> Iterator[tuple[str, Any]]:
    """Yield the classes and functions that a module and its exported submodules export."""
    for name in sorted(getattr(module, "__all__", []), key=str.lower):
        item = getattr(module, name)
        if inspect.ismodule(item):
            yield from public_objects(item)
        elif inspect.isclass(item) or inspect.isfunction(item):
            yield f"{module.__name__}.{name}", item


def entry(name: str, item: Any, public: list[Any]) -> str:
    """Return the directive that documents one name."""
    short_name = name.removeprefix("riskgap.")
    return (
        f"::: {name}\n"
        f"    options:\n"
        f"      heading: {short_name}\n"
        f"      toc_label: {short_name}\n"
        f"      inherited_members: {members_of_private_bases(item, public)}\n"
    )


def members_of_private_bases(item: Any, public: list[Any]) -> list[str]:
    """Return the inherited members that no public base class documents."""
    bases = getattr(item, "__mro__", ())[1:]
    ours = [base for base in bases if base.__module__.startswith("riskgap.")]
    documented = {name for base in ours if base in public for name in dir(base)}
    inherited = {name for base in ours for name in vars(base) if not name.startswith("_")}
    return sorted(inherited - documented)
