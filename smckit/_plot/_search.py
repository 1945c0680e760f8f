"""The results of `maximize` and `profile`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smckit._base._errors import OptionError
from smckit._plot._panels import choose

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def draw_maximum(figure: Figure, result: xr.Dataset, wanted: Any) -> None:
    """A row for each parameter: each start's way to its end, and how high those ends are."""
    _require_dims(result["trace"], {"start", "iteration", "parameter"})
    names = choose(wanted, [str(name) for name in result["parameter"].values])
    figure.set_size_inches(9, 0.9 + 1.6 * len(names))
    rows = figure.subplots(len(names), 2, sharex="col", width_ratios=[3, 1], squeeze=False)
    heights = result["start_log_likelihood"].values
    falls = heights - np.max(heights, initial=-np.inf, where=np.isfinite(heights))
    for (trace, ends), name in zip(rows, names, strict=True):
        one = result.sel(parameter=name)
        paths = one["trace"].transpose("start", "iteration").values
        for k, path in enumerate(paths):
            colour, error = f"C{k % 10}", result["start_log_likelihood_mcse"].values[k]
            trace.plot(path, lw=1, color=colour, label=f"start {k}")
            if np.isfinite(falls[k]):
                ends.errorbar(falls[k], path[-1], xerr=2 * error, fmt="o", ms=4, lw=1, color=colour)
        for axes in (trace, ends):
            axes.axhline(float(one["estimate"]), color="0.2", lw=0.8, ls="--", label="estimate")
        _logarithmic_if_wide(trace, paths)
        # On scales of their own, ends that agree to ten digits would look far apart.
        ends.sharey(trace)
        trace.set_ylabel(name)
    left, right = rows[-1, 1].get_xlim()
    rows[-1, 1].set_xlim(min(left, -1), max(right, 0.2))
    rows[-1, 0].set_xlabel("iteration")
    rows[-1, 1].set_xlabel("log-likelihood, less the best")
    handles = rows[0, 0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=8, frameon=False, fontsize="small")


def draw_profile(figure: Figure, result: xr.Dataset, wanted: Any) -> None:
    """The profile with its interval and, below, the best values of any parameters asked for."""
    _require_dims(result["log_likelihood"], {"value"})
    others = [str(name) for name in result["parameter"].values] if "maximizer" in result else []
    names = [] if wanted is None else choose(wanted, others)
    figure.set_size_inches(7, 4 + 1.4 * len(names))
    ratios = [2.5, *[1] * len(names)]
    top, *rest = figure.subplots(len(ratios), sharex=True, height_ratios=ratios, squeeze=False)[
        :, 0
    ]
    values, smoothed = result["value"].values, result["smoothed"].values
    peak, cutoff = np.nanmax(smoothed), float(result["cutoff"])
    shown = result["log_likelihood"].values > peak - 5 * max(cutoff, 1)
    heights, errors = (result[f"log_likelihood{end}"].values[shown] for end in ("", "_mcse"))
    top.errorbar(values[shown], heights, 2 * errors, fmt="o", ms=4, lw=1, label="± 2 mcse")
    top.plot(values[shown], smoothed[shown], color="C0", lw=1, alpha=0.6, label="smoothed")
    top.axhline(peak - cutoff, color="0.4", lw=0.8, ls=":", label="cutoff")
    ends = np.array([float(result["lower"]), float(result["upper"])])
    label = f"{100 * result.attrs.get('level', np.nan):g}% interval: {ends[0]:.4g} to {ends[1]:.4g}"
    span = np.where(np.isnan(ends), values[[0, -1]], ends)
    top.axvspan(*span, color="C0", alpha=0.1, lw=0, label=label.replace("nan", "no end"))
    top.axvline(float(result["estimate"]), color="0.2", lw=0.8, ls="--", label="estimate")
    top.set_ylabel("profile log-likelihood")
    top.ticklabel_format(axis="y", useOffset=False)
    for axes, name in zip(rest, names, strict=True):
        axes.plot(values[shown], result["maximizer"].sel(parameter=name)[shown], "o-", ms=3, lw=1)
        axes.set_ylabel(name)
    [top, *rest][-1].set_xlabel(result.attrs.get("parameter", "value"))
    figure.legend(loc="outside upper center", ncols=5, frameon=False, fontsize="small")


def _require_dims(variable: xr.DataArray, dims: set[str]) -> None:
    if extra := sorted(map(str, set(variable.dims) ^ dims)):
        raise OptionError(f"Plot one whole result: it has, or lacks, {', '.join(extra)}.")


def _logarithmic_if_wide(axes: Axes, values: Any) -> None:
    seen = values[np.isfinite(values)]
    if seen.size and seen.max() > 20 * seen.min() > 0:
        axes.set_yscale("log")
