"""From a command's flags to the data, inputs and times that the library takes."""

import dataclasses
import itertools
import sys
from argparse import Namespace
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

import smckit
from smckit._base._clock import clock_of
from smckit._base._errors import DataError, OptionError
from smckit._cli import _report
from smckit._data import _times
from smckit._reader import read_tables
from smckit._reader._request import MAX_CELLS, Request, Table, Tables

# The flags that describe how the user's files are spelled, and so serve a table of inputs too.
_SPELLING = ("missing", "decimal", "encoding", "day_first")


@dataclass(frozen=True)
class Reading:
    """FILE's series by label, each one's interpolated inputs, and a line on how they were read."""

    tables: Tables
    interpolated: dict[str | None, list[Any]]
    about: str

    @property
    def first(self) -> pd.DataFrame:
        """The observations of the first series, whose names all share."""
        return next(iter(self.tables.values())).data

    def inputs(self, label: str | None, own: pd.DataFrame | None = None) -> Any:
        """One series' inputs: its ``own`` columns of FILE, and the tables."""
        own = self.tables[label].inputs if own is None else own
        parts = [own] * bool(len(own.columns)) + self.interpolated[label]
        return parts if len(parts) > 1 else next(iter(parts), None)

    def arguments(self) -> dict[str, Any]:
        """``data`` and ``inputs``."""
        if None in self.tables:
            return {"data": self.first, "inputs": self.inputs(None)}
        inputs = {label: self.inputs(label) for label in self.tables}
        given = inputs if next(iter(inputs.values())) is not None else None
        return {"data": smckit.Panel({k: table.data for k, table in self.tables.items()}, given)}


def read(args: Namespace, model: Any, **changes: Any) -> Reading:
    """Read FILE and the tables of inputs."""
    clock = clock_of(model)
    given: dict[str, Any] = (
        {"by": [], "ties": clock is not None and clock.ties} | vars(args) | changes
    )
    request = Request(**{f.name: given[f.name] for f in dataclasses.fields(Request) if f.init})
    tables = _tables(args.file, request)
    interpolated, names = read_interpolated(args, list(tables))
    return Reading(tables, interpolated, _report.describe_data(tables, names, request.notes))


def _tables(name: str, request: Request) -> Tables:
    if name == "-" and (sys.stdin is None or sys.stdin.isatty()):
        raise DataError("Nothing is piped to standard input. Pipe a table in, or name a file.")
    return read_tables(name, request)


def read_interpolated(
    args: Namespace, labels: list[str | None]
) -> tuple[dict[str | None, list[Any]], list[str]]:
    """Each series' ``--input-table``s, and the inputs' names. A table may have FILE's ``--by``."""
    found: dict[str | None, list[Any]] = {label: [] for label in labels}
    names: list[str] = []
    for name in args.input_tables:
        spelling: dict[str, Any] = {option: getattr(args, option) for option in _SPELLING}
        try:
            tables = _tables(name, Request(by=vars(args).get("by", []), **spelling))
        except DataError as error:
            if "There is no column" not in str(error):
                raise
            tables = _tables(name, Request(**spelling))
        for label in labels:
            if (table := tables.get(label, tables.get(None))) is None:
                raise DataError(f"{name} has no inputs for the series {label!r}.")
            if table.data.index.name is None:
                raise DataError(f"{name} needs a column of times, named like one: t, day or date.")
            # Each column is read between its own values, so that an empty cell is no gap.
            columns = [table.data[[key]].dropna() for key in table.data]
            found[label] += [smckit.interpolated(each, args.interpolation) for each in columns]
        names += list(next(iter(tables.values())).data)
    return found, names


def split_off_future(table: Table, n_steps: int) -> tuple[Table, pd.DataFrame]:
    """The rows to filter, and FILE's inputs for the steps to forecast."""
    if table.inputs.columns.empty:
        return table, table.inputs
    if table.data.iloc[-n_steps:].notna().to_numpy().any():
        raise DataError(
            f"A forecast needs the future inputs. End the file with {n_steps} row(s) that hold "
            "the inputs and leave the observations empty."
        )
    past = Table(table.data.iloc[:-n_steps], table.inputs.iloc[:-n_steps])
    return past, table.inputs.iloc[-n_steps:]


def parse_series(text: str) -> pd.Index:
    """Numbers or dates from a list such as ``1,2,5`` or ``7,14,...,70``."""
    words = [word.strip() for word in text.split(",")]
    dots = len(words) > 3 and words[-2] in ("...", "…")
    labels = pd.Index(words[:-2] + words[-1:] if dots else words, dtype=object)
    if (times := _times.measured(labels)) is None:
        raise OptionError(f"Write numbers or dates as in 1,2,5 or 7,14,...,70, not {text!r:.80}.")
    if dots:
        *given, last = times.tolist()
        since = _times.elapsed(times[-2:], given[-2])  # the step, and the span
        if not 0 < since[0] <= since[1] < since[0] * MAX_CELLS:
            raise OptionError(
                f"The list {text!r:.80} must increase, in at most {MAX_CELLS:,} steps."
            )
        # Months differ in length, so a few more are made than are kept.
        ahead = _times.extrapolate(given, int(1.2 * since[1] / since[0]) + 1)
        if ahead.dtype.kind == "f":
            ahead = pd.Index([float(f"{time:.14g}") for time in ahead])
        times = pd.Index([*given, *itertools.takewhile(lambda time: time <= last, ahead)])
    whole = times.dtype.kind == "f" and (np.abs(times) < 2**53).all() and not np.any(times % 1)
    return times.astype(np.int64) if whole else times
