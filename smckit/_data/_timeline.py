"""Where rows lie in time: their labels, the gaps between them, and a clock's sub-steps."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from smckit._base._clock import Clock
from smckit._base._errors import DataError, ModelError
from smckit._base._model import when
from smckit._base._protocols import Array
from smckit._data import _times

MAX_SUBSTEPS = 500_000  # from one row to the next
_TOLERANCE = 1e-6  # so that a week is seven days, in years too


@dataclass(frozen=True)
class Past:
    """What the rows of a later update need to know of the rows so far.

    ``origin`` is the time from which ``elapsed`` counts: a number, or a date as ISO text.
    """

    n_steps: int = 0
    times: tuple[Any, ...] = ()
    y: Any = math.nan
    columns: tuple[str, ...] | None = None
    origin: Any = None


@dataclass(frozen=True, eq=False)
class Timeline:
    """The times of T rows.

    Attributes
    ----------
    labels : pandas.Index
        As a result shows them.
    measured : pandas.Index or None
        The numbers, dates or durations that they stand for. None if they are only names.
    dt, elapsed : ndarray of shape (T,)
    origin
        The time from which ``elapsed`` counts.
    before
        The time from which the first of these rows is approached.
    """

    labels: pd.Index
    measured: pd.Index | None
    dt: Array
    elapsed: Array
    origin: Any
    before: Any


def lay_out(index: pd.Index | None, n_rows: int, past: Past, clock: Clock | None) -> Timeline:
    """The times of rows that follow ``past``. ``index`` is None if they have none of their own."""
    labels = count_on(n_rows, past, clock) if index is None else _times.normalise(index)
    if index is None and clock is None:
        dt = np.ones(n_rows)
        dt[0] = bool(past.times)
    else:
        dt = _times.gaps(labels, past.times, ties=clock is not None and clock.ties)
    measured = _times.measured(labels, past.times)
    if measured is None:
        if clock is not None:
            raise DataError(
                f"A model with a Clock needs times that are numbers or dates, but these rows have "
                f"names such as {labels[0]!r}. Give the data an index of times."
            )
        return Timeline(labels, None, dt, past.n_steps + np.arange(float(n_rows)), None, None)
    if clock is not None and not clock.starts_with_data:
        origin = _start_like(clock.start, measured)
    elif clock is not None and clock.start is not None and not past.n_steps:
        origin = _one_gap_before(measured)
    else:
        origin = _origin(past, measured, dt[0])
    if measured.dtype.kind in "if":  # several times quicker, which a live filter notices
        elapsed = (measured.to_numpy() - origin).astype(np.float64)
    else:
        elapsed = _times.elapsed(measured, origin)
    if clock is None:
        return Timeline(labels, measured, dt, elapsed, origin, None)
    if not past.n_steps:
        dt[0] = elapsed[0]
        _check_start(clock, dt[0], labels[0])
        before = origin
    elif labels.dtype == object:  # a string's meaning may depend on those around it
        before = _times.shifted(measured[0], [-dt[0]])[0]
    else:
        before = _in_zone_of(past.times[-1], measured)
    return Timeline(labels, measured, dt, elapsed, origin, before)


def count_on(n_rows: int, past: Past, clock: Clock | None) -> pd.Index:
    """Labels for rows that came with none: one apart, after the start or the latest row."""
    if clock is None or clock.start is None:
        return _times.count_on(past.times, n_rows)
    counted = _counted_from_start(n_rows, past, clock)
    return _times.count_on(past.times, n_rows) if counted is None else counted


def are_later_row_numbers(index: pd.Index | None, past: Past, clock: Clock | None) -> bool:
    """Whether this is a later slice of pandas' default index, whose earlier rows were counted."""
    return (
        clock is not None
        and clock.start is not None
        and isinstance(index, pd.RangeIndex)
        and (index.start, index.step) == (past.n_steps, 1)
        and _counted_from_start(0, past, clock) is not None
    )


def _counted_from_start(n_rows: int, past: Past, clock: Clock) -> pd.Index | None:
    """The next of start + 1, start + 2, ...; or None if earlier rows had times of their own."""
    origin = 0 if clock.starts_with_data else _times.as_time(clock.start)
    numbers = np.arange(past.n_steps, past.n_steps + n_rows + 1)
    counted = _times.shifted(origin, numbers)
    return None if past.times and past.times[-1] != counted[0] else counted[1:]


