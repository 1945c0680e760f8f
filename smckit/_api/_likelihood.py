"""`log_likelihood`, by the filter or by a smoother that has an estimate of its own."""

import math
from typing import Any

import xarray as xr

from smckit._base._errors import FilterError, OptionError
from smckit._base._progress import progress_bar
from smckit._base._threads import one_thread
from smckit._data._results import Likelihood, likelihood_dataset
from smckit._data._series import read_series
from smckit._engine._settings import INTERACTION, PROPOSAL, RESAMPLER, Settings, settle
from smckit._plugins._registry import describe, resolve, smoothers_with
from smckit._run._parallel import count_workers
from smckit._run._task import Task
from smckit._variance._reliability import warn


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
            f"Use filter, {smoothers_with('log_likelihood')}."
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
    from smckit._engine._compiled import CompiledFilter

    compiled = CompiledFilter(settings, task.series)
    with progress_bar(len(task.series), "step", progress) as done:
        return compiled.likelihood(task.model, task.n_particles, task.rng(), done=done)
