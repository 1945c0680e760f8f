"""Joins the results of a panel's series into one, over the union of their times."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._protocols import Array
from smckit._data._panel import (
    Label,
    require_one_kind_of_time,
    require_same_columns,
    series_index,
)
from smckit._data._stacking import stack


def join(results: Mapping[Label, xr.Dataset]) -> xr.Dataset:
    """The results along ``series``, with the log-likelihoods summed and their parts kept.

    Where a series has no row, ``has_row`` and ``reliable`` are false and numbers are NaN.
    """
    parts = list(_with_shared_columns(results))
    coords = {str(name) for part in parts for name in part.coords if name not in part.dims}
    axes = {"series": series_index(results)}
    if "time" not in parts[0].dims:
        return _with_total(stack(parts, axes, {}).set_coords(coords))
    indexed = coords & {str(name) for part in parts for name in part.xindexes}
    times, places = _union({label: r.get_index("time") for label, r in results.items()})
    numbered = [
        part.drop_indexes(indexed & set(part.coords)).assign_coords(time=place)
        for part, place in zip(parts, places, strict=True)
    ]
    joined = stack(numbered, axes, {}).set_coords(coords)
    has_row = np.zeros((len(parts), len(times)), bool)
    for row, place in zip(has_row, places, strict=True):
        row[place] = True
    joined = joined.assign_coords(time=("time", times), has_row=(("series", "time"), has_row))
    for name in sorted(coords):
        if joined[name].dims == ("series", "time") and joined[name].dtype.kind == "M":
            joined = _with_one_calendar(joined, name, has_row, name in indexed)
        elif joined[name].dims == ("series", "quantity"):
            joined = joined.assign_coords({name: joined[name].variable[0]})
    if "time_zone" not in joined.attrs and all("time_zone" in part.attrs for part in parts):
        joined.attrs["time_zone"] = "UTC"
    return _with_total(joined)


def _with_shared_columns(results: Mapping[Label, xr.Dataset]) -> list[xr.Dataset]:
    """The results, with the column names that some have given to those that are numbered."""
    widths = {label: result.sizes.get("column", 1) for label, result in results.items()}
    names = {
        label: columns
        for label, result in results.items()
        if "column" in result.dims
        and (columns := result["column"].values.tolist()) != [str(k) for k in range(len(columns))]
    }
    require_same_columns(widths, names)
    if not names:
        return list(results.values())
    columns = results[next(iter(names))]["column"].variable
    return [result.assign_coords(column=columns) for result in results.values()]


def _union(indexes: Mapping[Label, pd.Index]) -> tuple[pd.Index, list[Array]]:
    """All the times, and each series' places among them. Rows that share a time stay apart."""
    require_one_kind_of_time(indexes)
    first, *others = indexes.values()
    if all(index.equals(first) for index in others):
        return first, [np.arange(len(first))] * len(indexes)
    rows = pd.DataFrame(
        {
            "time": first.append(others),
            "series": np.repeat(np.arange(len(indexes)), [len(i) for i in indexes.values()]),
        }
    )
    rows["tie"] = rows.groupby(["series", "time"], sort=False).cumcount()
    places = rows.groupby(["time", "tie"], sort=first.dtype.kind in "iufMm").ngroup().to_numpy()
    times = pd.Index(rows["time"].iloc[np.unique(places, return_index=True)[1]])
    return times, np.split(places, np.cumsum([len(index) for index in indexes.values()])[:-1])


def _with_one_calendar(joined: xr.Dataset, name: str, has_row: Array, indexed: bool) -> xr.Dataset:
    """A second label of time, such as the local one, needs no ``series`` if they all agree."""
    table = joined[name].values
    line = table[has_row.argmax(axis=0), np.arange(table.shape[1])]
    if not (table == line)[has_row].all():
        return joined
    joined = joined.assign_coords({name: ("time", line)})
    return joined.set_xindex(name) if indexed else joined


def _with_total(joined: xr.Dataset) -> xr.Dataset:
    names = [f"log_likelihood{end}" for end in ("", "_mcse", "_reliable")]
    value, mcse, reliable = (joined.get(name) for name in names)
    if value is None:
        return joined
    joined = joined.rename({name: f"series_{name}" for name in names if name in joined})
    joined["log_likelihood"] = math.fsum(value.values)
    if mcse is not None:
        joined["log_likelihood_mcse"] = math.sqrt(math.fsum(mcse.values**2))
    if reliable is not None:
        joined["log_likelihood_reliable"] = bool(reliable.all())
    return joined
