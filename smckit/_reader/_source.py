"""Getting a file's bytes, telling its format from them, and decoding its text."""

import codecs
import contextlib
import importlib
import io
import os
import re
import sys
import zipfile
from collections.abc import Iterator
from typing import IO, Any

from smckit._base._errors import DataError, SmcError
from smckit._reader._request import MAX_BYTES, Request, find, flag

Source = str | os.PathLike[str] | IO[bytes] | IO[str]

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_FORMATS = {
    **dict.fromkeys([b"\x89HDF\r\n\x1a\n", b"CDF\x01", b"CDF\x02"], "netcdf"),
    b"PK\x03\x04": "zip",
    b"PAR1\x15": "parquet",
    b"\x1f\x8b": "gzip",
    b"\xfd7zXZ": "lzma",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password. Save it as plain .xlsx",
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


def _read(file: Any, state: str = "") -> Any:
    if not hasattr(file, "read"):
        raise DataError(f"Expected a path or an open file, not {type(file).__name__}.")
    chunks, size = [], 0
    while chunk := file.read(2**22):
        size += len(chunk)
        _check_bytes(size, state)
        chunks.append(chunk)
    if not chunks:
        raise DataError("The file is empty.")
    return chunks[0][:0].join(chunks)


def _check_bytes(size: int, state: str = "") -> None:
    if size > MAX_BYTES:
        raise DataError(
            f"The file{state} is larger than {MAX_BYTES // 2**20} MiB, the most that smckit reads. "
            "Split it, or feed it to smckit.Filter.update in pieces."
        )


def unpack(content: bytes | str, request: Request) -> tuple[str, Any]:
    """The format that the first bytes announce, and the content. An extension is often wrong."""
    for _ in range(3):
        if isinstance(content, str):
            return "text", content
        for magic, advice in _FOREIGN.items():
            if content.startswith(magic):
                raise DataError(f"The file is {advice}.")
        kind = next((kind for magic, kind in _FORMATS.items() if content.startswith(magic)), "text")
        if kind not in ("zip", "gzip", "lzma"):
            return kind, content
        with damaged(f"a {kind} archive"):
            if kind != "zip":
                member = importlib.import_module(kind).open(io.BytesIO(content))
            elif (member := _member(zipfile.ZipFile(io.BytesIO(content)), request)) is None:
                return "xlsx", content
            content = _read(member, ", once unpacked,")
    raise DataError("The file holds archives within archives. Unpack it.")


def _member(archive: zipfile.ZipFile, request: Request) -> IO[bytes] | None:
    """The one file in a zip archive, or None if the archive is a workbook."""
    names = [n for n in archive.namelist() if not re.search(r"/$|^__MACOSX|(^|/)\.", n)]
    if any(name.endswith("workbook.xml") for name in names):
        # zipfile never unpacks more than a part declares, so the declared sizes are a true bound.
        if sum(part.file_size for part in archive.infolist()) > MAX_BYTES:
            raise DataError(f"The workbook unpacks to more than {MAX_BYTES // 2**20} MiB.")
        return None
    if "content.xml" in names or not names:
        raise DataError("The file is not an xlsx workbook. Save the table as .xlsx or CSV.")
    if len(names) > 1 and request.sheet is None:
        raise DataError(
            f"The archive holds several files: {', '.join(names[:20])}. Choose one, as in "
            f"{flag('sheet', max(names, key=lambda name: archive.getinfo(name).file_size))}."
        )
    if len(names) > 1:
        names, request.sheet = [names[find(str(request.sheet), names, "file")]], None
    return archive.open(names[0])


@contextlib.contextmanager
def damaged(what: str) -> Iterator[None]:
    """A damaged binary file fails in as many ways as it has parts, and its parser has lines."""
    try:
        yield
    except SmcError:
        raise
    except Exception as error:
        raise DataError(
            f"The file is damaged, or is not {what} ({type(error).__name__}: {error})."
        ) from None


def decode(content: bytes | str, request: Request) -> str:
    """The text of a file, with every line ending in a plain newline."""
    text = content if isinstance(content, str) else _decode(content, request)
    if "\0" in text:
        raise DataError(
            "The file is not CSV, TSV, xlsx, Parquet or netCDF: it holds zero bytes. If it is "
            f"text, name its encoding, as in {flag('encoding', 'utf-16')}."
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
