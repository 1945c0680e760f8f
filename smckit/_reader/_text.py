"""Splitting delimited text into cells."""

import csv
import io
import re
from itertools import dropwhile, pairwise
from typing import Any

import numpy as np

from smckit._base._errors import DataError
from smckit._data._dates import is_date
from smckit._reader._grid import Grid
from smckit._reader._numbers import is_missing, is_number
from smckit._reader._request import Request, check_size, flag, shown

_DECLARATION = re.compile(r'"?sep=(.)"?[,;\t ]*\n', re.IGNORECASE)
_FENCE = re.compile(r"```\w* *\n")
_MARKUP = re.compile(r'[\[\s]{0,99}(?:\{\s*"|<[?!]|<html|<table)', re.IGNORECASE)
# Not a spreadsheet's #N/A or #DIV/0!, nor a row labelled #1.
_COMMENT = re.compile(r"^[ \t]*#(?![A-Z/0]+[!?]|(?i:n/?[av])\b|\d).*", re.MULTILINE)
# Stands for the delimiter of a single column; `decode` has made sure that no text holds it.
_NOTHING = "\0"


def split_text(text: str, request: Request) -> Grid:
    """The cells of a CSV, TSV or space-aligned file."""
    if _MARKUP.match(text):
        raise DataError("The file looks like JSON, HTML or XML. Save the table as CSV.")
    check_size(text.count("\n"))
    if (fence := _FENCE.match(text)) and text.rstrip().endswith("\n```"):
        text = text[fence.end() - 1 :].rstrip().removesuffix("```")
    delimiter = request.delimiter
    if declared := _DECLARATION.match(text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    bare = _COMMENT.sub("", text) if "#" in text else text
    delimiter = delimiter or _detect_delimiter(bare if bare.strip() else text, request)
    text, comments = _without_comments(text, delimiter, request) if bare != text else (text, [])
    if delimiter == " ":
        text = re.sub(r"(?m)^#? +| +$", "", re.sub(r"[ \t]+", " ", text))
    elif '" ' in text:
        text = re.sub(rf'" +(?={re.escape(delimiter)}|\n|\Z)', '"', text)
    if delimiter == _NOTHING and '""' in text:
        text = re.sub(r'(?m)^""$', "NA", text)  # Unlike an empty line, this is surely a gap.
    check_size(text.count("\n") + text.count(delimiter))
    if '"' in text or not delimiter.isascii():
        cells, widths, lines = _split_quoted(text, delimiter)
    else:
        cells, widths, lines = _split_bare(text, delimiter)
    check_size(len(cells), np.max(widths, initial=0))
    if re.match(r'".*\n"', text) and {*np.subtract(widths[1:], widths[0]).tolist()} == {1}:
        cells, widths[0] = ["", *cells], widths[0] + 1  # R writes no name above the row labels.
    grid = Grid.of(cells, widths, lines, delimiter.strip(_NOTHING))
    return grid[~np.isin(grid.lines, comments)]


def _without_comments(text: str, delimiter: str, request: Request) -> tuple[str, list[int]]:
    """Empty the comments, and list their lines. The last few above the table may be its header."""
    lines = text.split("\n")
    comments = {i for i, line in enumerate(lines) if "#" in line and _COMMENT.match(line)}
    top = next((i for i, line in enumerate(lines) if line.strip() and i not in comments), 0)

    def width(line: str) -> int:
        return len(_split_line(line.lstrip("# ")[:100_000].replace("\t", blank), delimiter))

    blank = "\t" if delimiter == "\t" else " "
    for i in reversed(range(top)):
        if lines[i].strip("# \t") and width(lines[i]) != width(lines[top]):
            break
        comments -= {i} if lines[i].strip("# \t") else set()
    # Among the rows, a # may also start a label, or stand for a number too wide for its cell.
    cells = (i for i in comments if i > top and (delimiter in lines[i] or delimiter == _NOTHING))
    comments -= {i for i in cells if not re.match(r"\s*##? ", lines[i])}
    comments -= {(request.header or 0) - 1}
    if inside := sum(i > top for i in comments):
        request.notes.append(f"skipped {inside:,} line{'s' * (inside > 1)} starting with #")
    kept = ("" if i in comments else line for i, line in enumerate(lines))
    return "\n".join(kept), [i + 1 for i in comments]


def _split_bare(text: str, delimiter: str) -> tuple[list[str], Any, Any]:
    """The cells, each row's width and each row's line, with no loop over the rows."""
    text = text.removesuffix("\n")
    codes = np.frombuffer(text.encode(errors="replace") + b"\n", dtype=np.uint8)
    borders = codes[(codes == ord(delimiter)) | (codes == ord("\n"))]
    widths = np.diff(np.flatnonzero(borders == ord("\n")), prepend=-1)
    return text.replace("\n", delimiter).split(delimiter), widths, np.arange(len(widths)) + 1


def _split_quoted(text: str, delimiter: str) -> tuple[list[str], Any, Any]:
    cells: list[str] = []
    widths, lines = [], [1]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            cells += row
            widths.append(len(row))
            lines.append(reader.line_num + 1)
    except csv.Error as error:
        if "limit" in str(error) and reader.line_num == lines[-1]:
            problem = f"a cell is longer than {csv.field_size_limit():,} characters"
        else:
            problem = "a quotation mark is not closed, or stands inside a cell"
        raise DataError(f"At line {lines[-1]}, {problem}.") from None
    return cells, widths, lines[:-1]


def _detect_delimiter(text: str, request: Request) -> str:
    """The delimiter that turns the most cells into numbers and dates."""
    lines = [line[:2000] for line in text[: 2**20].split("\n", 1000)[:1000] if line.strip()]
    sample = [line for line in lines if any(map(str.isdigit, line))]
    sample = sample[len(sample) // 2 * (len(sample) > 20) :][-30:] or lines[-30:]

    def is_value(cell: str) -> bool:
        return is_missing(cell, request) or is_number(cell) or is_date(cell, request.date_format)

    def rows(delimiter: str) -> list[list[str]]:
        return [_split_line(line, delimiter) for line in sample]

    def score(delimiter: str) -> int:
        return sum(1 if is_value(cell) else -1 for row in rows(delimiter) for cell in row)

    candidates = [
        delimiter
        for delimiter in "\t;|,"
        if 2 * sum(len(row) > 1 for row in rows(delimiter)) >= len(sample)
    ]
    best = max(candidates, key=score, default=None)
    whole_lines = [row[0] for row in rows(_NOTHING)]
    # A title or a header may hold digits too.
    whole_lines = list(dropwhile(_has_words, whole_lines)) or whole_lines
    if best not in (None, ","):
        return best
    if best is None and 2 * sum(map(is_value, whole_lines)) <= len(sample):
        return " " if score(" ") > score(_NOTHING) else _NOTHING
    if best == "," and not all(map(is_value, whole_lines)):
        return best
    return _one_column_or_two(lines, whole_lines, best or " ", request)


def _has_words(line: str) -> bool:
    return any(map(str.isalpha, line)) and not is_number(line)


def _split_line(line: str, delimiter: str) -> list[str]:
    line = line.strip(" ")
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), None) or [""]


