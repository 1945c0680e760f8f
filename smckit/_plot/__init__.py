"""Pictures of results. matplotlib is imported only when one is drawn."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import xarray as xr

from smckit._base._errors import SmcError
from smckit._plot._chains import draw_chains
from smckit._plot._series import draw_series

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class _NoMatplotlibError(SmcError, ImportError):
    pass


def plot(
    result: xr.Dataset,
    *,
    quantities: str | Sequence[str] | None = None,
    data: bool | str = True,
    forecast: xr.Dataset | None = None,
) -> Figure:
    """Draw a result of `filter`, `smooth`, `Filter.forecast`, `simulate` or `fit`.

    Each quantity gets a panel with its estimate and two bands: the posterior's (the outermost
    quantiles if the result has them, else ±1.96 ``sd``) and the Monte Carlo error's (±1.96
    ``mcse``). Unreliable steps and the borders of segments are marked, and a filter's effective
    sample size is drawn below. A fit gets a trace and a histogram for each parameter.

    Parameters
    ----------
    result : xarray.Dataset
        One run. Pick one from a sweep with ``result.isel(replicate=0)``.
    quantities : str or sequence of str, optional
        The quantities or parameters to draw; by default the first eight.
    data : bool or str
        True draws each observed column with the quantity that follows it, if one does, and else
        in a panel of its own. A quantity's name draws them all there, and False draws none.
    forecast : xarray.Dataset, optional
        A forecast to draw after the estimates.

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
    if isinstance(result, xr.Dataset) and {"chain", "draw"} <= set(result.dims):
        draw_chains(figure, result, quantities)
    else:
        draw_series(figure, result, quantities, data, forecast)
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
        axes.yaxis.label.set_parse_math(False)
    figure.align_ylabels()
