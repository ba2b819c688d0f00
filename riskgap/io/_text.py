"""From a path to bytes, and from bytes to text: the one place that opens input files."""

import codecs
import gzip
import io
import os
import re
import zlib

from riskgap import limits
from riskgap._files import FilePath, check_not_output
from riskgap.exceptions import FileFormatError, InputError

LEGACY_ENCODINGS = ("cp1252", "latin-1")

_CHUNK = 2**20
_GZIP_MARK = b"\x1f\x8b"
# The UTF-32 marks come first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1f]")
ENCODING_FIX = "Name its encoding (encoding=..., or --encoding), or save it as UTF-8."


def read_bytes(path: FilePath) -> bytes:
    """Return the content of a file, decompressed if it is gzip, whatever its name."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"path must be a str or a path, got {type(path).__name__}.")
    name = os.fspath(path)
    if os.path.isdir(name):
        raise FileFormatError(f"{name} is a folder, not a file.")
    try:
        with open(name, "rb") as file:
            check_not_output(name)
            if file.peek(2)[:2] == _GZIP_MARK:
                return _read_gzip(file, name)
            what = f"The size in bytes of {name}"
            limits.check("MAX_FILE_BYTES", os.fstat(file.fileno()).st_size, what)
            return _read_limited(file, what)
    except InputError:
        raise
    except FileNotFoundError as error:
        raise FileFormatError(f"{name} does not exist.") from error
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise FileFormatError(f"{name} is a damaged or truncated gzip file: {error}.") from error
    except (OSError, ValueError) as error:
        raise FileFormatError(f"{name} cannot be read: {error}.") from error


def _read_gzip(file: io.BufferedIOBase, name: str) -> bytes:
    what = f"The decompressed size in bytes of {name}"
    with gzip.GzipFile(fileobj=file) as unzipped:
        if file.seekable():
            # A pass that keeps nothing refuses a bomb before it takes any memory.
            size = unzipped.seek(int(limits.MAX_FILE_BYTES) + 1)
            limits.check("MAX_FILE_BYTES", size, f"{what}, so far,")
            unzipped.seek(0)
        return _read_limited(unzipped, what)


def _read_limited(stream: io.BufferedIOBase, what: str) -> bytes:
    # A pipe does not tell its size beforehand.
    content = io.BytesIO()
    too_many = int(limits.MAX_FILE_BYTES) + 1
    while chunk := stream.read(min(_CHUNK, too_many - content.tell())):
        limits.check("MAX_FILE_BYTES", content.tell() + len(chunk), f"{what}, so far,")
        content.write(chunk)
    return content.getvalue()


def detect_encoding(data: bytes, encoding: str | None = None) -> str:
    """Return the encoding that `decode` uses. One of `LEGACY_ENCODINGS` may be a guess."""
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    if encoding is not None:
        return encoding
    # Numbers are ASCII, so a wide encoding shows in which bytes of each four are zero.
    columns = [data[i:4096:4] for i in range(4)]
    zero = tuple(2 * column.count(0) > len(column) for column in columns)
    wide: dict[tuple[bool, ...], str] = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    if zero in wide:
        return wide[zero]
    if data.isascii():
        return "utf-8"
    for name in ("utf-8", "cp1252"):
        try:
            data.decode(name)
        except UnicodeDecodeError:
            continue
        return name
    return "latin-1"


def decode(data: bytes, path: FilePath, encoding: str | None = None) -> str:
    """Return `data` as text whose lines end in a line feed. `path` is for messages.

    A byte-order mark settles the encoding, then `encoding`. Without either, it is UTF-16 or
    UTF-32 if the zero bytes say so, UTF-8 if the data is valid UTF-8, and else Western European.
    """
    name = os.fspath(path)
    used = detect_encoding(data, encoding)
    try:
        text = data.decode(used)
    except UnicodeError as error:
        raise FileFormatError(f"{name} is not {used} text: {error}. {ENCODING_FIX}") from error
    except (LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"encoding must name a text encoding, such as 'utf-8' or 'cp1252', got {encoding!r}."
        ) from error
    # Joined files have marks in the middle, and DOS ends a file with Ctrl-Z.
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n")
    text = text.replace("\r", "\n").replace("\u2028", "\n").replace("\u2029", "\n")
    if text.rstrip().endswith("\x1a"):
        text = text.rstrip().rstrip("\x1a")
    control = _CONTROL.search(text)
    if control:
        line = text.count("\n", 0, control.start()) + 1
        raise FileFormatError(
            f"{name}, line {line}: found the control character {control.group()!r}, "
            "so this is not a text file, or it is damaged."
        )
    return text
