"""Turns whatever holds the data and the inputs into a checked series of steps."""

import dataclasses
import functools
import itertools
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._clock import Clock, clock_of
from smckit._base._errors import DataError
from smckit._base._model import DiscreteTimeModel, Step, when
from smckit._base._protocols import Array
from smckit._base._warnings import warn
from smckit._data import _timeline, _times
from smckit._data._inputs import Inputs, read_inputs
from smckit._data._interpolated import Interpolated
from smckit._data._panel import Panel
from smckit._data._substeps import SubSteps, divide
from smckit._data._tables import in_own_zone, is_labelled, read_table
from smckit._data._timeline import Past, Timeline

__all__ = ["Past", "Series", "bind_series", "future_series", "read_series"]

_CHUNK = 1024  # steps are made this many at a time, so that memory does not grow with the series
_LONG_START = 2.5  # usual gaps
_LONG_GAP = 7  # usual gaps
_LONGEST_HOLIDAY = 11  # days, in a series of trading days


@dataclass(frozen=True, eq=False)
class Series:
    """Checked observations with their times and inputs. Use ``len``, `step` and `steps`.

    Attributes
    ----------
    values : ndarray of shape (T,) or (T, k, 1)
        The observations, NaN where missing.
    times : pandas.Index
    dt, elapsed : ndarray of shape (T,)
    inputs : dict from name to ndarray of shape (T,)
        Interpolated ones are read at the rows' times.
    columns : tuple of str, or None
    clock : Clock or None
        The clock by which the rows were laid out.
    n_substeps : int64 ndarray of shape (T,)
        How many times ``transition`` is called on the way to each row.
    """

    values: Array
    inputs: dict[str, Array]
    columns: tuple[str, ...] | None
    past: Past
    clock: Clock | None
    n_substeps: Array
    timeline: Timeline
    tables: tuple[Interpolated, ...]
    labelled: bool  # whether the rows came with times of their own

    def __len__(self) -> int:
        return len(self.values)

    @property
    def times(self) -> pd.Index:
        """Each row's label."""
        return self.timeline.labels

    @property
    def dt(self) -> Array:
        """Each row's ``step.dt``."""
        return self.timeline.dt

    @property
    def elapsed(self) -> Array:
        """Each row's ``step.elapsed``."""
        return self.timeline.elapsed

    def step(self, row: int) -> Step:
        """The step at a row, counted from 0."""
        return next(self.steps(row, row + 1))

    def steps(self, start: int = 0, stop: int | None = None) -> Iterator[Step]:
        """The steps from row ``start`` up to, and without, row ``stop``."""
        stop = len(self) if stop is None else stop
        previous = self.values[start - 1] if start else self.past.y
        names, labels = list(self.inputs), self.times
        for first in range(start, stop, _CHUNK):
            rows = slice(first, min(first + _CHUNK, stop))
            times = labels[rows].tolist() if stop - first > 1 else [_native(labels[first])]
            inputs = zip(*(column[rows] for column in self.inputs.values()), strict=True)
            for index, time, dt, elapsed, y, row in zip(
                itertools.count(self.past.n_steps + first),
                times,
                self.dt[rows].tolist(),
                self.elapsed[rows].tolist(),
                self.values[rows],
                inputs if names else itertools.repeat(()),
            ):
                named = Inputs(zip(names, row, strict=True)) if names else Inputs()
                yield Step(index, time, dt, y, previous, named, elapsed, self)
                previous = y

    def after(self) -> Past:
        """What rows that follow these need to know of them."""
        times = _times.remember(self.past.times, self.times)
        origin = _timeline.storable(self.timeline.origin)
        return Past(
            self.past.n_steps + len(self), times, self.values[-1].copy(), self.columns, origin
        )

    def substeps(self, start: int = 0, stop: int | None = None) -> SubSteps:
        """Under a clock, the sub-steps that lead to these rows, as arrays."""
        rows = range(start, len(self) if stop is None else stop)
        return divide(
            self.timeline, self.n_substeps, rows, self.inputs, self.tables, self.past.n_steps > 0
        )

    def moves(self, step: Step) -> list[Step]:
        """Under a clock, what ``transition`` sees in each sub-step on the way to ``step``."""
        row = step.index - self.past.n_steps
        first, times, dt, elapsed, inputs = self._block_of(row)
        stop = self._ends[row] - first
        return [
            Step(
                step.index, times[k], dt[k], step.y, step.y_previous, Inputs(inputs[k]), elapsed[k]
            )
            for k in range(stop - self.n_substeps[row], stop)
        ]

    def initial_step(self, step: Step) -> Step:
        """Under a clock, what ``initial`` sees, given the first row's step."""
        start = _native(self.timeline.origin)
        inputs = Inputs(step.inputs)
        for table in self.tables:
            inputs.update({name: value[0] for name, value in table.at(pd.Index([start])).items()})
        return Step(step.index, start, 0.0, step.y, step.y_previous, inputs, 0.0)

    @functools.cached_property
    def _ends(self) -> Array:
        return self.n_substeps.cumsum()

    def _block_of(self, row: int) -> tuple[int, list[Any], list[float], list[float], list[Inputs]]:
        """The sub-steps of the rows around this one. The latest block is kept."""
        number = self._ends[row] // _CHUNK
        kept = vars(self).get("_block")
        if kept is None or kept[0] != number:
            start, stop = self._ends.searchsorted([number * _CHUNK, (number + 1) * _CHUNK])
            parts = self.substeps(int(start), int(stop))
            inputs = [
                Inputs({name: column[k] for name, column in parts.inputs.items()})
                for k in range(len(parts))
            ]
            first = self._ends[start] - self.n_substeps[start]
            block = first, parts.time.tolist(), parts.dt.tolist(), parts.elapsed.tolist(), inputs
            kept = vars(self)["_block"] = number, block
        return kept[1]

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}


