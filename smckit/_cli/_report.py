"""The short summary that a command prints."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

_EDGE_ROWS = 5
_MAX_QUANTITIES = 6
_SHOWN = ("estimate", "sd", "mcse", "reliable", "quantiles")

KEY = "sd: what the data leave unknown. mcse: Monte Carlo error, which more particles reduce."


def heading(command: str, result: xr.Dataset, data: str | None) -> str:
    """What was run on what, with the seed that repeats it."""
    attrs = result.attrs
    method = attrs.get("method", command)
    run = [command if method == command else f"{command} by {method}"]
    if "n_particles" in attrs:
        run.append(f"{int(attrs['n_particles']):,} particles")
    lines = {
        "Data": data,
        "Model": textwrap.shorten(attrs["model"], 300, placeholder=" ...)"),
        "Run": ", ".join([*run, f"seed {attrs['seed']}"]),
    }
    return "\n".join(f"{label:<7}{text}" for label, text in lines.items() if text)


def describe_data(data: pd.DataFrame, inputs: pd.DataFrame, notes: Sequence[str]) -> str:
    """Which columns were used for what, and what the reader decided."""
    parts = [f"{some(data.columns)}: {len(data):,} step{'s' * (len(data) != 1)}"]
    if gaps := int(data.isna().to_numpy().sum()):
        parts.append(f"{gaps:,} missing value{'s' * (gaps != 1)}")
    if data.index.name is None:
        parts.append("no time column")
    else:
        first, last = _labels(data.index[[0, -1]])
        parts.append(f"{data.index.name} {first} to {last}")
    if len(inputs.columns):
        parts.append(f"inputs {some(inputs.columns)}")
    return "; ".join([", ".join(parts), *dict.fromkeys(notes)])


def some(names: Sequence[str]) -> str:
    """The first few names."""
    more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
    return ", ".join(names[:8]) + more


def _labels(times: pd.Index) -> list[str]:
    if times.dtype.kind == "f":
        return [f"{time:.12g}" for time in times]
    return list(times.astype(str))


def _decimals(scale: np.ndarray, digits: int) -> int:
    """The decimal places that show a typical value of ``scale`` to so many digits."""
    usable = np.abs(scale[np.isfinite(scale) & (scale != 0)])
    return digits - 1 - math.floor(math.log10(np.median(usable))) if len(usable) else 0


def _numbers(values: np.ndarray, decimals: int) -> list[str]:
    if values.dtype.kind in "iu":
        return [str(value) for value in values]
    wide = decimals > 9 or (np.abs(values[np.isfinite(values)]) >= 1e12).any()
    style = ".6g" if wide else f".{max(decimals, 0)}f"
    return ["" if np.isnan(value) else format(value, style) for value in values]


def _table(columns: Sequence[tuple[str, list[str]]], gap_after: int | None = None) -> str:
    """Columns under their headings: the first to the left, the others to the right."""
    rows = [
        [heading for heading, _ in columns],
        *map(list, zip(*(c for _, c in columns), strict=True)),
    ]
    if gap_after is not None:
        rows.insert(gap_after + 1, ["..."] + [""] * (len(columns) - 1))
    widths = [max(len(row[j]) for row in rows) for j in range(len(columns))]
    return "\n".join(
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
        for row in rows
    )


def _ends(result: xr.Dataset) -> tuple[np.ndarray, int | None]:
    """The rows of the first and the last few steps, and where the others were left out.

    They are for NumPy: indexing through xarray imports dask, if installed, which is slow.
    """
    if (n_steps := result.sizes["time"]) <= 2 * _EDGE_ROWS + 2:
        return np.arange(n_steps), None
    return np.r_[:_EDGE_ROWS, -_EDGE_ROWS:0], _EDGE_ROWS


def _observed(result: xr.Dataset, rows: np.ndarray, name: str) -> list[tuple[str, list[str]]]:
    if "observation" not in result:
        return []
    values = result["observation"].values[rows].reshape(len(rows), -1)
    names = result["column"].values if "column" in result["observation"].dims else [name]
    return [(str(heading), _as_given(values[:, k])) for k, heading in enumerate(names[:4])]


def _as_given(values: np.ndarray) -> list[str]:
    """Values with the decimals that they were written with, up to about six digits."""
    most = _decimals(values, 6)
    exact = (
        d for d in range(min(most, 12)) if np.array_equal(values.round(d), values, equal_nan=True)
    )
    return _numbers(values, next(exact, most))


def estimates(result: xr.Dataset, time: str, observed: str = "data") -> str:
    """A table for each quantity, rounded to the digits that its Monte Carlo error leaves."""
    rows, gap = _ends(result)
    tables, flagged = [], False
    for k, name in enumerate(result["quantity"].values[:_MAX_QUANTITIES]):
        one = {key: result[key].values[rows, k] for key in _SHOWN if key in result}
        if "mcse" in one and (one["mcse"] > 0).any():
            decimals = _decimals(one["mcse"], 2)
        else:
            decimals = _decimals(one["sd" if (one["sd"] > 0).any() else "estimate"], 3)
        columns = [(time, _labels(result.get_index("time")[rows]))]
        columns += _observed(result, rows, observed) if k == 0 else []
        columns += [(str(name), _numbers(one["estimate"], decimals))]
        columns += [(key, _numbers(one[key], decimals)) for key in ("sd", "mcse") if key in one]
        if "mcse" in one and "reliable" in one and not one["reliable"].all():
            flagged = True
            columns += [("", ["" if good else "*" for good in one["reliable"]])]
        for j, p in enumerate(result["probability"].values if "quantiles" in one else []):
            columns += [(f"{100 * p:g}%", _numbers(one["quantiles"][:, j], decimals))]
        if k == 0 and "ess" in result:
            columns += [("ess", _numbers(result["ess"].values[rows], 0))]
        tables.append(_table(columns, gap))
    if (more := result.sizes["quantity"] - _MAX_QUANTITIES) > 0:
        tables.append(f"{more:,} more quantities are left out here. --output writes them all.")
    return "\n\n".join(tables) + "\n* too few particles stand behind this mcse" * flagged


def log_likelihood(result: xr.Dataset) -> str | None:
    """The log-likelihood, with its standard error."""
    if "log_likelihood" not in result:
        return None
    value = result["log_likelihood"].item()
    error = result["log_likelihood_mcse"].item() if "log_likelihood_mcse" in result else math.nan
    if not math.isfinite(error):
        return f"Log-likelihood {value:.2f}"
    decimals = min(max(_decimals(np.array([error]), 2), 1), 6) if error else 4
    doubt = "" if result.get("log_likelihood_reliable", True) else ", unreliable"
    return f"Log-likelihood {value:.{decimals}f} (mcse {error:.{decimals}f}{doubt})"


def simulated(result: xr.Dataset, time: str) -> str:
    """The ends of a simulated series."""
    rows, gap = _ends(result)
    names, states = result["quantity"].values[:_MAX_QUANTITIES], result["state"].values[rows]
    columns = [(time, _labels(result.get_index("time")[rows]))]
    columns += [(str(name), _as_given(states[:, k])) for k, name in enumerate(names)]
    return _table(columns + _observed(result, rows, "observation"), gap)


def posterior(result: xr.Dataset, parameters: Sequence[str]) -> str:
    """A row for each fitted parameter."""
    rows = []
    for name in parameters:
        draws = result[name].values[np.isfinite(result[name].values)]
        summary = np.r_[draws.mean(), draws.std(), np.quantile(draws, [0.025, 0.5, 0.975])]
        rows.append(
            [name, *_numbers(summary, _decimals(summary[1:2] if summary[1] else summary, 3))]
        )
    headings = ["parameter", "mean", "sd", "2.5%", "50%", "97.5%"]
    return _table(list(zip(headings, map(list, zip(*rows, strict=True)), strict=True)))


def chains(result: xr.Dataset) -> str:
    """How many draws there are, how well the chains mixed, and which engine ran."""
    attrs, count = result.attrs, result.sizes["chain"]
    lines = [f"{count} chain{'s' * (count != 1)} of {result.sizes['draw']:,} draws"]
    if "acceptance_rate" in result.coords:
        rates = ", ".join(f"{rate:.0%}" for rate in result["acceptance_rate"].values)
        lines[0] += f"; moves accepted: {rates}"
    if not math.isnan(r_hat := attrs.get("largest_r_hat", math.nan)):
        effective = attrs["least_effective_draws"]
        lines.append(f"At worst, R-hat {r_hat:.2f} and {effective:,.0f} effective draws")
    if "engine" in attrs:
        lines.append(f"Engine: {attrs['engine']}. {attrs.get('engine_reason', '')}".rstrip())
    return "\n".join(lines)
