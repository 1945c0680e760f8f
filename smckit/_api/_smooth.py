"""`smooth`, which hands the whole series to a method."""

from typing import Any

import numpy as np
import xarray as xr

from smckit._api._panel import takes_panel
from smckit._base._errors import OptionError, PluginError
from smckit._base._threads import one_thread
from smckit._base._warnings import warn
from smckit._data._results import Estimates, estimates_dataset
from smckit._data._series import read_series
from smckit._engine._settings import ENGINE, INTERACTION, PROPOSAL, RESAMPLER, VARIANCE, settle
from smckit._evaluate._own_draws import watch_own_draws
from smckit._evaluate._quantities import Functions
from smckit._plugins._registry import describe, entries, offering, resolve
from smckit._run._parallel import count_workers
from smckit._run._task import Smoother, Task
from smckit._variance._reliability import doubt_angles, warn_of_steps

_ADVICE = "Use more particles, or another method."


@takes_panel
def smooth(
    model: Any,
    data: Any,
    *,
    method: Any = "auto",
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
    engine: str = ENGINE,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the state at each step from all the data.

    Parameters
    ----------
    method : smoother or spec
        ``segmented``, ``two-filter``, ``ffbsi``, ``path``, ``fixed-lag`` or a plugin's. "auto" is
        ``segmented``; or ``path`` if the model has no transition density; or else ``ffbsi`` if
        ``variance`` names an estimator. ``attrs["method"]`` records the choice.
    n_jobs : int or None
        Workers, as for joblib. It never changes the result.
    path_quantities : mapping from name to ``function(x_previous, x, step)``
        Each is summed from the second step on, and reported as ``total``, ``total_mcse`` and
        ``total_reliable``.

    The other parameters are those of `smckit.filter`.

    Returns
    -------
    xarray.Dataset
        As from `filter`. A plugin with no single-run error estimate gives no ``mcse``.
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
    chosen = not (isinstance(method, str) and method.strip() == "auto" and not _is_offered("auto"))
    smoother = resolve("smoother", method, needs="smooth") if chosen else None
    series = read_series(data, inputs, model=settings.model)
    task = Task(settings, series, path_quantities, n_jobs, progress)
    with one_thread, watch_own_draws(settings.model):
        if smoother is None:
            smoother = resolve("smoother", method := _default(task))
        spec = describe("smoother", method)
        _check(task, smoother, spec)
        names = task.names
        estimates = smoother.smooth(task)
    if not isinstance(estimates, Estimates):
        raise PluginError(f"The smoother {spec} must return smckit.extend.Estimates.")
    if settings.variance is None:
        estimates.mcse = estimates.quantiles_mcse = estimates.total_mcse = None
    if estimates.total is not None and estimates.total_reliable is None:
        estimates.total_reliable = np.full(np.shape(estimates.total), estimates.reliable.all())
    doubt_angles(estimates, names)
    estimates.coords["compiled"] = (("time",), np.full(len(series), task.compiled))
    attrs = {"method": spec, **settings.attrs}
    result = estimates_dataset(
        estimates, task.series, names, settings.probabilities, attrs, task.path_names
    )
    _warn(estimates, task, smoother, result)
    return result


def _is_offered(name: str) -> bool:
    return any(entry.kind == "smoother" and entry.name == name for entry in entries())


def _default(task: Task) -> str:
    """The name of the smoother that ranks highest, among those that can serve the task."""
    # Only the methods that ship with smckit: installing a plugin must not change a default.
    ranked = [
        entry
        for entry in entries()
        if entry.kind == "smoother"
        and getattr(entry.factory, "__module__", "").startswith("smckit_plugins.")
        and hasattr(entry.factory, "default_rank")
    ]
    ranked.sort(key=lambda entry: (-entry.factory.default_rank, entry.name))
    unmet = {"needs_density": task.lacks_density(), "own_variance": _names_a_variance(task)}
    for entry in ranked:
        able = not task.path_names or getattr(entry.factory, "path_quantities", False)
        if able and not any(unmet[key] and getattr(entry.factory, key, False) for key in unmet):
            return entry.name
    raise OptionError(f"Name a method: one of {offering('smoother', 'smooth')}.")


def _names_a_variance(task: Task) -> bool:
    """Whether the ``variance`` option is neither None nor its default."""
    return task.variance is not None and task.variance != resolve("variance", VARIANCE)


def _check(task: Task, smoother: Smoother, spec: str) -> None:
    if task.path_names and not getattr(smoother, "path_quantities", False):
        able = offering("smoother", "path_quantities")
        raise OptionError(f"{spec} cannot estimate path_quantities. Use {able}.")
    if getattr(smoother, "own_variance", False) is True and _names_a_variance(task):
        raise OptionError(
            f"{spec} has standard errors of its own, and cannot use the variance estimator "
            f"{describe('variance', task.variance)}. Leave that option out, or use "
            f"{offering('smoother', 'own_variance', False)}."
        )
    if getattr(smoother, "needs_density", False):
        able = offering("smoother", "needs_density", False)
        task.require_density(spec, f"These methods need none: {able}.")


def _warn(estimates: Estimates, task: Task, smoother: Smoother, result: xr.Dataset) -> None:
    """One warning at most: of the steps, or else of the totals."""
    advice = getattr(smoother, "reliability_advice", None)
    advice = advice if isinstance(advice, str) else _ADVICE
    warn_of_steps(estimates.reliable, task.series.times, advice, result)
    sound = () if estimates.total_reliable is None else estimates.total_reliable
    doubted = [name for name, ok in zip(task.path_names, sound, strict=False) if not ok]
    if doubted and estimates.reliable.all():
        warn(f"The totals of {doubted} cannot be trusted; `total_reliable` marks them. {advice}")
