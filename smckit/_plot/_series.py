"""Estimates over time, with their bands, the data and the diagnostics."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smckit._base._errors import OptionError
from smckit._plot._panels import choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MAX_POINTS = 4000  # Longer series are drawn as their envelope, which looks the same.
_Z = 1.96
_BLUE, _ORANGE, _GREEN, _RED, _GREY = "#0b5394", "#f0a030", "#14866d", "#c00000", "#555555"


def draw_series(
    figure: Figure, result: xr.Dataset, wanted: Any, data: bool | str, forecast: xr.Dataset | None
) -> None:
    """A panel for each quantity, then one for data that fit none, then one for the ESS."""
    centre = _centre(result)
    names = choose(wanted, [str(name) for name in centre["quantity"].values])
    homes = _place_data(result, centre.sel(quantity=names), data)
    foreseen = [] if forecast is None else list(_centre(forecast)["quantity"].values)
    heights = [2.6] * len(names) + [1.6] * (None in homes) + [0.9] * ("ess" in result)
    figure.set_size_inches(9, 0.7 + sum(heights))
    panels = list(
        figure.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False).flat
    )
    x = _time_axis(panels[-1], result, forecast)
    past, future = x[: result.sizes["time"]], x[result.sizes["time"] :]

    for axes, name in zip(panels, [*names, None], strict=False):
        for k, column in enumerate(homes.get(name, [])):
            colour = _GREY if len(homes[name]) == 1 else f"C{(k + 2) % 10}"
            label = f"data: {column['column'].item()}" if "column" in column.coords else "data"
            axes.plot(
                *_thin(past, column.values),
                ".",
                ms=3.5 if len(x) < 500 else 1.5,
                color=colour,
                alpha=0.8,
                zorder=1.5,
                label=label if k < 6 else None,
            )
        if name is None:
            if None in homes:
                axes.set_ylabel("data")
            continue
        axes.set_ylabel(name)
        _draw_estimate(axes, past, _one(result, name))
        if forecast is not None and name in foreseen:
            _draw_estimate(axes, future, _one(forecast, name), ahead=True)
    if "ess" in result:
        panels[-1].plot(*_thin(past, result["ess"].values), color=_GREY, lw=0.8)
        panels[-1].set(ylabel="ESS", ylim=(0, None))
    if "segment_start" in result:
        _draw_borders(panels, past, np.isin(result["time"].values, result["segment_start"].values))

    entries = {
        label: handle
        for axes in panels
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    legend = figure.legend(
        entries.values(),
        entries,
        loc="outside upper center",
        frameon=False,
        ncols=len(entries) if len(entries) < 6 else 4,
        fontsize="small",
    )
    for text in legend.get_texts():
        text.set_parse_math(False)


def _centre(result: Any) -> xr.DataArray:
    """The variable that is drawn as a line."""
    for name in ("estimate", "state"):
        if isinstance(result, xr.Dataset) and name in result and "time" in result[name].dims:
            if extra := [str(d) for d in result[name].dims if d not in ("time", "quantity")]:
                picks = ", ".join(f"{dimension}=0" for dimension in extra)
                raise OptionError(f"This holds several runs. Pick one: result.isel({picks}).")
            return result[name] if result[name].ndim == 2 else result[name].expand_dims("quantity")
    raise OptionError("plot needs the Dataset from filter, smooth, forecast, simulate or fit.")


def _one(result: xr.Dataset, name: str) -> xr.Dataset:
    return result.sel(quantity=name) if "quantity" in result.dims else result


def _place_data(
    result: xr.Dataset, centre: xr.DataArray, data: bool | str
) -> dict[str | None, list[xr.DataArray]]:
    """The observed columns under the quantity that they are drawn with, or under None."""
    if data is False or "observation" not in result:
        return {}
    observation, names = result["observation"], [str(name) for name in centre["quantity"].values]
    columns = [observation] if observation.ndim == 1 else list(observation.transpose(..., "time"))
    if isinstance(data, str):
        return {choose(data, names)[0]: columns}
    homes: dict[str | None, list[xr.DataArray]] = {}
    lines = centre.transpose("quantity", "time").values
    for column in columns:
        y = column.values
        if (seen := np.isfinite(y)).any():
            # A quantity shares the data's scale if it is about as near them as their own mean is.
            misfit = np.nan_to_num(np.mean((lines[:, seen] - y[seen]) ** 2, axis=1), nan=np.inf)
            home = names[misfit.argmin()] if misfit.min() <= 1.02 * y[seen].var() else None
            homes.setdefault(home, []).append(column)
    return homes


def _time_axis(axes: Axes, result: xr.Dataset, forecast: xr.Dataset | None) -> np.ndarray:
    """Label the time axis, and give the position of every step, the forecast's too."""
    from matplotlib import dates, ticker

    times = np.concatenate([each["time"].values for each in (result, forecast) if each is not None])
    unit = " (days)" if times.dtype.kind == "m" else " (UTC)" * ("time_zone" in result.attrs)
    axes.set_xlabel(f"time{unit}")
    if times.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator())
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(dates.date2num(times))
    if times.dtype.kind in "fm":
        return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if times.dtype.kind in "iu":
        return times
    axes.xaxis.set_major_formatter(lambda x, _: str(times[int(x)]) if 0 <= x < len(times) else "")
    return np.arange(len(times))


