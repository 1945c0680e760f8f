"""Getting a file's bytes, telling its format from them, and decoding its text."""

import codecs
import os
import sys
from typing import IO, Any, Literal

from smckit._base._errors import DataError
from smckit._reader._request import MAX_BYTES, Request, flag

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx",
    b"\x1f\x8b": "compressed with gzip. Unpack it, or pipe it in: zcat FILE | smckit filter -",
    b"\xfd7zXZ": "compressed with xz. Unpack it first",
    b"PAR1\x15": "a Parquet file. Load it with pandas, or save it as CSV",
    b"%PDF-": "a PDF document. Save the table as CSV",
    b"\x93NUMPY": "a NumPy file. Load it with numpy.load, or save it as CSV",
    b"CDF\x05": "in netCDF's CDF-5 format. Convert it: nccopy -k nc4 FILE NEW",
}


def name_of(source: Source) -> str:
    """What to call a source in a message."""
    if isinstance(source, str | os.PathLike):
        return "standard input" if source == "-" else os.fspath(source)
    name = getattr(source, "name", None)
    return name if isinstance(name, str) else "the file"


def load(source: Source) -> bytes | str:
    """All of a path, of standard input (``"-"``) or of an open file, up to the size limit."""
    try:
        if isinstance(source, str) and source == "-":
            return _read(getattr(sys.stdin, "buffer", sys.stdin))
        if not isinstance(source, str | os.PathLike):
            return _read(source)
        with open(os.path.expanduser(source), "rb") as file:
            _check_bytes(os.fstat(file.fileno()).st_size)
            return _read(file)
    except FileNotFoundError:
        hint = " Download it first." if "://" in str(source) else ""
        raise DataError(f"There is no such file.{hint}") from None
    except OSError as error:
        raise DataError(f"The file cannot be read: {error.strerror or error}.") from None
    except UnicodeDecodeError as error:
        raise DataError(f"The file is not {error.encoding}. Open it in binary mode.") from None


def _read(file: Any) -> bytes | str:
    if not hasattr(file, "read"):
        raise DataError(f"Expected a path or an open file, not {type(file).__name__}.")
    chunks, size = [], 0
    while chunk := file.read(2**22):
        size += len(chunk)
        _check_bytes(size)
        chunks.append(chunk)
    if not chunks:
        raise DataError("The file is empty.")
    return chunks[0][:0].join(chunks)


def _check_bytes(size: int) -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"The file is larger than {MAX_BYTES // 2**20} MiB, the most that smckit reads. Split "
            "it, or feed it to smckit.Filter.update in pieces."
        )


def format_of(content: bytes) -> Literal["xlsx", "netcdf", "text"]:
    """The format that the first bytes announce. A file's extension is often wrong."""
    if content.startswith(b"PK\x03\x04"):
        return "xlsx"
    if content.startswith((b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02")):
        return "netcdf"
    for magic, advice in _FOREIGN.items():
        if content.startswith(magic):
            raise DataError(f"The file is {advice}.")
    return "text"


def decode(content: bytes | str, request: Request) -> str:
    """The text of a file, with every line ending in a plain newline."""
    text = content if isinstance(content, str) else _decode(content, request)
    if "\0" in text:
        raise DataError(
            "The file is not CSV, TSV, xlsx or netCDF: it holds zero bytes. If it is text, name "
            f"its encoding, as in {flag('encoding', 'utf-16')}."
        )
    if "\r" in text:
        # Writing "\r\n" to a file opened as text on Windows doubles the "\r".
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.lstrip("\ufeff").rstrip("\x1a")


def _decode(content: bytes, request: Request) -> str:
    encoding = request.encoding or _evident_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            # Code pages agree on digits and separators, so a wrong guess only garbles names.
            request.notes.append("not UTF-8, so read as Windows-1252 (see --encoding)")
            return content.decode("cp1252", errors="replace")
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise DataError(
            f"Line {line} is not valid {encoding}. The file is damaged, or needs another "
            f"encoding, as in {flag('encoding', 'cp1252')}."
        ) from None


def _evident_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:4096]
    even, odd = head[::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) // 4 and min(even, odd) <= len(head) // 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
