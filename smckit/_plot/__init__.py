"""Pictures of results. matplotlib is imported only when one is drawn."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from smckit._base._errors import OptionError, SmcError
from smckit._plot._chains import draw_chains
from smckit._plot._checks import draw_checks
from smckit._plot._paths import draw_paths
from smckit._plot._search import draw_maximum, draw_profile
from smckit._plot._series import draw_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure, FigureBase

_MAX_SERIES = 12


class _NoMatplotlibError(SmcError, ImportError):
    pass


def plot(
    result: xr.Dataset,
    *,
    quantities: str | Sequence[str] | None = None,
    data: bool | str = True,
    forecast: xr.Dataset | None = None,
) -> Figure:
    """Draw a result.

    From `filter`, `smooth` or a forecast, each quantity gets a panel with its estimate and two
    bands: the posterior's (the outermost quantiles if the result has them, else ±1.96 ``sd``) and
    the Monte Carlo error's (±1.96 ``mcse``), which is magnified below if it is thin. Unreliable
    steps and the borders of segments are marked, and a filter's effective sample size is drawn
    below. `trajectories` and the replicates of `simulate` get some paths, their median and a band.
    `diagnose`, `fit`, `maximize` and `profile` have pictures of their own. The series of a `Panel`
    are drawn side by side.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Pick one from a sweep with ``result.isel(replicate=0)``.
    quantities : str or sequence of str, optional
        The quantities, parameters or checked columns to draw; by default the first eight.
    data : bool or str
        True draws each observed column with the quantity that follows it, if one does, and else
        in a panel of its own. A quantity's name draws them all there, and False draws none.
    forecast : xarray.Dataset, optional
        A forecast to draw after the estimates. Both bands then have the same level.

    Returns
    -------
    matplotlib.figure.Figure
        Save it with its ``savefig``, or show it with ``matplotlib.pyplot.show``.
    """
    require_matplotlib()
    from matplotlib import pyplot

    figure = pyplot.figure()
    try:
        draw(figure, result, quantities=quantities, data=data, forecast=forecast)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure


def require_matplotlib() -> None:
    """Say how to get matplotlib if it is absent."""
    try:
        import matplotlib.figure  # noqa: F401
    except ImportError as error:
        raise _NoMatplotlibError(
            "Plots need matplotlib, which comes with smckit's `plot` extra. Install it with: "
            "pip install matplotlib"
        ) from error


def draw(
    figure: Figure,
    result: xr.Dataset,
    *,
    quantities: str | Sequence[str] | None = None,
    data: bool | str = True,
    forecast: xr.Dataset | None = None,
) -> None:
    """Fill a figure, which need not belong to pyplot. See `plot`."""
    figure.set_layout_engine("constrained")
    dims = set(result.dims) if isinstance(result, xr.Dataset) else set()
    if {"chain", "draw"} <= dims:
        draw_chains(figure, result, quantities)
    elif "parameter" in dims and "start_estimate" in result:
        draw_maximum(figure, result, quantities)
    elif "value" in dims and "lower" in result:
        draw_profile(figure, result, quantities)
    elif {"series", "time"} <= dims:
        _draw_panel(figure, result, quantities, data, forecast)
    else:
        figure.set_size_inches(9, 0.7 + _draw_one(figure, result, quantities, data, forecast))
        _add_legend(figure)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.label.set_parse_math(False)
    figure.align_ylabels()


def _draw_one(area: FigureBase, result: Any, wanted: Any, data: Any, forecast: Any) -> float:
    """One series' result, along time. Gives the height that it needs, in inches."""
    if isinstance(result, xr.Dataset):
        if "has_row" in result.coords and result["has_row"].dims == ("time",):
            result = result.isel(time=result["has_row"].values)
        if "pit" in result:
            return draw_checks(area, result, wanted)
        for dim in ("draw", "replicate"):
            if "estimate" not in result and "state" in result and dim in result["state"].dims:
                return draw_paths(area, result, dim, wanted, data)
    return draw_series(area, result, wanted, data, forecast)


def _draw_panel(figure: Figure, result: xr.Dataset, wanted: Any, data: Any, forecast: Any) -> None:
    if forecast is not None:
        raise OptionError("A forecast follows one series. Pick it: result.sel(series=...).")
    if "has_row" in result.coords:
        result = result.isel(series=result["has_row"].any("time").values)
    if result.sizes["series"] > _MAX_SERIES:
        warnings.warn(
            f"Only the first {_MAX_SERIES} of {result.sizes['series']} series are drawn. Choose "
            "others with result.sel(series=[...]).",
            stacklevel=4,
        )
    count = min(result.sizes["series"], _MAX_SERIES)
    across = 2 if count == 4 else min(max(count, 1), 3)
    down, height = max(math.ceil(count / across), 1), 0.0
    for k, area in zip(
        range(count), figure.subfigures(down, across, squeeze=False).flat, strict=False
    ):
        height = max(height, _draw_one(area, result.isel(series=k), wanted, data, None))
        area.suptitle(str(result["series"].values[k]), parse_math=False, fontsize="medium")
    figure.set_size_inches(4.5 * across + 4.5 / across, 0.5 + down * (0.7 + 0.8 * height))
    _add_legend(figure)


def _add_legend(figure: Figure) -> None:
    entries = {
        label: handle
        for axes in figure.axes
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
