"""`diagnose`: how well a model predicts each row before it has seen it."""

import dataclasses
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from smckit._api._panel import takes_panel
from smckit._base._errors import FilterError
from smckit._base._model import Model, Step, when
from smckit._base._protocols import Array, Interaction, Proposal, Resampler
from smckit._base._threads import one_thread
from smckit._base._warnings import warn
from smckit._data._calibration import independence_p_value, uniformity_p_value
from smckit._data._results import Variables, timed_dataset
from smckit._data._series import read_series
from smckit._engine._selection import draw_parents
from smckit._engine._settings import ENGINE, INTERACTION, PROPOSAL, RESAMPLER, settle
from smckit._engine._stepper import Stepper
from smckit._evaluate._clocked import remedy
from smckit._evaluate._own_draws import watch_own_draws
from smckit._evaluate._replicas import replicate_observation
from smckit._kernels.take import take
from smckit._run._parallel import count_workers
from smckit._run._task import Task
from smckit._variance._reliability import is_reliable, warn_of_steps

_QUANTILES = (0.025, 0.25, 0.5, 0.75, 0.975)


@takes_panel
def diagnose(
    model: Model | str,
    data: Any,
    *,
    n_particles: int = 1000,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    quantiles: Any = _QUANTILES,
    proposal: Proposal | str = PROPOSAL,
    interaction: Interaction | str = INTERACTION,
    resampler: Resampler | str = RESAMPLER,
    engine: str = ENGINE,
    progress: bool | None = None,
) -> xr.Dataset:
    """Check whether a model fits, by predicting each row from those before it.

    Error bars measure the filter's noise, and say nothing of a wrong model. This does.

    Parameters
    ----------
    quantiles : sequence of probabilities
        Of each prediction.
    n_jobs : int or None
        Workers for a panel's series. It never changes the result.

    The other parameters are those of `smckit.filter`.

    Returns
    -------
    xarray.Dataset
        Over time, or (time, column): ``predicted``, ``predicted_sd``, ``predicted_quantiles`` and
        ``pit``, the chance that the prediction falls below the observation, with ties broken at
        random. Under the right model ``pit`` is uniform and independent from row to row, which
        ``uniformity_p_value`` and ``independence_p_value`` test. ``log_predictive`` is minus
        infinity at a row that no particle explains, which is then passed over. ``reliable`` marks
        the predictions that rest on enough particles.
    """
    settings = settle(
        model,
        n_particles=n_particles,
        seed=seed,
        quantiles=_QUANTILES if quantiles is None else quantiles,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        engine=engine,
    )
    count_workers(n_jobs)
    series = read_series(data, inputs, model=settings.model)
    task = Task(settings, series, None, 1, progress, passes=2)
    probabilities = np.zeros(0) if task.probabilities is None else task.probabilities
    with one_thread, watch_own_draws(settings.model):
        found = _predict_rows(task, probabilities)
    dims = ("time",) if series.values.ndim == 1 else ("time", "column")
    mean, sd, pit, spread = (a[:, 0] if len(dims) == 1 else a for a in found[:4])
    log_predictive, ess, reliable = found[4:]
    variables: Variables = {
        "predicted": (dims, mean),
        "predicted_sd": (dims, sd),
        "predicted_quantiles": ((*dims, "probability"), spread),
        "pit": (dims, pit),
        "uniformity_p_value": (dims[1:], np.apply_along_axis(uniformity_p_value, 0, pit)),
        "independence_p_value": (dims[1:], np.apply_along_axis(independence_p_value, 0, pit)),
        "log_predictive": (("time",), log_predictive),
        "ess": (("time",), ess),
        "reliable": (("time",), reliable),
    }
    if (impossible := np.flatnonzero(log_predictive == -np.inf)).size:
        warn(
            f"No particle can explain {impossible.size} of {len(series)} rows, the first at time "
            f"{when(series.times[impossible[0]])}. They were passed over as if missing."
        )
    advice = f"A model that misfits does this too; if it fits, use {remedy(task.model, series)}."
    warn_of_steps(reliable[:, None], series.times, advice)
    attrs = {key: value for key, value in settings.attrs.items() if key != "variance"}
    coords = {
        "probability": pd.Index(probabilities),
        "compiled": (("time",), np.full(len(series), task.compiled)),
    }
    return timed_dataset(variables, coords, attrs, series, series.values)


def _predict_rows(task: Task, probabilities: Array) -> tuple[Array, ...]:
    shape = len(task.series), np.size(task.series.values[0])
    (mean, sd, pit), spread = np.empty((3, *shape)), np.empty((*shape, probabilities.size))
    (log_predictive, ess), reliable = np.empty((2, shape[0])), np.empty(shape[0], bool)
    stepper, rng = task.stepper(errors=False), task.rng(0)
    for row, step in enumerate(task.steps()):
        hidden = dataclasses.replace(step, y=step.y * np.nan)
        draws, y = _predict(task, stepper, step, hidden, rng), np.reshape(step.y, (-1, 1))
        n = draws.shape[1]
        mean[row], sd[row], ranked = draws.mean(axis=1), draws.std(axis=1), np.sort(draws, axis=1)
        spread[row] = ranked[:, np.clip(np.ceil(probabilities * n).astype(int) - 1, 0, n - 1)]
        # The observation's rank among the draws is uniform if it is one more of them.
        below, tied = (draws < y).sum(axis=1), (draws == y).sum(axis=1)
        pit[row] = (below + rng.random(len(y)) * (tied + 1)) / (n + 1)
        pit[row, np.isnan(y[:, 0])] = np.nan
        reliable[row], before = is_reliable(stepper.least_ess), stepper.state
        try:
            stepper.advance(step)
            log_predictive[row] = stepper.log_predictive
        except FilterError:
            stepper.state, log_predictive[row] = before, -np.inf
            stepper.advance(hidden)
        ess[row] = stepper.ess
    return mean, sd, pit, spread, log_predictive, ess, reliable


def _predict(
    task: Task, stepper: Stepper, step: Step, hidden: Step, rng: np.random.Generator
) -> Array:
    """Equally weighted draws of the next row, (k, n), by the model and never the proposal."""
    parents, n = None, task.n_particles
    if stepper.particles is not None:
        parents = take(stepper.particles, draw_parents(stepper.weights, n, rng))
        parents.setflags(write=False)
    x = task.evaluator.draw(parents, n, hidden, rng)
    if np.isnan(x).any():
        raise task.evaluator.blame("transition", parents, hidden, "NaN particles")
    return replicate_observation(task.model, x, step, rng)