def _one_column_or_two(lines: list[str], sample: list[str], mark: str, request: Request) -> str:
    """Decide about lines such as ``12,5`` or ``1 234``, each of which is one number or two."""
    rows = [_split_line(line, mark) for line in sample]
    if '"' in lines[-1] and mark == " ":
        return _NOTHING
    words = [
        line for line in lines if _has_words(line) and not is_missing(line.strip('"'), request)
    ]
    names = _split_line(words[-1], mark) if words else []
    if mark == "," and any(len(_split_line(line, mark)) > 1 for line in words[-3:]):
        return mark if len(names) > 1 or not request.decimal else _NOTHING
    if request.decimal or any(len(row) != len(rows[0]) or len(row) < 2 for row in rows):
        return _NOTHING
    if mark == " " and (len(names) not in (0, len(rows[0])) or not is_number(sample[0])):
        return _NOTHING
    firsts = [int(row[0]) for row in rows if row[0].isdecimal()]
    counting = len(firsts) == len(rows) and all(a < b for a, b in pairwise(firsts))
    if len(names) == 1 and not counting:
        return _NOTHING
    raise DataError(
        f"A line such as {shown(sample[0])} could be one number or {len(rows[0])} columns. Pass "
        f"{flag('delimiter', 'space' if mark == ' ' else mark)} for columns, or name the decimal "
        f"mark of the one number: {flag('decimal', ',')} or {flag('decimal', '.')}."
    )