def _native(label: Any) -> Any:
    return label.item() if isinstance(label, np.generic) else label


def read_series(
    data: Any, inputs: Any = None, past: Past | None = None, *, model: object = None
) -> Series:
    """Check and copy observations and inputs.

    Parameters
    ----------
    data, inputs
        As for `smckit.filter`.
    past
        What `Series.after` gave for the rows before these, in an online filter.
    model : Model, optional
        The model that will see the rows. Its `Clock`, if it has one, sets their times.
    """
    if isinstance(data, Panel):
        raise DataError(
            "A live Filter follows one series. Keep one Filter for each series of the Panel, or "
            "use smckit.filter."
        )
    if isinstance(data, Mapping) and not isinstance(data, xr.Dataset):
        raise DataError("The data cannot be a dict. Pass a pandas DataFrame.")
    online, past = past is not None, past or Past()
    values, index, columns = read_table(data, "data")
    values = values.astype(np.float64, copy=False)
    if values.size == 0:
        raise DataError("The data are empty. Pass at least one row.")
    if values.ndim == 0 and not online:
        raise DataError("The data are a single value. Pass a list, an array or a pandas object.")
    width = len(past.y) if np.ndim(past.y) else 1
    if values.ndim == 0 or (values.shape == (width,) and width > 1 and index is None):
        values = values.reshape(1, -1)
    values = values.reshape(len(values), -1, 1)
    if past.n_steps:
        _check_columns(values.shape[1], columns, width, past.columns)
        columns = past.columns
    elif values.shape[1] > 1:
        past = dataclasses.replace(past, y=np.full(values.shape[1:], np.nan))
    values = values.ravel() if values.shape[1] == 1 else values
    values.flags.writeable = False
    if (clock := clock_of(model)) is not None:  # whose start is a local time
        index = in_own_zone(index, data)
    ordinary, tables, index = read_inputs(inputs, len(values), index)
    index = index if is_labelled(index) else None
    series = _assemble(values, columns, index, ordinary, tables, past, clock)
    _warn_of_gaps(series, model)
    return series


def future_series(
    n_steps: int, inputs: Any, past: Past, *, times: pd.Index | None = None, model: object = None
) -> Series:
    """Steps with no observations, at ``times``, or the inputs' times, or those that come next."""
    clock = clock_of(model)
    ordinary, tables, index = read_inputs(inputs, n_steps, times)
    if index is None:
        index = _timeline.extrapolate(n_steps, past, clock)
    values = np.full((n_steps, *np.shape(past.y)), np.nan)
    return _assemble(values, past.columns, index, ordinary, tables, past, clock)


