"""From the bytes of a table in any format to its cells."""

import io
import zipfile

from riskgap import limits
from riskgap._validation import check_choice
from riskgap.exceptions import FileFormatError, InputError
from riskgap.io._text import LEGACY_ENCODINGS, decode, detect_encoding
from riskgap.io.tables._bulk import read_in_bulk
from riskgap.io.tables._delimited import split_text
from riskgap.io.tables._grid import Grid
from riskgap.io.tables._workbook import read_workbook

_ZIP_MARK = b"PK\x03\x04"

_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (xls) or password-protected workbook",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF file",
    b"\x93NUMPY": "a NumPy file",
}


def check_options(data: bytes, source: str, decimal: str | None, sheet: str | int | None) -> None:
    """Check the options that the readers share."""
    if decimal is not None:
        check_choice(decimal, "decimal", (".", ","))
    if isinstance(sheet, bool) or not isinstance(sheet, str | int | None):
        raise InputError(f"sheet must be a name, or a position from 0, got {sheet!r}.")
    if sheet is not None and not data.startswith(_ZIP_MARK):
        raise InputError(f"sheet={sheet!r} was given, but {source} is not an xlsx workbook.")


def is_text(data: bytes) -> bool:
    """Return whether `data` lacks the marks of the binary formats."""
    return not data.startswith((_ZIP_MARK, *_OTHER_FORMATS))


def read_cells(
    data: bytes,
    source: str,
    decimal: str | None,
    encoding: str | None,
    sheet: str | int | None,
    *,
    bulk: bool = False,
) -> Grid:
    """Return the cells of a workbook or of delimited text. The content tells which it is.

    `bulk` suits a caller that looks at few cells, apart from those it gives to `read_numbers`.
    """
    if data.startswith(_ZIP_MARK):
        data = _only_member(data, source) or data
    if data.startswith(_ZIP_MARK):
        return read_workbook(data, source, sheet)
    for mark, what in _OTHER_FORMATS.items():
        if data.startswith(mark):
            raise FileFormatError(f"{source} is {what}. Save the table as xlsx or CSV.")
    used = detect_encoding(data, encoding)
    grid = read_in_bulk(data, source, decimal, used) if bulk else None
    grid = grid or split_text(decode(data, source, used), source, decimal)
    if encoding is None and used in LEGACY_ENCODINGS:
        grid.guessed_encoding = used
    return grid


def _only_member(data: bytes, source: str) -> bytes | None:
    """Return the content of a zip archive that holds a single file, as downloads often do."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            files = [member for member in archive.infolist() if not member.is_dir()]
            files = [file for file in files if not file.filename.startswith("__MACOSX/")]
            if len(files) != 1:
                return None
            what = f"The decompressed size in bytes of {source}"
            limits.check("MAX_FILE_BYTES", files[0].file_size, what)
            with archive.open(files[0]) as member:
                return member.read(files[0].file_size)
    except InputError:
        raise
    except Exception:  # The reader of workbooks says what is wrong with a damaged archive.
        return None
