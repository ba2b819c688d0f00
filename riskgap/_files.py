"""The one place that writes files. A write that fails leaves the old file as it was."""

import os
import secrets
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path

from riskgap.exceptions import InputError

FilePath = str | os.PathLike[str]

_outputs: ContextVar[tuple[FilePath, ...]] = ContextVar("outputs", default=())


def write_file(path: FilePath, content: bytes) -> None:
    """Write `content` to a temporary file, and rename that to `path`.

    A symbolic link is followed, and a file that is replaced keeps its permissions. A pipe, a
    device or an open stream such as /dev/stdout cannot be replaced, and is written to.
    """
    check_writable(path)
    try:
        if _is_stream(path):
            _write_to_stream(path, content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as error:
        # The temporary file's name would mean nothing to the user.
        raise OSError(error.errno, error.strerror, os.fspath(path)) from error


def check_writable(path: FilePath) -> None:
    """Raise `InputError` if `write_file` could not write to `path`. Call it before a long run."""
    file = Path(os.path.realpath(path))
    is_stream = _is_stream(path)
    if file.is_dir() or not (is_stream or file.parent.is_dir()):
        raise InputError(f"Cannot write {path}: it must be a file in a folder that exists.")
    if os.path.exists(path) and not os.access(path, os.W_OK) and _standard_stream(path) is None:
        raise InputError(f"Cannot write {path}: permission denied.")
    if not is_stream and not os.access(file.parent, os.W_OK):
        raise InputError(f"Cannot write {path}: permission denied for its folder.")


@contextmanager
def reserved_for_output(paths: Iterable[FilePath]) -> Iterator[None]:
    """Check the outputs of a run, and make `check_not_output` refuse them until the run ends.

    Every reader calls that function, so this also protects files that only a reader knows of.
    """
    token = _outputs.set(())
    try:
        for path in paths:
            check_writable(path)
            check_not_output(path)
            _outputs.set((*_outputs.get(), path))
        yield
    finally:
        _outputs.reset(token)


def check_not_output(path: FilePath) -> None:
    """Raise `InputError` if the present run is going to write this file, under any name."""
    for output in _outputs.get():
        if _is_same_file(path, output):
            alias = "" if Path(path) == Path(output) else f", as {path}"
            raise InputError(
                f"Will not write {output}: this command uses that file already{alias}."
            )


def _is_same_file(path: FilePath, other: FilePath) -> bool:
    try:
        # A terminal may well be both read and written.
        return os.path.samefile(path, other) and os.path.isfile(path)
    except OSError:
        return os.path.realpath(path) == os.path.realpath(other)


def _is_stream(path: FilePath) -> bool:
    if not os.path.exists(path):
        return False
    is_descriptor = os.path.realpath(Path(path).parent) == os.path.realpath("/dev/fd")
    return is_descriptor or not os.path.isfile(path) or _standard_stream(path) is not None


def _standard_stream(path: FilePath) -> int | None:
    """Return the descriptor of the standard output or error, if that goes to `path`."""
    for descriptor in (1, 2):
        with suppress(OSError):
            if os.path.samestat(os.stat(path), os.fstat(descriptor)):
                return descriptor
    return None


def _write_to_stream(path: FilePath, content: bytes) -> None:
    descriptor = _standard_stream(path)
    if descriptor is not None:
        (sys.stdout if descriptor == 1 else sys.stderr).flush()
    with open(descriptor or path, "ab", closefd=descriptor is None) as stream:
        stream.write(content)


def _replace(file: Path, content: bytes) -> None:
    temporary = file.with_name(f".riskgap-{secrets.token_hex(8)}.tmp")
    try:
        with open(temporary, "xb") as stream:
            if file.exists():
                _copy_permissions(file.stat(), temporary)
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, file)
    finally:
        temporary.unlink(missing_ok=True)


def _copy_permissions(old: os.stat_result, new: Path) -> None:
    # Only root may give a file away, and some file systems have neither owners nor modes.
    if hasattr(os, "chown"):
        for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(new, owner, group)
    with suppress(PermissionError):
        new.chmod(stat.S_IMODE(old.st_mode))
