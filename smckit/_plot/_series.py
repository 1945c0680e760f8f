"""Estimates over time, with their bands, the data and the diagnostics."""

from __future__ import annotations

from statistics import NormalDist
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smckit._base._errors import OptionError
from smckit._base._protocols import Array
from smckit._plot import _marks
from smckit._plot._marks import BLUE, GREEN, GREY, ORANGE, is_angle
from smckit._plot._panels import choose, place_data, require_one_run, stacked_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_Z = 1.96
_THIN = 0.04  # of a panel's height: a Monte Carlo band narrower than this is also magnified
_STRIP = 0.16  # of a panel's height, for that

Level = tuple[float, float] | None  # the probabilities at a band's edges; None is ±1.96 sd


def draw_series(
    area: FigureBase, result: xr.Dataset, wanted: Any, data: bool | str, forecast: xr.Dataset | None
) -> float:
    """A panel for each quantity, one for data that fit none, one for the ESS. Gives the height."""
    centre = _centre(result)
    names = choose(wanted, [str(name) for name in centre["quantity"].values])
    homes = place_data(result.get("observation"), centre.sel(quantity=names), data)
    foreseen = [] if forecast is None else list(_centre(forecast)["quantity"].values)
    heights = [2.6] * len(names) + [1.6] * (None in homes) + [0.9] * ("ess" in result)
    panels = stacked_axes(area, heights)
    x = _marks.time_axis(panels[-1], result, *([] if forecast is None else [forecast]))
    past, future = x[: result.sizes["time"]], x[result.sizes["time"] :]
    level = _shared_level(result, forecast)

    for axes, name in zip(panels, [*names, *[None] * (None in homes)], strict=False):
        one, columns = None if name is None else _one(result, name), homes.get(name, [])
        for k, column in enumerate(columns):
            label = f"data: {column['column'].item()}" if "column" in column.coords else "data"
            y = _marks.wrap(column.values) if one is not None and is_angle(one) else column.values
            colour = GREY if len(columns) == 1 else f"C{(k + 2) % 10}"
            _marks.points(axes, past, y, color=colour, label=label if k < 6 else None)
        axes.set_ylabel(name or "data")
        if one is not None:
            _draw_estimate(axes, past, one, level)
        for shown in foreseen:
            if shown == name or (name is None and shown in map(_forecast_name, columns)):
                _draw_estimate(axes, future, _one(forecast, shown), level, ahead=True)
        if one is not None:
            _magnify_errors(axes, past, one)
    if "ess" in result:
        _marks.line(panels[-1], past, result["ess"].values, color=GREY, lw=0.8)
        panels[-1].set(ylabel="ESS", ylim=(0, None))
    for dim in result.dims:  # a method that cuts the series into parts gives their first times
        if f"{dim}_start" in result and result[f"{dim}_start"].dims == (dim,):
            starts = np.isin(result["time"].values, result[f"{dim}_start"].dropna(dim).values)
            _draw_borders(panels, past, starts, f"{dim} border")
    return sum(heights)


def _centre(result: Any) -> xr.DataArray:
    """The variable that is drawn as a line."""
    for name in ("estimate", "state"):
        if isinstance(result, xr.Dataset) and name in result and "time" in result[name].dims:
            require_one_run(result[name], "time", "quantity")
            return result[name] if result[name].ndim == 2 else result[name].expand_dims("quantity")
    raise OptionError(
        "plot needs the Dataset from filter, smooth, forecast, simulate, trajectories, diagnose, "
        "fit, maximize or profile."
    )


def _one(result: Any, name: str) -> xr.Dataset:
    return result.sel(quantity=name) if "quantity" in result.dims else result


def _forecast_name(column: xr.DataArray) -> str:
    return f"observation_{column['column'].item()}" if "column" in column.coords else "observation"


def _probabilities(result: xr.Dataset | None) -> set[float]:
    if result is None or "quantiles" not in result or result.sizes.get("probability", 0) < 2:
        return set()
    return set(result["probability"].values.tolist())


