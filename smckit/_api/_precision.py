"""`particles_needed`: from one run's error bars to the particle count for a stated precision."""

import math
from collections.abc import Mapping
from typing import Any

import xarray as xr

from smckit._base._checks import require_number
from smckit._base._errors import OptionError, suggest
from smckit._base._warnings import warn

_GROWTH = 4  # the least factor by which to outdo a run whose error cannot be trusted


def particles_needed(
    result: xr.Dataset,
    *,
    mcse: float | Mapping[str, float] | None = None,
    log_likelihood_mcse: float | None = None,
) -> int:
    """The number of particles with which a run like this one would reach a precision.

    Errors fall as one over the square root of the number of particles. The answer is itself an
    estimate. An error that is marked unreliable is most often too small, so it gives only a count
    to try next, with a warning: at least four times that of the run.

    Parameters
    ----------
    result : xarray.Dataset
        From `filter`, `smooth` or `log_likelihood`, or a `sweep` of one. Select first, as in
        ``result.sel(time=slice(1900, None))``, to ask about a part of it. The variances of a
        sweep's replicates are averaged.
    mcse : float, or a mapping from quantity to float
        The largest error to allow in any estimate, at any step.
    log_likelihood_mcse : float
        The same for the log-likelihood. Given both, the answer meets both.
    """
    if not isinstance(result, xr.Dataset):
        raise OptionError(
            "particles_needed takes the Dataset from filter, smooth or log_likelihood, not "
            f"{type(result).__name__}."
        )
    goals = [] if mcse is None else _state_goals(result, mcse)
    if log_likelihood_mcse is not None:
        target = _target("log_likelihood_mcse", log_likelihood_mcse)
        goals.append((result, "log_likelihood_mcse", "log_likelihood_reliable", target))
    if not goals:
        raise OptionError("State a precision, as in mcse=0.01 or log_likelihood_mcse=0.5.")
    answers = [_needed(*goal) for goal in goals]
    if not all(reliable for _, reliable in answers):
        warn(
            "Some of these error bars are marked unreliable, so they cannot say how many particles "
            f"are enough. This count is at least {_GROWTH} times that of the run, and may still be "
            "far too low. Run with it, and ask again."
        )
    return max(count for count, _ in answers)


def _target(name: str, value: Any) -> float:
    return require_number(name, value, low=0, strict=True)


def _state_goals(result: xr.Dataset, mcse: Any) -> list[tuple[xr.Dataset, str, str, float]]:
    if not isinstance(mcse, Mapping):
        return [(result, "mcse", "reliable", _target("mcse", mcse))]
    known = result["quantity"].values.ravel().tolist() if "quantity" in result.coords else []
    goals = []
    for name, value in mcse.items():
        if name not in known:
            raise OptionError(f"The result has no quantity {name!r}. {suggest(str(name), known)}")
        part = result.sel(quantity=name) if "quantity" in result.dims else result
        goals.append((part, "mcse", "reliable", _target(f"mcse[{name!r}]", value)))
    return goals


def _needed(result: xr.Dataset, name: str, flag: str, target: float) -> tuple[int, bool]:
    """The count for one kind of error, and whether all those errors are reliable."""
    if name not in result:
        raise OptionError(
            f"The result has no {name}. It must come from a method that estimates that error, "
            "and not with variance=None."
        )
    used = result.coords.get("n_particles", result.attrs.get("n_particles"))
    if used is None:
        raise OptionError("The result's attrs have lost n_particles. Pass it as it was returned.")
    variance = result[name] ** 2 * used
    if "replicate" in variance.dims:
        variance = variance.mean("replicate")
    largest = float(variance.max()) if variance.size else math.nan
    if not math.isfinite(largest):
        raise OptionError(
            f"The result has no finite {name} to scale. Run again with more particles, and check "
            "that the model can explain the data."
        )
    count = largest / target / target
    if not math.isfinite(count):
        raise OptionError(f"No number of particles reaches {name}={target:g}.")
    # The allowance keeps rounding from adding a particle to a count that is just enough.
    needed = max(math.ceil(count * (1 - 1e-12)), 1)
    if flag not in result:
        return needed, True
    doubted = ~result[flag].astype(bool)
    if "has_row" in result.coords and "time" in result[flag].coords:  # a panel's empty cells
        doubted = doubted & result["has_row"]
    if not doubted.any():
        return needed, True
    return max(needed, _GROWTH * int((doubted * used).max())), False