def extrapolate(n_rows: int, past: Past, clock: Clock | None) -> pd.Index:
    """Labels for future rows, which continue the past ones."""
    return _times.extrapolate(past.times, n_rows) if past.times else count_on(n_rows, past, clock)


def count_substeps(timeline: Timeline, clock: Clock) -> Array:
    """How many times the model moves on its way to each row."""
    dt = timeline.dt
    if clock.max_dt is None:
        return (dt > 0).astype(np.int64)
    measured: Any = timeline.measured
    rounding = 2 * np.spacing(abs(measured.to_numpy())) if measured.dtype.kind == "f" else 0.0
    with np.errstate(over="ignore"):
        ratio = (dt - rounding) / clock.max_dt
    if ratio.max() > MAX_SUBSTEPS:
        row = int(ratio.argmax())
        raise ModelError(
            f"Reaching the row at {when(timeline.labels[row])} would take {ratio[row]:.3g} "
            f"sub-steps: it lies {dt[row]:g} after the time before it, and the Clock's max_dt is "
            f"{clock.max_dt:g}. At most {MAX_SUBSTEPS:,} are allowed. Check that max_dt and start "
            "are in the unit of the data's times, which for dates is days."
        )
    counts = np.ceil(ratio - np.minimum(_TOLERANCE * ratio, 0.01))
    return np.maximum(counts, dt > 0).astype(np.int64)


def latest_gap(recent: Sequence[Any]) -> float:
    """The gap before the latest row, or 0 if that is not quickly known."""
    if len(recent) < 2 or isinstance(recent[-1], str):
        return 0.0
    gap = recent[-1] - recent[-2]
    return gap.total_seconds() / 86_400 if hasattr(gap, "total_seconds") else gap


def recent_gaps(timeline: Timeline, recent: Sequence[Any]) -> Array:
    """The gaps between the recent rows and between these, but for ties."""
    known = _times.measured(pd.Index(recent)) if len(recent) > 1 else None
    earlier = np.empty(0) if known is None else np.diff(_times.elapsed(known, known[0]))
    gaps = np.concatenate([earlier, timeline.dt[0 if recent else 1 :]])
    return gaps[gaps > 0]


def storable(time: Any) -> Any:
    """A time in a form that a checkpoint can hold."""
    if isinstance(time, np.generic):
        return time.item()
    return time.isoformat() if hasattr(time, "isoformat") else time


def _origin(past: Past, measured: pd.Index, lead: float) -> Any:
    """The time of the very first row."""
    kind = measured.dtype.kind
    if not past.n_steps:
        return measured[0]
    if past.origin is None or isinstance(past.origin, str) != (kind in "Mm"):
        # An older checkpoint did not keep it. This is right for evenly spaced rows.
        return _times.shifted(measured[0], [-lead * past.n_steps])[0]
    if kind == "m":
        return pd.Timedelta(past.origin)
    return _in_zone_of(pd.Timestamp(past.origin), measured) if kind == "M" else past.origin


def _in_zone_of(time: Any, measured: pd.Index) -> Any:
    zone = getattr(measured, "tz", None)
    return time if zone is None else time.tz_convert(zone)


def _one_gap_before(measured: pd.Index) -> Any:
    """As far before the first time as the next is after it, or else by one unit."""
    first, later = measured[:1].tolist()[0], measured[measured > measured[0]][:1].tolist()
    return first - (later[0] - first) if later else _times.shifted(first, [-1]).tolist()[0]


def _start_like(start: Any, measured: pd.Index) -> Any:
    try:
        return _times.as_time(start, measured)
    except DataError:
        example = _one_gap_before(measured)
        spelled = repr(when(example)) if measured.dtype.kind == "M" else repr(example)
        raise DataError(
            f"The Clock's start is {start!r}, but the first row is at {when(measured[0])}. Give a "
            f"start of the same kind as the rows' times, such as start={spelled}."
        ) from None


def _check_start(clock: Clock, lead: float, first: Any) -> None:
    if lead < 0:
        raise DataError(
            f"The Clock's start, {when(clock.start)}, is after the first row, at {when(first)}. "
            "Move the start back, or leave out the earlier rows."
        )
    if clock.accumulators and lead == 0:
        kind = ModelError if clock.start is None else DataError
        raise kind(
            f"The accumulator {clock.accumulators[0]!r} has no time in which to count before the "
            f"first row, at {when(first)}. Give the Clock a start before that, usually by one gap "
            "between rows."
        )
