"""The short summary that a command prints."""

import math
import textwrap
from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from smckit._cli._tables import decimals, numbers, table
from smckit._reader._request import Tables

_EDGE_ROWS = 5
_MAX_QUANTITIES = 6
_MAX_SERIES = 3
_SHOWN = ("estimate", "sd", "mcse", "reliable", "quantiles", "quantiles_mcse")

KEY = "sd: what the data leave unknown. mcse: Monte Carlo error, which more particles reduce."
PIT_KEY = (
    "pit: the chance that the model gave to a value this low, before it saw the row. Under the "
    "right\nmodel these are uniform and independent, so a small p-value counts against it."
)


def heading(command: str, result: xr.Dataset, data: str | None) -> str:
    """What was run on what, with the seed that repeats it."""
    attrs = result.attrs
    method = attrs.get("method", command)
    # A filter is the usual estimator of the likelihood, and goes without saying.
    run = [command if method in (command, "filter") else f"{command} by {method}"]
    error = result.get("log_likelihood_mcse", attrs.get("log_likelihood_mcse", 1))
    exact = run != [command] and not np.any(error)
    if int(attrs.get("n_particles", 0)) and not exact:
        run.append(f"{int(attrs['n_particles']):,} particles")
    if "compiled" in result.coords:
        ran = result["compiled"].values
        ran = ran[result["has_row"].values] if ran.ndim == 2 and "has_row" in result.coords else ran
        run.append("compiled" if ran.all() else "partly compiled" if ran.any() else "in NumPy")
    if attrs.get("interrupted"):
        run.append("interrupted")
    lines = {
        "Data": data,
        "Model": textwrap.shorten(attrs["model"], 300, placeholder=" ...)"),
        "Run": ", ".join([*run, f"seed {attrs['seed']}"]),
    }
    return "\n".join(f"{label:<7}{text}" for label, text in lines.items() if text)


def describe_data(tables: Tables, interpolated: Sequence[str], notes: Sequence[str]) -> str:
    """Which columns were used for what, and what the reader decided."""
    data = pd.concat([each.data for each in tables.values()])
    series = "" if None in tables else f"{len(tables):,} series, "
    parts = [f"{some(data.columns)}: {series}{len(data):,} step{'s' * (len(data) != 1)}"]
    if gaps := int(data.isna().to_numpy().sum()):
        parts.append(f"{gaps:,} missing value{'s' * (gaps != 1)}")
    if data.index.name is None:
        parts.append("no time column")
    else:
        first, last = _labels(data.index[[data.index.argmin(), data.index.argmax()]])
        parts.append(f"{data.index.name} {first} to {last}")
    if inputs := [*next(iter(tables.values())).inputs.columns, *interpolated]:
        parts.append(f"inputs {some(inputs)}")
    return "; ".join([", ".join(parts), *dict.fromkeys(notes)])


def each_series(
    report: Callable[[xr.Dataset, str, str], str], result: xr.Dataset, data: pd.DataFrame
) -> str:
    """A report on one series, or on each of the first few of a panel, under the data's names."""
    names = data.index.name or "step", data.columns[0]
    if "series" not in result.dims:
        return report(result, *names)
    blocks = []
    for k, label in enumerate(result["series"].values[:_MAX_SERIES]):
        one = result.isel(series=k)
        blocks.append(f"Series {label}\n{report(one.isel(time=one['has_row'].values), *names)}")
    if (more := result.sizes["series"] - _MAX_SERIES) > 0:
        blocks.append(f"{more:,} more series are left out here. --output writes them all.")
    return "\n\n".join(blocks)


def some(names: Sequence[str]) -> str:
    """The first few names."""
    more = f" and {len(names) - 8:,} more" if len(names) > 8 else ""
    return ", ".join(names[:8]) + more


def _labels(times: pd.Index) -> list[str]:
    if times.dtype.kind == "f":
        return [f"{time:.12g}" for time in times]
    return list(times.astype(str))


def _ends(result: xr.Dataset) -> tuple[np.ndarray, int | None]:
    """The rows of the first and the last few steps, and where the others were left out.

    They are for NumPy: indexing through xarray imports dask, if installed, which is slow.
    """
    if (n_steps := result.sizes["time"]) <= 2 * _EDGE_ROWS + 2:
        return np.arange(n_steps), None
    return np.r_[:_EDGE_ROWS, -_EDGE_ROWS:0], _EDGE_ROWS


def _time(result: xr.Dataset, rows: np.ndarray, name: str) -> tuple[str, list[str]]:
    if "local_time" in result.coords:
        return f"{name} (local)", _labels(pd.Index(result["local_time"].values[rows]))
    return name, _labels(result.get_index("time")[rows])


