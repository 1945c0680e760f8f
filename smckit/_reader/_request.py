"""What the reader is asked for, what it gives back, and how much it will read."""

import codecs
import contextlib
import unicodedata
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

import pandas as pd

from smckit._base._errors import DataError, OptionError, suggest

MAX_BYTES = 256 * 2**20
MAX_CELLS = 20_000_000
MAX_COLUMNS = 16_384

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass
class Request:
    """The options of `read_data`, and the remarks made while following them."""

    columns: Sequence[str] = ()
    time: str | Literal[False] | None = None
    inputs: Sequence[str] = ()
    missing: Sequence[str] = ()
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    day_first: bool | None = None
    date_format: str | None = None
    header: int | None = None
    empty_rows: str | None = None
    sheet: str | None = None
    by: Sequence[str] = ()
    ties: bool = False

    notes: list[str] = field(default_factory=list, init=False)
    """Safe decisions, which the command line shows."""
    doubts: list[str] = field(default_factory=list, init=False)
    """Decisions that the user should check, which become warnings."""

    def __post_init__(self) -> None:
        for name in ("columns", "inputs", "missing", "by"):
            value = getattr(self, name)
            several = [value] if isinstance(value, str | int | float) else value
            setattr(self, name, [] if value is None else [str(each) for each in several])
        if not (self.time is None or self.time is False or isinstance(self.time, str)):
            raise OptionError(f"time must be a column's name, or False, not {self.time!r}.")
        if self.delimiter is not None:
            self.delimiter = _DELIMITER_NAMES.get(self.delimiter, str(self.delimiter))
            if len(self.delimiter) != 1 or self.delimiter in '"\r\n':
                raise OptionError(
                    f"The delimiter must be one character, 'tab' or 'space', "
                    f"not {self.delimiter!r}."
                )
        if self.header is not None and (type(self.header) is not int or self.header < 0):
            raise OptionError(f"header must be a line number, or 0 for none, not {self.header!r}.")
        for name, choices in [
            ("decimal", (".", ",")),
            ("day_first", (True, False)),
            ("empty_rows", ("missing", "skip")),
        ]:
            if (value := getattr(self, name)) not in (None, *choices):
                raise OptionError(
                    f"{name} must be {choices[0]!r} or {choices[1]!r}, not {value!r}."
                )
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except (LookupError, TypeError, ValueError):
                raise OptionError(
                    f"Unknown encoding {self.encoding!r}. Common ones are utf-8, utf-16, cp1252, "
                    "cp1250 and shift-jis."
                ) from None

    def warn(self, source: str) -> None:
        """Turn the doubts into warnings that point at the caller of `read_data`."""
        for doubt in dict.fromkeys(self.doubts):
            warnings.warn(f"{source}: {doubt}", stacklevel=4)


@dataclass(frozen=True)
class Table:
    """Observations and inputs, as floats on one increasing index."""

    data: pd.DataFrame
    inputs: pd.DataFrame


#: By the label of each series, which is None in a file of one.
Tables = dict[str | None, Table]


def flag(name: str, value: str | int) -> str:
    """Spell an option both ways, for a message: ``--header 2 (header=2)``."""
    word = f"'{value}'" if isinstance(value, str) and not value.isalnum() else value
    spelling = {"columns": "column", "inputs": "input"}.get(name, name.replace("_", "-"))
    return f"--{spelling} {word} ({name}={value!r})"


NO_TIME = "--no-time (time=False)"


def shown(text: str) -> str:
    """Quote a cell in a message, shortened if it is long."""
    return repr(text if len(text) <= 50 else text[:47] + "...")


def tidy(name: str) -> str:
    """A name without stray spaces or invisible characters."""
    return " ".join("".join(c if c.isprintable() else " " for c in name).split())


def _folded(name: str) -> str:
    # In an ASCII locale a command's arguments arrive as escaped bytes, and an accent may be
    # stored with its letter or after it.
    with contextlib.suppress(UnicodeError):
        name = name.encode(errors="surrogateescape").decode()
    return unicodedata.normalize("NFC", tidy(name).casefold())


def find(name: str, names: Sequence[str], what: str = "column") -> int:
    """The position of ``name``: an exact match, or else one that ignores case and spaces."""
    matches = [i for i, other in enumerate(names) if other == name] or [
        i for i, other in enumerate(names) if _folded(other) == _folded(name)
    ]
    if not matches:
        raise DataError(f"There is no {what} {name!r}. {suggest(name, names[:200])}")
    if len(matches) > 1:
        places = " and ".join(str(i + 1) for i in matches[:5])
        raise DataError(f"The name {name!r} is that of {what}s {places}. Give each its own name.")
    return matches[0]


def check_size(n_cells: int, n_columns: int = 0) -> None:
    """Refuse a table past the limits."""
    for count, limit, what in [(n_cells, MAX_CELLS, "cells"), (n_columns, MAX_COLUMNS, "columns")]:
        if count > limit:
            raise DataError(
                f"The table has more than {limit:,} {what}, the most that smckit reads. Remove "
                "what is not needed, or load it yourself and pass the arrays to smckit in Python."
            )