def _shared_level(result: xr.Dataset, forecast: xr.Dataset | None) -> Level:
    """The outermost quantiles that both have; or else one's, which the other meets with its sd."""
    own, ahead = _probabilities(result), _probabilities(forecast)
    if forecast is not None and len(own & ahead) < 2:
        own, ahead = own - {0.0, 1.0}, ahead - {0.0, 1.0}
    for probabilities in (own & ahead, own, ahead):
        low, high = min(probabilities, default=1.0), max(probabilities, default=0.0)
        if low < 0.5 < high or (low < high and forecast is None):
            return low, high
    return None


def _draw_estimate(
    axes: Axes, x: Array, one: xr.Dataset, level: Level, *, ahead: bool = False
) -> None:
    colour, name = GREEN if ahead else BLUE, "estimate" if "estimate" in one else "state"
    centre, angle = one[name].values, is_angle(one)
    around, law = centre if angle else None, "forecast" if ahead else "posterior"
    style = {"color": colour, "lw": 0.8, "zorder": 3, "label": "forecast" if ahead else name}
    _marks.line(axes, x, centre, angle=angle, **style)
    if "sd" in one:
        span = f"±{_Z} sd" if level is None else f"{100 * level[0]:.4g}–{100 * level[1]:.4g}%"
        if level is not None and set(level) <= _probabilities(one):
            low, high = (one["quantiles"].sel(probability=p).values for p in level)
        else:
            scores = (-_Z, _Z) if level is None else map(NormalDist().inv_cdf, level)
            low, high = (centre + z * one["sd"].values for z in scores)
            span += "" if level is None else " if normal"
        label = f"{law}, {span}"
        _marks.band(axes, x, low, high, around=around, color=colour, alpha=0.17, label=label)
    if "mcse" in one and (spread := _Z * one["mcse"].values).any():
        style = {"color": ORANGE, "zorder": 2, "label": f"Monte Carlo, ±{_Z} mcse"}
        _marks.band(axes, x, centre - spread, centre + spread, around=around, **style)
    if "reliable" in one:
        _marks.doubts(axes, x[~one["reliable"].values.astype(bool)], "unreliable mcse")
    if angle:
        _marks.angle_axis(axes)


def _magnify_errors(axes: Axes, x: Array, one: xr.Dataset) -> None:
    """Where the Monte Carlo band hides behind the line, draw it again, about zero, in a strip."""
    spread = _Z * one["mcse"].values if "mcse" in one else np.zeros(1)
    sizes, (low, high) = spread[np.isfinite(spread) & (spread > 0)], axes.get_ylim()
    if not sizes.size or 2 * np.median(sizes) > _THIN * (high - low):
        return
    ticks = [tick for tick in axes.get_yticks() if low <= tick <= high]
    if is_angle(one):  # what wraps must not run on into the strip
        axes.axhspan(low - (high - low), low, color=axes.get_facecolor(), lw=0, zorder=4)
    else:
        axes.set_yticks(ticks)
    axes.set_ylim(low - (high - low) * (_STRIP + 0.06) / (0.94 - _STRIP), high)
    strip = axes.inset_axes((0, 0.05, 1, _STRIP), sharex=axes, facecolor="none")
    _marks.band(strip, x, -spread, spread, color=ORANGE)
    top = min(sizes.max(), 4 * np.median(sizes))
    strip.set_ylim(-top, top)
    strip.set_yticks([0], [f"magnified,\nmedian ±{np.median(sizes):.2g}"], fontsize="x-small")
    strip.tick_params(left=False, labelleft=False, labelright=True, bottom=False, labelbottom=False)
    strip.spines[:].set_visible(False)


def _draw_borders(panels: list[Axes], x: Array, is_start: Array, label: str) -> None:
    last = np.flatnonzero(is_start[1:])
    borders = x[last] + (x[last + 1] - x[last]) / 2
    # Many borders would hide the estimate, so they shrink to ticks along the top.
    bottom = 0 if len(borders) <= 30 else 0.96
    for axes in panels if len(borders) else []:
        along = axes.get_xaxis_transform()
        axes.vlines(
            borders, bottom, 1, color="#aaaaaa", lw=0.6, zorder=0, transform=along, label=label
        )
