"""Find the three files of a model."""

import os
from pathlib import Path
from typing import NamedTuple, TypeAlias

from riskgap.exceptions import FileFormatError, InputError
from riskgap.io._text import decode, read_bytes

PathName: TypeAlias = str | os.PathLike[str]

_SUFFIXES = {"core": ("cor", "core", "mps"), "time": ("tim", "time"), "stoch": ("sto", "stoch")}
_KINDS = {suffix: kind for kind, suffixes in _SUFFIXES.items() for suffix in suffixes}


class _File(NamedTuple):
    path: Path
    stem: str
    kind: str
    # What follows the kind's suffix, in lower case: "gz", or the "16" of cargo.sto.16.
    tail: str


class Files(NamedTuple):
    """The files of a model. Where names do not settle the core, `cores` lists the likeliest first.

    `guesses` has a warning for each file whose name did not settle that it is the one meant.
    """

    cores: list[Path]
    time: Path
    stoch: Path
    guesses: dict[Path, str]


def find_files(path: PathName | tuple[PathName, PathName, PathName]) -> Files:
    """Return the files that `path` stands for."""
    names = list(path) if isinstance(path, tuple | list) and len(path) == 3 else [path]
    try:
        paths = [Path(name).expanduser() for name in names]
    except (TypeError, RuntimeError) as error:
        raise InputError(
            f"path must be a folder, a stem, a file or (core, time, stoch), got {path!r}."
        ) from error
    try:
        if len(paths) == 1 and paths[0].suffix.lower() == ".smps" and paths[0].is_file():
            paths = _listed(paths[0])
        if len(paths) == 1:
            return _search(paths[0])
        core, time, stoch = paths
        return Files([core], time, stoch, {})
    except OSError as error:
        raise FileFormatError(f"{paths[0]}: {error.strerror}.") from error


def _listed(path: Path) -> list[Path]:
    """Return the files that a .smps file lists, one a line, as SCIP's do."""
    lines = (line.strip() for line in decode(read_bytes(path), path).split("\n"))
    files = [_classify(path.parent / line) for line in lines if line and line[0] not in "*#"]
    kinds = {file.kind: file.path for file in files if file}
    if len(files) != 3 or len(kinds) != 3:
        raise FileFormatError(f"{path}: it must list a core, a time and a stoch file, one a line.")
    return [kinds[kind] for kind in _SUFFIXES]


def _search(path: Path) -> Files:
    """Find the three files in the folder that `path` is, or is in."""
    named, files = _look_around(path)
    stem = named.stem if named else path.name
    if not named and not any(_same(file.stem, stem) for file in files):
        fault = "this is not" if path.exists() else "there is no such file or folder, nor"
        raise FileFormatError(
            f"{path}: {fault} an SMPS model. Its files end in .cor, .core or .mps; .tim or .time; "
            ".sto or .stoch."
        )
    one_of_each = sorted(file.kind for file in files) == sorted(_SUFFIXES)
    # Three files alone in a folder belong together, whatever their stems.
    alone = one_of_each and (named is None or named in files)
    chosen = {}
    for kind in _SUFFIXES:
        choices = [file for file in files if file.kind == kind]
        if named and named.kind == kind:
            choices = [named]
        elif not alone:
            choices = _closest(choices, stem, named.tail if named else None)
        chosen[kind] = _only(choices, kind, path)
    guesses = {
        file.path: f"{path}: no {kind} file has the stem {stem!r}, so {file.path} is used."
        for kind, file in chosen.items()
        if not _same(file.stem, stem) and not (alone and path.is_dir())
    }
    core, time, stoch = chosen.values()
    cores = [core] if core == named else _with_rival(core, time, files)
    if len(cores) > 1:
        for one, other in (cores, cores[::-1]):
            guesses[one.path] = (
                f"{path}: {one.path} fits the time file, and is used as the core in place of "
                f"{other.path.name}. To choose yourself, give all three as (core, time, stoch)."
            )
    return Files([file.path for file in cores], time.path, stoch.path, guesses)


def _with_rival(core: _File, time: _File, files: list[_File]) -> list[_File]:
    """Return the cores to try in turn, since x-3.mps may be the extensive form of x.cor."""
    if not _is_mps(core):
        return [core]
    more_general = [
        file
        for file in files
        if file.kind == "core" and _extends(core.stem, file.stem) and file.stem != core.stem
    ]
    rivals = _closest(more_general, core.stem, core.tail)[:1]
    if rivals and not _is_mps(rivals[0]) and not _same(core.stem, time.stem):
        return [*rivals, core]
    return [core, *rivals]


def _is_mps(file: _File) -> bool:
    return ".mps" in file.path.name.lower()


def _look_around(path: Path) -> tuple[_File | None, list[_File]]:
    """Return the file that `path` stands for, if any, and all SMPS files of its folder."""
    inside = _list(path) if path.is_dir() else []
    if inside:
        # A core alone may be an extensive form, so it is stoch files that count models.
        return _only([file for file in inside if file.kind == "stoch"], "stoch", path), inside
    named = _classify(path) if path.is_file() else None
    return named, _list(path.parent) if path.parent.is_dir() else []


def _same(stem: str, other: str) -> bool:
    return stem.casefold() == other.casefold()


def _classify(path: Path) -> _File | None:
    parts = path.name.split(".")
    for i in range(len(parts) - 1, 0, -1):
        kind = _KINDS.get(parts[i].lower())
        if kind:
            return _File(path, ".".join(parts[:i]), kind, ".".join(parts[i + 1 :]).lower())
    return None


def _list(folder: Path) -> list[_File]:
    """List the SMPS files of a folder, without backups and the shadow files of macOS."""
    found = (_classify(path) for path in sorted(folder.iterdir()) if not path.name.startswith("."))
    return [file for file in found if file and file.tail in ("", "gz") and file.path.is_file()]


def _closest(files: list[_File], stem: str, tail: str | None) -> list[_File]:
    """Return the files that fit `stem` best: more than one if none is clearly meant."""
    # One core often serves several stoch files: storm.cor, storm-8.sto, storm-27.sto.
    shorter = [file for file in files if _extends(stem, file.stem)]
    longest = max((len(file.stem) for file in shorter), default=0)
    files = (
        [file for file in files if file.stem == stem]
        or [file for file in shorter if len(file.stem) == longest]
        or [file for file in files if _extends(file.stem, stem)]
    )
    # Beside a .cor, the .mps is the extensive form, which writes out every scenario.
    files = [file for file in files if not _is_mps(file)] or files
    return [file for file in files if file.tail == tail] or files


def _extends(name: str, start: str) -> bool:
    """Whether `name` begins with `start`, and not in the middle of a word or of a number."""
    name = name.casefold()
    start = start.casefold()
    joint = name[len(start) - 1 : len(start) + 1]
    return name == start or (name.startswith(start) and not (joint.isdigit() or joint.isalpha()))


def _only(files: list[_File], kind: str, path: Path) -> _File:
    if len(files) == 1:
        return files[0]
    if files:
        names = ", ".join(file.path.name for file in files[:20]) + ", ..." * (len(files) > 20)
        problem = f"there are {len(files)} {kind} files to choose from: {names}. Name one of them"
    else:
        suffixes = " or ".join(f".{suffix}" for suffix in _SUFFIXES[kind])
        problem = f"its {kind} file ({suffixes}) is missing. Put it beside the others"
    raise FileFormatError(f"{path}: {problem}, or give all three as (core, time, stoch).")
