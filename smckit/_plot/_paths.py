"""Many paths at once: trajectories, and the replicates of a simulation."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smckit._base._protocols import Array
from smckit._plot import _marks
from smckit._plot._marks import BLUE, GREEN
from smckit._plot._panels import choose, columns_of, require_one_run, stacked_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_SHOWN = 12  # paths drawn one by one
_LEAST_FOR_BAND = 20


def draw_paths(area: FigureBase, result: xr.Dataset, dim: str, wanted: Any, data: Any) -> float:
    """A panel for each state and observed column, with paths along ``dim``. Gives the height."""
    states = result["state"]
    states = states if "quantity" in states.dims else states.expand_dims("quantity")
    require_one_run(states, dim, "time", "quantity")
    names = choose(wanted, [str(name) for name in states["quantity"].values])
    simulated = columns_of(result["observation"]) if data and "observation" in result else []
    observed = columns_of(result["observed"]) if "observed" in result else []
    home = choose(data, names)[0] if isinstance(data, str) else None
    rows = [(name, states.sel(quantity=name)) for name in names]
    rows += [(_column_name(column), column) for column in simulated[:8]]
    panels = stacked_axes(area, [1.0] * len(rows))
    x = _marks.time_axis(panels[-1], result)
    n_past = len(x) - (int(result["is_future"].sum()) if "is_future" in result.coords else 0)
    for k, (axes, (name, variable)) in enumerate(zip(panels, rows, strict=True)):
        paths, angle = variable.transpose(dim, "time").values, _marks.is_angle(variable)
        if n_past:
            _draw_ensemble(axes, x[:n_past], paths[:, :n_past], angle, BLUE, "")
        if n_past < len(x):
            joint = max(n_past - 1, 0)
            _draw_ensemble(axes, x[joint:], paths[:, joint:], angle, GREEN, "forecast, ")
        own = observed[k - len(names) :][:1] if k >= len(names) else observed * (name == home)
        for column in own:
            _marks.points(axes, x, column.values, color="black", zorder=4, label="data")
        axes.set_ylabel(name)
    return 2.0 * len(rows)


def _column_name(column: xr.DataArray) -> str:
    return f"observation: {column['column'].item()}" if "column" in column.coords else "observation"


def _draw_ensemble(axes: Axes, x: Array, paths: Array, angle: bool, colour: str, part: str) -> None:
    summarised = len(paths) >= _LEAST_FOR_BAND
    shown = np.linspace(0, len(paths) - 1, _SHOWN).astype(int) if summarised else range(len(paths))
    for k in shown:
        label = "paths" if not k and not part else None
        alpha = 0.25 if summarised else 0.6
        _marks.line(axes, x, paths[k], angle=angle, color=colour, lw=0.5, alpha=alpha, label=label)
    if summarised:
        if angle:
            direction = np.angle(np.exp(1j * paths).mean(axis=0))
            paths = direction + _marks.wrap(paths - direction)
        low, median, high = np.quantile(paths, [0.025, 0.5, 0.975], axis=0)
        _marks.line(axes, x, median, angle=angle, color=colour, lw=1.3, label=f"{part}median")
        style = {"color": colour, "alpha": 0.15, "label": f"{part}2.5–97.5%"}
        _marks.band(axes, x, low, high, around=median if angle else None, **style)
    if angle:
        _marks.angle_axis(axes)