def _draw_estimate(axes: Axes, x: np.ndarray, one: xr.Dataset, *, ahead: bool = False) -> None:
    colour = _GREEN if ahead else _BLUE
    name = "estimate" if "estimate" in one else "state"
    centre = one[name].values
    marker = "o" if len(x) == 1 else None
    label = "forecast" if ahead else name
    axes.plot(*_thin(x, centre), color=colour, lw=0.8, marker=marker, zorder=3, label=label)
    law = "forecast" if ahead else "posterior"
    if "quantiles" in one and one.sizes.get("probability", 0) > 1:
        ends = one["quantiles"].sortby("probability").isel(probability=[0, -1])
        label = "{}, {:.4g}–{:.4g}%".format(law, *100 * ends["probability"].values)
        low, high = ends.transpose("probability", "time").values
        _band(axes, x, low, high, color=colour, alpha=0.17, label=label)
    elif "sd" in one:
        spread, label = _Z * one["sd"].values, f"{law}, ±{_Z} sd"
        _band(axes, x, centre - spread, centre + spread, color=colour, alpha=0.17, label=label)
    if "mcse" in one:
        spread = _Z * one["mcse"].values
        _band(
            axes,
            x,
            centre - spread,
            centre + spread,
            color=_ORANGE,
            zorder=2,
            label=f"Monte Carlo, ±{_Z} mcse",
        )
    if "reliable" in one and len(doubted := x[~one["reliable"].values.astype(bool)]):
        doubted = _thin(doubted, doubted)[0]
        axes.plot(
            doubted,
            np.full(len(doubted), 0.025),
            "|",
            color=_RED,
            ms=7,
            transform=axes.get_xaxis_transform(),
            label="unreliable mcse",
        )


def _band(axes: Axes, x: np.ndarray, low: np.ndarray, high: np.ndarray, **style: Any) -> None:
    if len(x) == 1:
        axes.vlines(x, low, high, lw=6, **style)
        return
    if len(x) > _MAX_POINTS:
        starts = _bins(len(x))
        x, low, high = x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    axes.fill_between(x, low, high, lw=0, **style)


def _bins(n: int) -> np.ndarray:
    return np.linspace(0, n - 1, _MAX_POINTS).astype(int)


def _thin(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A long series as the lowest, the first and the highest value of each short stretch."""
    if len(x) <= 3 * _MAX_POINTS:
        return x, y
    starts = _bins(len(x))
    values = np.fmin.reduceat(y, starts), y[starts], np.fmax.reduceat(y, starts)
    return np.repeat(x[starts], 3), np.column_stack(values).ravel()


def _draw_borders(panels: list[Axes], x: np.ndarray, is_start: np.ndarray) -> None:
    last = np.flatnonzero(is_start[1:])
    borders = x[last] + (x[last + 1] - x[last]) / 2
    # Many borders would hide the estimate, so they shrink to ticks along the top.
    bottom = 0 if len(borders) <= 30 else 0.96
    for axes in panels if len(borders) else []:
        axes.vlines(
            borders,
            bottom,
            1,
            color="#aaaaaa",
            lw=0.6,
            zorder=0,
            transform=axes.get_xaxis_transform(),
            label="segment border",
        )
