"""`smooth`, which hands the whole series to a method."""

from typing import Any

import xarray as xr

from smckit._base._errors import OptionError, PluginError
from smckit._base._threads import one_thread
from smckit._data._results import Estimates, estimates_dataset
from smckit._data._series import read_series
from smckit._engine._settings import INTERACTION, PROPOSAL, RESAMPLER, VARIANCE, settle
from smckit._evaluate._quantities import Functions
from smckit._plugins._registry import describe, resolve, smoothers_with
from smckit._run._parallel import count_workers
from smckit._run._task import Task
from smckit._variance._reliability import warn_of_steps


def smooth(
    model: Any,
    data: Any,
    *,
    method: Any = "segmented",
    n_particles: int = 1000,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    quantities: Functions | None = None,
    path_quantities: Functions | None = None,
    quantiles: Any = None,
    proposal: Any = PROPOSAL,
    interaction: Any = INTERACTION,
    resampler: Any = RESAMPLER,
    variance: Any = VARIANCE,
    engine: str = "numpy",
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the state at each step from all the data.

    Parameters
    ----------
    method : smoother or spec
        ``segmented``, ``two-filter``, ``ffbsi``, ``path``, ``fixed-lag`` or a plugin's.
    n_jobs : int or None
        Workers, as for joblib. It never changes the result.
    path_quantities : mapping from name to ``function(x_previous, x, step)``
        Each is summed from the second step on, and reported as ``total`` and ``total_mcse``.

    The other parameters are those of `smckit.filter`.

    Returns
    -------
    xarray.Dataset
        As from `filter`. A method with no single-run error estimate gives no ``mcse``.
    """
    settings = settle(
        model,
        n_particles=n_particles,
        seed=seed,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        variance=variance,
        quantities=quantities,
        quantiles=quantiles,
        engine=engine,
    )
    count_workers(n_jobs)
    smoother, spec = resolve("smoother", method), describe("smoother", method)
    task = Task(settings, read_series(data, inputs), path_quantities, n_jobs, progress)
    if task.path_names and not getattr(smoother, "path_quantities", False):
        raise OptionError(
            f"{spec} cannot estimate path_quantities. Use {smoothers_with('path_quantities')}."
        )
    with one_thread:
        if getattr(smoother, "needs_density", False):
            task._require_density(
                spec, f"These methods need none: {smoothers_with('needs_density', False)}."
            )
        names = task.names
        estimates = smoother.smooth(task)
    if not isinstance(estimates, Estimates):
        raise PluginError(f"The smoother {spec} must return smckit.extend.Estimates.")
    if settings.variance is None:
        estimates.mcse = estimates.total_mcse = None
    attrs = {"method": spec, **settings.attrs}
    result = estimates_dataset(
        estimates, task.series, names, settings.probabilities, attrs, task.path_names
    )
    warn_of_steps(estimates.reliable, task.series.times, "Use more particles, or another method.")
    return result
