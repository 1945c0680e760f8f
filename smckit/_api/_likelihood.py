"""`log_likelihood`, by the filter or by a smoother that has an estimate of its own."""

import copy
import dataclasses
import math
from typing import Any

import xarray as xr

from smckit._api._panel import takes_panel
from smckit._base._checks import require_count
from smckit._base._errors import FilterError, OptionError
from smckit._base._model import Model
from smckit._base._progress import progress_bar
from smckit._base._protocols import Interaction, Proposal, Resampler
from smckit._base._threads import one_thread
from smckit._base._warnings import warn
from smckit._data._results import Likelihood, likelihood_dataset
from smckit._data._series import Series, read_series
from smckit._engine._settings import ENGINE, INTERACTION, PROPOSAL, RESAMPLER, Settings, settle
from smckit._evaluate._own_draws import watch_own_draws
from smckit._plugins._registry import describe, resolve, smoothers_with
from smckit._run._islands import new_filtering
from smckit._run._parallel import count_workers
from smckit._run._task import Task
from smckit._variance._pooling import pool
from smckit._variance._reliability import warn_of_likelihood

_IMPOSSIBLE = Likelihood(-math.inf, math.nan, False)


@takes_panel
def log_likelihood(
    model: Model | str,
    data: Any,
    *,
    method: Any = "filter",
    n_particles: int = 1000,
    replicates: int | None = None,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    proposal: Proposal | str = PROPOSAL,
    interaction: Interaction | str = INTERACTION,
    resampler: Resampler | str = RESAMPLER,
    engine: str = ENGINE,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the log-likelihood. Its exponential is unbiased.

    Parameters
    ----------
    method : "filter", or a smoother or spec such as ``segmented``, ``two-filter`` or ``kalman``
    replicates : int, optional
        Pool this many independent runs, as the log of their mean.
    n_jobs : int or None
        Workers for the replicates or the method's pieces, as for joblib, or else threads for a
        compiled filter. It never changes the result.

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
    )
    count = 1 if replicates is None else require_count("replicates", replicates)
    count_workers(n_jobs)
    series = read_series(data, inputs, model=settings.model)
    attrs = {"method": describe("smoother", method), **settings.attrs}
    del attrs["variance"]
    steps: tuple[int, ...] = ()
    with one_thread, watch_own_draws(settings.model):
        if estimator is None and count == 1:
            likelihood, compiled, steps = _by_filter(settings, series, n_jobs, progress)
        else:
            task = Task(
                settings, series, None, n_jobs, progress, passes=count * (1 + bool(estimator))
            )
            likelihood = (
                estimate_likelihood(task, estimator)
                if count == 1
                else _pooled(task, estimator, count)
            )
            compiled = task.compiled
    if not likelihood.reliable and likelihood.value > -math.inf:
        warn_of_likelihood(steps, series.times)
    if replicates is not None:
        attrs["replicates"] = count
    coords = {**likelihood.coords, "compiled": ((), compiled)}
    return likelihood_dataset(dataclasses.replace(likelihood, coords=coords), attrs)


def _by_filter(
    settings: Settings, series: Series, n_jobs: int | None, progress: bool | None
) -> tuple[Likelihood, bool, tuple[int, ...]]:
    """The run that `filter` makes: its likelihood, whether it was compiled, the steps at fault."""
    plugins = {
        k: copy.deepcopy(getattr(settings, k)) for k in ("proposal", "interaction", "resampler")
    }
    filtering = new_filtering(dataclasses.replace(settings, **plugins), n_jobs)
    try:
        with progress_bar(len(series), "step", progress) as done:
            likelihood = filtering.likelihood(series, done)
    except FilterError as error:
        return _IMPOSSIBLE, bool(filtering.compiled_rows((error.index or 0) + 1).any()), ()
    steps = () if likelihood.reliable else filtering.steps_at_fault()
    return likelihood, bool(filtering.compiled_rows(len(series)).any()), steps


def _pooled(task: Task, smoother: Any, count: int) -> Likelihood:
    def replicate(number: int) -> Likelihood:
        return estimate_likelihood(task.replicate(number), smoother)

    task.evaluator  # noqa: B018  (settled here, so that every worker has the same)
    return pool(task.map(replicate, range(count), "replicate {}".format))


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
            stepper.run(task.series)
            return stepper.likelihood()
        if getattr(smoother, "needs_density", False):
            task.require_density(describe("smoother", smoother), 'method="filter" needs none.')
        return smoother.log_likelihood(task)
    except FilterError as error:
        if smoother is not None:
            warn(f"The log-likelihood is minus infinity. {error}")
        return _IMPOSSIBLE
