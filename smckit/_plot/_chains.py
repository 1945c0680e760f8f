"""Traces and histograms of fitted parameters."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from smckit._base._errors import OptionError
from smckit._evaluate._parameters import flat_draws
from smckit._plot._panels import choose

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def draw_chains(figure: Figure, result: xr.Dataset, wanted: Any) -> None:
    """A row for each parameter, with a colour for each chain."""
    whole = [n for n, v in result.data_vars.items() if _is_parameter(str(n), set(map(str, v.dims)))]
    if not whole or not result.sizes["draw"]:
        raise OptionError("There are no draws over (chain, draw) to plot.")
    known = flat_draws(result[whole])
    if wanted is not None:  # an array's name stands for all its entries
        asked = [wanted] if isinstance(wanted, str) else list(wanted)
        wanted = [k for a in asked for k in [k for k in known if k.startswith(f"{a}[")] or [a]]
    names = choose(wanted, list(known))
    figure.set_size_inches(9, 0.7 + 1.6 * len(names))
    rows = figure.subplots(len(names), 2, sharey="row", width_ratios=[4, 1], squeeze=False)
    for (trace, histogram), name in zip(rows, names, strict=True):
        draws = known[name].reshape(result.sizes["chain"], -1).astype(float)
        edges = np.histogram_bin_edges(draws[np.isfinite(draws)], bins=30)
        for k, chain in enumerate(draws):
            colour = f"C{k % 10}"
            trace.plot(chain, lw=0.5, alpha=0.8, color=colour, label=f"chain {k}")
            counts = np.histogram(chain[np.isfinite(chain)], edges)[0]
            histogram.stairs(counts, edges, orientation="horizontal", color=colour)
        trace.set_ylabel(name)
        histogram.set_xticks([])
    rows[-1, 0].set_xlabel("draw")
    figure.legend(
        *rows[0, 0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=8,
        frameon=False,
        fontsize="small",
    )


def _is_parameter(name: str, dims: set[str]) -> bool:
    own = {dim for dim in dims if dim == "series" or dim.startswith(f"{name}_index")}
    return dims - own == {"chain", "draw"}
