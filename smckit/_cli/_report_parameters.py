"""The summaries of the commands that learn parameters."""

import math

import numpy as np
import xarray as xr

from smckit._cli._tables import decimals, numbers, table
from smckit._evaluate._parameters import flat_draws


def posterior(result: xr.Dataset) -> str:
    """A row for each fitted parameter."""
    rows = []
    for name, draws in flat_draws(result).items():
        if len(draws := draws[np.isfinite(draws)]):
            summary = np.r_[draws.mean(), draws.std(), np.quantile(draws, [0.025, 0.5, 0.975])]
            scale = summary[1:2] if summary[1] else summary
            rows.append([name, *numbers(summary, decimals(scale, 3))])
    headings = ["parameter", "mean", "sd", "2.5%", "50%", "97.5%"]
    return table([(heading, [row[j] for row in rows]) for j, heading in enumerate(headings)])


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


def _digits(values: np.ndarray) -> list[str]:
    return ["" if np.isnan(value) else f"{value:.4g}" for value in values]


def maximum(result: xr.Dataset) -> str:
    """The estimate beside where each start ended, and whether they agree."""
    ends = result["start_estimate"].transpose("start", "parameter").values
    heights = numbers(result["start_log_likelihood"].values, 2)
    columns = [
        ("parameter", [*map(str, result["parameter"].values), "log-likelihood"]),
        ("estimate", [*_digits(result["estimate"].values), ""]),
        *((f"start {k}", [*_digits(end), heights[k]]) for k, end in enumerate(ends[:8])),
    ]
    verdict = "Converged: the starts agree." if result["converged"] else "Not converged."
    return f"{table(columns)}\n{verdict}"


def profile(result: xr.Dataset) -> str:
    """The curve, and the interval that it gives."""
    name = result.attrs["parameter"]
    columns = [
        (name, _digits(result["value"].values)),
        ("log-likelihood", numbers(result["log_likelihood"].values, 2)),
        ("mcse", numbers(result["log_likelihood_mcse"].values, 2)),
    ]
    if "maximizer" in result:
        others = result["maximizer"].transpose("parameter", "value").values[:6]
        columns += zip(map(str, result["parameter"].values), map(_digits, others), strict=False)
    estimate, lower, upper = (
        text or "(not reached)"
        for text in _digits(
            np.array([result[key].item() for key in ("estimate", "lower", "upper")])
        )
    )
    interval = f"{100 * result.attrs['level']:g}% interval {lower} to {upper}"
    return f"{table(columns)}\n\n{name} {estimate}, {interval}"
