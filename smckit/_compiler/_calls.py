"""The calls that the NumPy engine would make to one method, on the way through some rows."""

import dataclasses
import functools
from typing import Any

import numpy as np

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._data._inputs import Inputs
from smckit._data._series import Series
from smckit._data._substeps import SubSteps


@dataclasses.dataclass(frozen=True)
class Calls:
    """Calls to ``method``, in order, each at one of ``rows``. Under a clock, rows may repeat.

    Attributes
    ----------
    scores : bool
        Whether the density of the law is wanted, and not a draw.
    substeps : SubSteps or None
    accumulators : tuple of int
        The components that are zeroed before a sub-step that leaves a row.
    """

    method: str
    series: Series
    rows: Array
    scores: bool = False
    substeps: SubSteps | None = None
    accumulators: tuple[int, ...] = ()

    def step(self, call: int) -> Step:
        """The real step of one call."""
        step = self.series.step(row := int(self.rows[call]))
        if self.substeps is not None:
            return self.series.moves(step)[call - np.searchsorted(self.rows, row)]
        if self.method == "initial" and self.series.clock is not None and not step.index:
            return self.series.initial_step(step)
        return step

    def restarts(self, calls: Any) -> Any:
        """Whether the accumulators are zeroed before these calls."""
        return self.substeps is not None and self.substeps.restart[calls]

    def values(self, name: str, calls: Array) -> Any:
        """An attribute of the step, or ``restart``, at each of these calls."""
        series, rows = self.series, self.rows[calls]
        if name == "index":
            return rows + series.past.n_steps
        if name == "restart":
            return self.restarts(calls)
        if name in ("y", "y_previous"):
            values = series.values[rows - (name != "y")]
            if name != "y":
                values[rows == 0] = series.past.y
            return values
        if self.substeps is None:
            times, dt, elapsed, inputs = series.times, series.dt, series.elapsed, series.inputs
        else:
            parts, rows = self.substeps, calls
            times, dt, elapsed, inputs = parts.time, parts.dt, parts.elapsed, parts.inputs
        if name == "inputs":
            return Inputs({key: column[rows] for key, column in inputs.items()})
        if name == "time":
            plain = times.dtype in (np.int64, np.float64)
            return times.to_numpy()[rows] if plain else times[rows].tolist()
        return (dt if name == "dt" else elapsed)[rows]

    @functools.cached_property
    def observed(self) -> Array:
        """For each call, which columns of its row are not missing."""
        return ~np.isnan(self.series.values[self.rows].reshape(self.rows.size, -1))
