"""Lines, bands and points along time, for long series and for angles too."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._errors import DataError
from smckit._base._protocols import Array
from smckit._data._times import measured

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREEN, RED, GREY = "#0b5394", "#f0a030", "#14866d", "#c00000", "#555555"
_MAX_POINTS = 4000  # Longer series are drawn as their envelope, which looks the same.


def time_axis(axes: Axes, *results: xr.Dataset) -> Array:
    """Label the time axis, and give the position of every step of these results in turn."""
    from matplotlib import dates, ticker

    local = all("local_time" in each.coords for each in results)
    times = np.concatenate([each["local_time" if local else "time"].values for each in results])
    times = _meaning(times) if times.dtype.kind in "OU" else times
    zone = results[0].attrs.get("time_zone")
    unit = "days" if times.dtype.kind == "m" else zone and (zone if local else "UTC")
    axes.set_xlabel(f"time ({unit})" if unit else "time")
    if times.dtype.kind == "M":
        axes.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=9))
        axes.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
        return np.asarray(dates.date2num(times))
    if times.dtype.kind in "fm":
        return times / np.timedelta64(1, "D") if times.dtype.kind == "m" else times
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    if times.dtype.kind in "iu":
        return times
    axes.xaxis.set_major_formatter(lambda x, _: str(times[int(x)]) if 0 <= x < len(times) else "")
    return np.arange(len(times))


def _meaning(labels: Array) -> Array:
    """The numbers or dates that text stands for, if it does."""
    try:
        index = measured(pd.Index(labels, dtype=object))
    except DataError:
        return labels
    return labels if index is None or getattr(index, "tz", None) else index.to_numpy()


def is_angle(one: xr.Dataset | xr.DataArray) -> bool:
    """Whether the one quantity that was selected is an angle."""
    return "is_angle" in one.coords and bool(one["is_angle"].all())


def wrap(angles: Array) -> Array:
    """The same directions, from −π to π."""
    return (angles + math.pi) % math.tau - math.pi


def angle_axis(axes: Axes) -> None:
    """One whole turn."""
    axes.set_yticks(np.linspace(-math.pi, math.pi, 5), ["−π", "−π/2", "0", "π/2", "π"])
    axes.set_ylim(-math.pi, math.pi)


def line(axes: Axes, x: Array, y: Array, *, angle: bool = False, **style: Any) -> None:
    """A line. An angle's leaves by one edge, and comes back by the other."""
    if angle:
        x, (y,) = _around(x, y, [y])
    axes.plot(*thin(x, y), marker="o" if len(x) == 1 else None, **style)


def band(
    axes: Axes, x: Array, low: Array, high: Array, *, around: Array | None = None, **style: Any
) -> None:
    """A band. An angle's lies ``around`` a centre, and wraps with it."""
    if around is not None:
        high = np.minimum(high, low + math.tau)
        x, (low, high) = _around(x, around, [low, high])
        for turn in (-math.tau, math.tau):
            band(axes, x, low + turn, high + turn, **style | {"label": None})
    if len(x) == 1:
        axes.vlines(x, low, high, lw=6, **style)
        return
    if len(x) > _MAX_POINTS:
        starts = _bins(len(x))
        x, low, high = x[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
    axes.fill_between(x, low, high, lw=0, **style)


def points(axes: Axes, x: Array, y: Array, **style: Any) -> None:
    """Observations."""
    size = 3.5 if len(x) < 500 else 1.5
    style = {"ms": size, "color": GREY, "alpha": 0.8, "zorder": 1.5, **style}
    axes.plot(*thin(x, y), ".", **style)


def doubts(axes: Axes, x: Array, label: str) -> None:
    """Ticks along the foot of a panel."""
    if len(x):
        x, along = thin(x, x)[0], axes.get_xaxis_transform()
        style: dict[str, Any] = {"color": RED, "ms": 7, "zorder": 5, "label": label}
        axes.plot(x, np.full(len(x), 0.025), "|", transform=along, **style)


def thin(x: Array, y: Array) -> tuple[Array, Array]:
    """A long series as the lowest, the first and the highest value of each short stretch."""
    if len(x) <= 3 * _MAX_POINTS:
        return x, y
    starts = _bins(len(x))
    values = np.fmin.reduceat(y, starts), y[starts], np.fmax.reduceat(y, starts)
    return np.repeat(x[starts], 3), np.column_stack(values).ravel()


def _bins(n: int) -> Array:
    return np.linspace(0, n - 1, _MAX_POINTS).astype(int)


def _around(x: Array, centre: Array, curves: list[Array]) -> tuple[Array, list[Array]]:
    """Curves moved by whole turns with their wrapped centre, and cut where that passes ±π."""
    wrapped = wrap(centre)
    rows = np.flatnonzero(abs(np.diff(wrapped)) > math.pi)
    jumps = math.tau * np.sign(wrapped[rows + 1] - wrapped[rows])
    edge = -jumps / 2
    share = (edge - wrapped[rows]) / (wrapped[rows + 1] - jumps - wrapped[rows] + 1e-300)
    crossings = x[rows] + share * (x[rows + 1] - x[rows])
    places, moved = np.repeat(rows + 1, 3), []
    for curve in curves:
        curve = curve + (wrapped - centre)
        leaving = curve[rows] + share * (curve[rows + 1] - jumps - curve[rows])
        cut = np.column_stack([leaving, np.full(len(rows), np.nan), leaving + jumps])
        moved.append(np.insert(curve, places, cut.ravel()))
    return np.insert(x.astype(float), places, np.repeat(crossings, 3)), moved