def bind_series(series: Series, model: object) -> Series:
    """The same rows, laid out by this model's clock. It costs nothing if they already are."""
    clock = clock_of(model)
    if clock == series.clock:
        return series
    index = series.times if series.labelled else None
    return _assemble(
        series.values, series.columns, index, series.inputs, series.tables, series.past, clock
    )


def _assemble(
    values: Array,
    columns: tuple[str, ...] | None,
    index: pd.Index | None,
    inputs: dict[str, Array],
    tables: tuple[Interpolated, ...],
    past: Past,
    clock: Clock | None,
) -> Series:
    if _timeline.are_later_row_numbers(index, past, clock):
        index = None
    timeline = _timeline.lay_out(index, len(values), past, clock)
    if clock is None:
        counts = np.ones(len(values), np.int64)
        counts[0] = past.n_steps > 0
    else:
        counts = _timeline.count_substeps(timeline, clock)
    for table in tables:
        if timeline.measured is None:
            raise DataError(
                "Interpolated inputs are read at the rows' times, which must be numbers or dates, "
                f"not names such as {timeline.labels[0]!r}."
            )
        if clock is not None:
            table.at(pd.Index([timeline.before]))  # so that a short table is refused at once
        inputs = inputs | table.at(timeline.measured)
    return Series(values, inputs, columns, past, clock, counts, timeline, tables, index is not None)


def _check_columns(width: int, names: Any, past_width: int, past_names: Any) -> None:
    if width != past_width:
        raise DataError(f"These rows have {width} column(s); earlier ones had {past_width}.")
    if width > 1 and names and past_names and names != past_names:
        raise DataError(f"These rows have the columns {names}; earlier ones had {past_names}.")


def _warn_of_gaps(series: Series, model: object) -> None:
    """Warn of a span of time that the model will treat otherwise than its user may think."""
    if series.clock is not None and series.clock.accumulators and series.past.n_steps < 2:
        _warn_of_long_start(series, series.clock)
    elif series.clock is None and series.labelled and isinstance(model, DiscreteTimeModel):
        _warn_of_long_gap(series)


def _warn_of_long_start(series: Series, clock: Clock) -> None:
    gaps = _timeline.recent_gaps(series.timeline, series.past.times)
    first = series.past.y if series.past.n_steps else series.values[0]
    lead = series.elapsed[0] - (series.dt[0] if series.past.n_steps else 0.0)
    if (
        clock.starts_with_data
        and series.past.n_steps
        and gaps.size
        and not np.isclose(gaps[0], lead)
    ):
        warn(
            f"The first update had one row, so the model was started {lead:g} before it, but the "
            f"next row comes {gaps[0]:g} later. Give the model a start, or begin with two rows."
        )
    elif (
        gaps.size and lead > _LONG_START * (usual := np.median(gaps)) and not np.isnan(first).all()
    ):
        warn(
            f"The first row lies {lead:g} after the Clock's start, and the usual gap between rows "
            f"is {usual:g}. Its accumulator {clock.accumulators[0]!r} covers all that time. If the "
            "first observation covers one usual gap, put a missing row (NaN) that long before it."
        )


def _warn_of_long_gap(series: Series) -> None:
    row = int(series.dt.argmax())
    gap, measured = series.dt[row], series.timeline.measured
    if measured is None or gap <= 1.01 * _timeline.latest_gap(series.past.times):
        return  # a live filter has seen such a gap already
    if not (gaps := _timeline.recent_gaps(series.timeline, series.past.times)).size:
        return
    usual = np.quantile(gaps, 0.5, method="lower")
    holiday = measured.dtype.kind == "M" and round(usual) == 1 and gap <= _LONGEST_HOLIDAY
    if gap > _LONG_GAP * usual and not holiday:
        warn(
            f"The row at {when(series.times[row])} follows a gap of {gap:g}, where the usual one "
            f"is {usual:g}, but this model moves one step a row, however long the gap. Add missing "
            "rows (NaN) for the times between, as pandas' asfreq does, or write a model that uses "
            "step.dt."
        )
