"""Every name of a release exists, and takes every call that it took."""

import inspect
import pkgutil
from inspect import Parameter

import pytest

import riskgap as rg
from tests.releases.release import each_release

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)


def parse(parameters):
    """Return the signature that a text such as "(a, *, b=1)" spells."""
    namespace = {}
    exec(f"def function{parameters}: pass", namespace)
    return inspect.signature(namespace["function"])


def current_signature(item):
    signature = inspect.signature(item)
    return signature.replace(parameters=[p for n, p in signature.parameters.items() if n != "self"])


def breaks(old, new):
    """Yield the ways in which a call of `old` could fail, or mean something else, with `new`."""
    old_order = [p.name for p in old.parameters.values() if p.kind in POSITIONAL]
    new_order = [p.name for p in new.parameters.values() if p.kind in POSITIONAL]
    if new_order[: len(old_order)] != old_order:
        yield f"the positional parameters {old_order} are {new_order}"

    keywords = [p for p in old.parameters.values() if p.kind is not Parameter.VAR_KEYWORD]
    calls = [[p.name for p in keywords], [p.name for p in keywords if p.default is p.empty]]
    if len(keywords) < len(old.parameters):
        calls.append([*calls[0], "any_other_keyword"])
    for names in calls:
        try:
            new.bind(**dict.fromkeys(names))
        except TypeError as error:
            yield str(error)


def faults(line):
    """Yield what is wrong with a line: "name", "name(parameters)" or "name < base"."""
    head, bracket, parameters = line.partition("(")
    name, _, base = head.partition(" < ")
    try:
        item = pkgutil.resolve_name(f"riskgap.{name}")
    except AttributeError as error:
        yield str(error)
        return
    if base and not issubclass(item, getattr(rg, base)):
        yield f"it does not extend {base}"
    if bracket:
        yield from breaks(parse(bracket + parameters), current_signature(item))


@each_release
@pytest.mark.parametrize("file", ["public_api.txt", "exports.txt"])
def test_every_line_still_works(release, file):
    lines = (release.folder / file).read_text(encoding="utf-8").splitlines()
    assert [f"{line}: {fault}" for line in lines for fault in faults(line)] == []


@each_release
def test_a_star_import_gives_its_names_and_hides_no_others_behind_subpackages(release):
    namespace = {"io": "mine", "risk": "mine", "gap": "mine", "bounds": "mine"}
    exec("from riskgap import *", namespace)
    assert set(release.recorded["star"]["riskgap"].split()) <= set(namespace)
    assert {namespace[name] for name in ("io", "risk", "gap", "bounds")} == {"mine"}


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        ("(a, b=2, e=0, *, d=0, c=3, **more)", True),
        ("(a=0, b=1, c=2, **more)", True),
        ("(b=1, a=0, *, c=2, **more)", False),
        ("(a, *, b=1, c=2, **more)", False),
        ("(a, b, *, c=2, **more)", False),
        ("(a, b=1, *, c=2, d, **more)", False),
        ("(a, b=1, *, c=2)", False),
        ("(a, /, b=1, *, c=2, **more)", False),
    ],
)
def test_additions_pass_the_check_and_breaks_do_not(new, compatible):
    found = list(breaks(parse("(a, b=1, *, c=2, **more)"), parse(new)))
    assert (found == []) == compatible