def _observed(result: xr.Dataset, rows: np.ndarray, name: str) -> list[tuple[str, list[str]]]:
    if "observation" not in result:
        return []
    values = result["observation"].values[rows].reshape(len(rows), -1)
    names = result["column"].values if "column" in result["observation"].dims else [name]
    return [(str(heading), _as_given(values[:, k])) for k, heading in enumerate(names[:4])]


def _as_given(values: np.ndarray) -> list[str]:
    """Values with the decimals that they were written with, up to about six digits."""
    most = decimals(values, 6)
    exact = (
        d for d in range(min(most, 12)) if np.array_equal(values.round(d), values, equal_nan=True)
    )
    return numbers(values, next(exact, most))


def estimates(result: xr.Dataset, time: str, observed: str) -> str:
    """A table for each quantity, rounded to the digits that its Monte Carlo error leaves."""
    rows, gap = _ends(result)
    tables, flagged = [], False
    for k, name in enumerate(result["quantity"].values[:_MAX_QUANTITIES]):
        one = {key: result[key].values[rows, k] for key in _SHOWN if key in result}
        if "mcse" in one and (one["mcse"] > 0).any():
            places = decimals(one["mcse"], 2)
        else:
            places = decimals(one["sd" if (one["sd"] > 0).any() else "estimate"], 3)
        columns = [_time(result, rows, time)]
        columns += _observed(result, rows, observed) if k == 0 else []
        columns += [(str(name), numbers(one["estimate"], places))]
        columns += [(key, numbers(one[key], places)) for key in ("sd", "mcse") if key in one]
        if "mcse" in one and "reliable" in one and not one["reliable"].all():
            flagged = True
            columns += [("", ["" if good else "*" for good in one["reliable"]])]
        for j, p in enumerate(result["probability"].values if "quantiles" in one else []):
            columns += [(f"{100 * p:g}%", numbers(one["quantiles"][:, j], places))]
            if "quantiles_mcse" in one:
                columns += [("mcse", numbers(one["quantiles_mcse"][:, j], places))]
        if k == 0 and "ess" in result:
            columns += [("ess", numbers(result["ess"].values[rows], 0))]
        tables.append(table(columns, gap))
    if (more := result.sizes["quantity"] - _MAX_QUANTITIES) > 0:
        tables.append(f"{more:,} more quantities are left out here. --output writes them all.")
    return "\n\n".join(tables) + "\n* too few particles stand behind this mcse" * flagged


def predictions(result: xr.Dataset, time: str, observed: str) -> str:
    """Each observation beside what the model expected of it, and the tests of their agreement."""
    rows, gap = _ends(result)
    names = result["column"].values[:_MAX_QUANTITIES] if "column" in result.dims else [observed]
    blocks = []
    for k, name in enumerate(names):
        one = result.isel(column=k) if "column" in result.dims else result
        places = decimals(one["predicted_sd"].values, 2)
        columns = [_time(one, rows, time), *_observed(one, rows, name)]
        columns += [("predicted", numbers(one["predicted"].values[rows], places))]
        for j, p in enumerate(one["probability"].values):
            band = one["predicted_quantiles"].values[rows, j]
            columns += [(f"{100 * p:g}%", numbers(band, places))]
        columns += [("pit", numbers(one["pit"].values[rows], 3))]
        tests = (
            f"{key} {one[f'{key}_p_value'].item():.2g}" for key in ("uniformity", "independence")
        )
        verdict = ", ".join(tests).replace("nan", "needs more rows")
        blocks.append(f"{table(columns, gap)}\np-values: {verdict}")
    return "\n\n".join(blocks)


def log_likelihood(result: xr.Dataset) -> str | None:
    """The log-likelihood, with its standard error."""
    if "log_likelihood" not in result:
        return None
    value = result["log_likelihood"].item()
    error = result["log_likelihood_mcse"].item() if "log_likelihood_mcse" in result else math.nan
    if not math.isfinite(error):
        return f"Log-likelihood {value:.2f}"
    places = min(max(decimals(np.array([error]), 2), 1), 6) if error else 4
    doubt = "" if result.get("log_likelihood_reliable", True) else ", unreliable"
    return f"Log-likelihood {value:.{places}f} (mcse {error:.{places}f}{doubt})"


def simulated(result: xr.Dataset) -> str:
    """The ends of a simulated series, or of the first of several."""
    rows, gap = _ends(result)
    title = ""
    if "replicate" in result.dims:
        title, result = f"Replicate 0 of {result.sizes['replicate']:,}\n", result.isel(replicate=0)
    names, states = result["quantity"].values[:_MAX_QUANTITIES], result["state"].values[rows]
    columns = [_time(result, rows, "time")]
    columns += [(str(name), _as_given(states[:, k])) for k, name in enumerate(names)]
    return title + table(columns + _observed(result, rows, "observation"), gap)
