"""`smooth` and `log_likelihood`, which hand the whole series to a method."""

import math
from typing import Any

import xarray as xr

from smckit._errors import FilterError, OptionError, PluginError
from smckit._parallel import count_workers
from smckit._progress import progress_bar
from smckit._quantities import Functions
from smckit._registry import describe, entries, resolve
from smckit._reliability import warn, warn_of_steps
from smckit._results import Estimates, Likelihood, estimates_dataset, likelihood_dataset
from smckit._series import read_series
from smckit._settings import INTERACTION, PROPOSAL, RESAMPLER, VARIANCE, Settings, settle
from smckit._task import Task
from smckit._threads import one_thread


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
            f"{spec} cannot estimate path_quantities. Use {_able('path_quantities')}."
        )
    with one_thread:
        if getattr(smoother, "needs_density", False):
            task._require_density(
                spec, f"These methods need none: {_able('needs_density', False)}."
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


def log_likelihood(
    model: Any,
    data: Any,
    *,
    method: Any = "filter",
    n_particles: int = 1000,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    proposal: Any = PROPOSAL,
    interaction: Any = INTERACTION,
    resampler: Any = RESAMPLER,
    engine: str = "numpy",
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the log-likelihood. Its exponential is unbiased.

    Parameters
    ----------
    method : "filter", or a smoother or spec such as ``segmented`` or ``two-filter``
    n_jobs : int or None
        Workers, as for joblib. It never changes the result.
    engine : "numpy" or "compiled"
        The latter compiles the model into the filter's loop.

    The other parameters are those of `smckit.filter`.

    Returns
    -------
    xarray.Dataset
        ``log_likelihood``, ``log_likelihood_mcse`` and ``log_likelihood_reliable``. The first is
        minus infinity if no particle can explain some observation.
    """
    estimator = likelihood_method(method)
    settings = settle(
        model,
        n_particles=n_particles,
        seed=seed,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        engine=engine,
        compilable=estimator is None,
    )
    count_workers(n_jobs)
    task = Task(settings, read_series(data, inputs), None, n_jobs, progress)
    with one_thread:
        if engine == "compiled":
            likelihood = _compiled_likelihood(task, settings, progress)
        else:
            likelihood = estimate_likelihood(task, estimator)
    if not likelihood.reliable and likelihood.value > -math.inf:
        warn(
            "Too few particles stand behind this log-likelihood to trust its error. Use more "
            "particles or a guided proposal; `filter` shows the steps at fault."
        )
    attrs = {"method": describe("smoother", method), **settings.attrs}
    del attrs["variance"]
    return likelihood_dataset(likelihood, attrs)


def likelihood_method(method: Any) -> Any:
    """The smoother that estimates the likelihood, or None for the plain filter."""
    if isinstance(method, str) and method.strip() == "filter":
        return None
    try:
        smoother = resolve("smoother", method)
    except OptionError as error:
        raise OptionError(f"{error} For a likelihood, the method may also be 'filter'.") from None
    if not hasattr(smoother, "log_likelihood"):
        raise OptionError(
            f"{describe('smoother', method)} has no likelihood estimate of its own. "
            f"Use filter, {_able('log_likelihood')}."
        )
    return smoother


def estimate_likelihood(task: Task, smoother: Any) -> Likelihood:
    """One estimate, by a smoother or by the plain filter.

    A smoother's zero comes with a warning, since its options may be at fault and not the data.
    """
    try:
        if smoother is None:
            stepper = task.stepper()
            for step in task.steps():
                stepper.advance(step)
            return stepper.likelihood()
        if getattr(smoother, "needs_density", False):
            task._require_density(describe("smoother", smoother), 'method="filter" needs none.')
        return smoother.log_likelihood(task)
    except FilterError as error:
        if smoother is not None:
            warn(f"The log-likelihood is minus infinity. {error}")
        return Likelihood(-math.inf, math.nan, False)


def _compiled_likelihood(task: Task, settings: Settings, progress: bool | None) -> Likelihood:
    from smckit._compiled import CompiledFilter

    compiled = CompiledFilter(settings, task.series)
    with progress_bar(len(task.series), "step", progress) as done:
        return compiled.likelihood(task.model, task.n_particles, task.rng(), done=done)


def _able(attribute: str, wanted: bool = True) -> str:
    smoothers = (entry for entry in entries() if entry.kind == "smoother")
    return ", ".join(
        sorted(e.name for e in smoothers if bool(getattr(e.factory, attribute, False)) == wanted)
    )
