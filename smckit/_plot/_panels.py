"""Choosing what gets a panel."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from smckit._base._errors import OptionError, suggest
from smckit._plot._marks import wrap

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import FigureBase

_MAX_PANELS = 8


def choose(wanted: str | Sequence[str] | None, known: list[str]) -> list[str]:
    """The names that were asked for, or else the first few."""
    if wanted is None:
        if len(known) > _MAX_PANELS:
            message = f"Only the first {_MAX_PANELS} of {len(known)} quantities are drawn."
            warnings.warn(message, stacklevel=5)
        return known[:_MAX_PANELS]
    names = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(wanted))
    for name in names or [""]:
        if name not in known:
            raise OptionError(f"There is no quantity {name!r} to draw. {suggest(name, known)}")
    return names


def stacked_axes(area: FigureBase, heights: list[float]) -> list[Axes]:
    """Panels one above another, on one time axis."""
    return list(area.subplots(len(heights), sharex=True, height_ratios=heights, squeeze=False).flat)


def require_one_run(variable: xr.DataArray, *allowed: str) -> None:
    """Refuse a variable with other dimensions than these, as a sweep's has."""
    if extra := [str(dim) for dim in variable.dims if dim not in allowed]:
        picks = ", ".join(f"{dim}=0" for dim in extra)
        raise OptionError(f"This holds several runs. Pick one: result.isel({picks}).")


def columns_of(observation: xr.DataArray) -> list[xr.DataArray]:
    """Each observed column."""
    if "column" not in observation.dims:
        return [observation]
    return list(observation.transpose("column", ...))


def place_data(
    observation: xr.DataArray | None, centre: xr.DataArray, data: bool | str
) -> dict[str | None, list[xr.DataArray]]:
    """The observed columns under the quantity that they are drawn with, or under None."""
    if data is False or observation is None:
        return {}
    columns, names = columns_of(observation), [str(name) for name in centre["quantity"].values]
    if isinstance(data, str):
        return {choose(data, names)[0]: columns}
    homes: dict[str | None, list[xr.DataArray]] = {}
    lines = centre.transpose("quantity", "time").values
    angles = centre["is_angle"].values.reshape(-1, 1) if "is_angle" in centre.coords else False
    for column in columns:
        y = column.values
        if (seen := np.isfinite(y)).any():
            # A quantity shares the data's scale if it is about as near them as their own mean is.
            gaps = lines[:, seen] - y[seen]
            gaps = np.where(angles & (abs(y[seen]).max() < 7), wrap(gaps), gaps)
            misfit = np.nan_to_num(np.mean(gaps**2, axis=1), nan=np.inf)
            home = names[misfit.argmin()] if misfit.min() <= 1.02 * y[seen].var() else None
            homes.setdefault(home, []).append(column)
    return homes
