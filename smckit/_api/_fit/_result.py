"""The result of `fit`, with its warnings."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from smckit._api._fit import _diagnostics
from smckit._api._fit._posterior import Draws, Posterior
from smckit._api._fit._unknowns import Unknowns
from smckit._base._errors import OptionError, PluginError
from smckit._base._protocols import Array
from smckit._base._warnings import warn
from smckit._data._panel import Label, series_index

_TAKEN = ("chain", "draw", "acceptance_rate", "log_likelihood")
_NOISY = 1.7  # a log-likelihood with a larger standard error makes chains stick


def check_names(unknowns: Unknowns) -> None:
    """Refuse a parameter whose name the result needs."""
    taken = {*_TAKEN, *(dim for name in unknowns.indices for dim in _dimensions(name, unknowns))}
    for name in unknowns.indices.keys() & taken:
        raise OptionError(f"The result uses the name {name!r} itself. Rename that parameter.")


def _dimensions(name: str, unknowns: Unknowns) -> list[str]:
    front = ["series"] * (name in unknowns.per_series)
    axes = unknowns.indices[name].ndim - len(front)
    return front + [f"{name}_index" + f"_{k}" * (axes > 1) for k in range(axes)]


def draws_dataset(
    found: Draws,
    posterior: Posterior,
    unknowns: Unknowns,
    series: Sequence[Label],
    attrs: dict[str, Any],
    how_to_resume: str,
) -> xr.Dataset:
    """The dataset, after any warnings. All but the parameters are coordinates, for ArviZ."""
    points, accepted = _checked(found, posterior)
    n_chains, kept = accepted.shape
    flat = points.reshape(-1, points.shape[-1]).T
    values = posterior.values(flat).reshape(-1, n_chains, kept)
    columns = dict(zip(posterior.labels, values, strict=True))
    r_hats = {label: _diagnostics.r_hat(column) for label, column in columns.items()}
    sizes = {label: _diagnostics.effective_draws(column) for label, column in columns.items()}
    attrs = attrs | {
        "n_particles": found.n_particles or posterior.n_particles or 0,
        "log_likelihood_mcse": found.log_likelihood_mcse,
        "largest_r_hat": max(r_hats.values()),
        "least_effective_draws": min(sizes.values()),
        "interrupted": int(kept < posterior.draws),
    }
    if kept < posterior.draws:
        warn(
            f"fit was interrupted. The result has {kept:,} of each chain's {posterior.draws:,} "
            f"draws. {how_to_resume}"
        )
    for message in found.warnings:
        warn(message)
    if complaints := _diagnostics.complaints(accepted, r_hats, sizes):
        warn(" ".join([*complaints, _advice(attrs["log_likelihood_mcse"], attrs["n_particles"])]))
    dims, table = ("chain", "draw"), np.moveaxis(values, 0, -1)
    coords: dict[str, Any] = {
        "chain": range(n_chains),
        "draw": range(kept),
        "acceptance_rate": ("chain", accepted.mean(axis=1)),
    }
    if found.log_likelihood is not None:
        coords["log_likelihood"] = (dims, np.array(found.log_likelihood, np.float64))
    variables = {}
    for name, indices in unknowns.indices.items():
        own = _dimensions(name, unknowns)
        variables[name] = ((*dims, *own), np.ascontiguousarray(table[..., indices]))
        coords |= {dim: range(size) for dim, size in zip(own, indices.shape, strict=True)}
    if unknowns.per_series:
        coords["series"] = series_index(series)
    return xr.Dataset(variables, coords, found.attrs | attrs)


def _checked(found: Draws, posterior: Posterior) -> tuple[Array, Array]:
    """The points, and which were moves."""
    if not isinstance(found, Draws):
        raise PluginError(f"A fitter's `sample` must return Draws, not {type(found).__name__}.")
    points, size = np.asarray(found.points, np.float64), len(posterior.labels)
    fits = points.ndim == 3 and (points.shape[0], points.shape[2]) == (posterior.chains, size)
    if not fits or not 0 < points.shape[1] <= posterior.draws or np.isnan(points).any():
        raise PluginError(
            f"A fitter's points must have shape {posterior.chains, posterior.draws, size}; "
            f"they have shape {points.shape}{', and NaN' * bool(np.isnan(points).any())}."
        )
    for name in ("log_likelihood", "accepted"):
        if (given := getattr(found, name)) is not None and np.shape(given) != points.shape[:2]:
            raise PluginError(f"A fitter's {name} must have shape {points.shape[:2]}.")
    if found.accepted is not None:
        return points, np.asarray(found.accepted, bool)
    return points, np.asarray(np.diff(points, axis=1, prepend=np.nan).any(axis=2))


def _advice(mcse: float, n_particles: int) -> str:
    if mcse > _NOISY:
        return (
            f"With {n_particles:,} particles the log-likelihood's error is {mcse:.1f}, and it "
            "should be near 1: raise n_particles, or use a guided proposal if the model's "
            "transition has a density."
        )
    return "Look at smckit.plot(result), and use more draws or a longer warmup."
