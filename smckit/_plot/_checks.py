"""The result of `diagnose`: the data in their bands, and the transforms' histogram and memory."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smckit._base._protocols import Array
from smckit._data._calibration import autocorrelations
from smckit._plot import _marks
from smckit._plot._marks import BLUE, GREY, RED
from smckit._plot._panels import choose, require_one_run

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_EXPECTED: Any = {
    "color": "#dddddd",
    "lw": 0,
    "zorder": 0,
    "label": "95% under the model",
}


def draw_checks(area: FigureBase, result: xr.Dataset, wanted: Any) -> float:
    """Three panels for each observed column. Gives the height."""
    require_one_run(result["pit"], "time", "column")
    columns = [result]
    if "column" in result.dims:
        names = choose(wanted, [str(name) for name in result["column"].values])
        columns = [result.sel(column=name) for name in names]
    grid = area.add_gridspec(2 * len(columns), 2, height_ratios=[2.6, 1.8] * len(columns))
    for k, one in enumerate(columns):
        _draw_predictions(area.add_subplot(grid[2 * k, :]), one)
        histogram, memory = (area.add_subplot(grid[2 * k + 1, side]) for side in (0, 1))
        _draw_histogram(histogram, one["pit"].values)
        _draw_autocorrelations(memory, one["pit"].values)
        for axes, name in ((histogram, "uniformity"), (memory, "independence")):
            if f"{name}_p_value" in one and np.isfinite(p := one[f"{name}_p_value"].item()):
                verdict = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
                axes.set_title(f"{name}: {verdict}", fontsize="small", loc="right")
    return 4.6 * len(columns)


def _draw_predictions(axes: Axes, one: xr.Dataset) -> None:
    x, y, centre = _marks.time_axis(axes, one), one["observation"].values, one["predicted"].values
    quantiles = one.get("predicted_quantiles")
    levels = [] if quantiles is None else sorted(quantiles["probability"].values.tolist())
    outside = np.zeros(len(x), bool)
    for k in range(len(levels) // 2):
        ends = levels[k], levels[-1 - k]
        low, high = (one["predicted_quantiles"].sel(probability=p).values for p in ends)
        label = f"predicted, {100 * ends[0]:.4g}–{100 * ends[1]:.4g}%"
        _marks.band(axes, x, low, high, color=BLUE, alpha=min(0.15 + 0.1 * k, 0.4), label=label)
        if not k:
            outside = (y < low) | (y > high)
    _marks.line(axes, x, centre, color=BLUE, lw=0.8, label="predicted")
    _marks.points(axes, x, np.where(outside, np.nan, y), label="data")
    if outside.any():
        _marks.points(axes, x, np.where(outside, y, np.nan), color=RED, label="outside")
    if "reliable" in one:
        _marks.doubts(axes, x[~one["reliable"].values.astype(bool)], "too few particles")
    axes.set_ylabel(str(one["column"].item()) if "column" in one.coords else "observation")


def _draw_histogram(axes: Axes, pit: Array) -> None:
    from scipy import stats

    pit = pit[np.isfinite(pit)]
    bins = int(np.clip(pit.size // 15, 5, 20))
    axes.axhspan(*stats.binom.interval(0.95, pit.size, 1 / bins), **_EXPECTED)
    axes.hist(pit, bins=bins, range=(0, 1), color=BLUE, alpha=0.6, edgecolor="white")
    axes.set(xlabel="probability integral transform", ylabel="rows", xlim=(0, 1))


def _draw_autocorrelations(axes: Axes, pit: Array) -> None:
    from matplotlib import ticker

    values, pairs = autocorrelations(pit, min(max(len(pit) // 4, 1), 24))
    lags, limit = np.arange(1, len(values) + 1), 1.96 / np.sqrt(np.maximum(pairs, 4))
    edges, limit = np.repeat(lags, 2) + np.tile([-0.5, 0.5], len(lags)), np.repeat(limit, 2)
    axes.fill_between(edges, -limit, limit, **_EXPECTED)
    axes.vlines(lags, 0, values, color=BLUE, lw=2)
    axes.axhline(0, color=GREY, lw=0.6)
    axes.xaxis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    axes.set(xlabel="lag, in rows", ylabel="autocorrelation")
