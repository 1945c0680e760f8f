"""The moves that a model with a clock makes between rows. Both engines take them from here."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from smckit._base._protocols import Array
from smckit._data import _times
from smckit._data._interpolated import Interpolated
from smckit._data._timeline import Timeline

_MICROSECONDS = 86_400e6  # in a day


@dataclass(frozen=True, eq=False)
class SubSteps:
    """The m sub-steps that lead to some rows, in order.

    Attributes
    ----------
    row : int64 ndarray of shape (m,)
        The row of the series that each approaches, whose ``index``, ``y`` and ``y_previous``
        it has.
    time : pandas.Index
        Where each begins. The same as a number is ``elapsed``.
    elapsed, dt : ndarray of shape (m,)
    inputs : dict from name to ndarray of shape (m,)
    restart : boolean ndarray of shape (m,)
        Whether it is the first to leave a row, so that accumulators are zeroed before it.
    """

    row: Array
    time: pd.Index
    elapsed: Array
    dt: Array
    inputs: dict[str, Array]
    restart: Array

    def __len__(self) -> int:
        return len(self.row)


def divide(
    timeline: Timeline,
    counts: Array,
    rows: range,
    inputs: dict[str, Array],
    tables: tuple[Interpolated, ...],
    follows_a_row: bool,
) -> SubSteps:
    """Cut the way to each of ``rows`` into its count of equal parts.

    No value depends on which other rows are divided in the same call.
    """
    here = slice(rows.start, rows.stop)
    counts = counts[here]
    local = np.repeat(np.arange(len(counts)), counts)
    position = np.arange(len(local)) - (counts.cumsum() - counts)[local]
    row, count = local + rows.start, counts[local]
    offset = position * timeline.dt[row] / count
    origins, elapsed = _departures(timeline, rows)
    time = _shifted(origins[local], offset)
    named = {name: column[row] for name, column in inputs.items()}
    for table in tables if len(row) else ():
        named |= table.at(time)
    restart = (position == 0) & ((row > 0) | follows_a_row)
    return SubSteps(row, time, elapsed[local] + offset, timeline.dt[row] / count, named, restart)


def _departures(timeline: Timeline, rows: range) -> tuple[pd.Index, Array]:
    """The time just before each row, as a label and as the time elapsed."""
    measured: pd.Index = timeline.measured
    if rows.start:
        earlier = slice(rows.start - 1, rows.stop - 1)
        return measured[earlier], timeline.elapsed[earlier]
    times = pd.Index([timeline.before])
    if rows.stop > 1:
        times = times.append(measured[: rows.stop - 1])
    return times, _times.elapsed(times, timeline.origin)


def _shifted(times: pd.Index, offset: Array) -> pd.Index:
    if times.dtype.kind not in "Mm":
        return pd.Index(times.to_numpy(np.float64) + offset)
    return times + pd.TimedeltaIndex(np.rint(offset * _MICROSECONDS).astype("m8[us]"))
