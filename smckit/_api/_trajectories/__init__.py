"""`trajectories`: whole paths given the data, with the parameters' uncertainty, and their futures.

`_parameters` gives each draw its model, `_rows` lays out past and future, and `_paths` draws.
"""

import dataclasses
from typing import Any

import numpy as np
import xarray as xr

from smckit._api._panel import describe_model, each_series, series_seed
from smckit._api._trajectories._parameters import models_for
from smckit._api._trajectories._paths import draw_paths
from smckit._api._trajectories._rows import check_ahead, lay_out
from smckit._base._checks import require_count
from smckit._base._model import Model
from smckit._base._protocols import Interaction, Proposal, Resampler
from smckit._base._threads import one_thread
from smckit._data._joining import join
from smckit._data._panel import Ahead, Member, Panel, PerSeries, members
from smckit._data._results import labels, quantity_coords, timed_dataset
from smckit._engine._settings import ENGINE, INTERACTION, PROPOSAL, RESAMPLER, Settings, settle
from smckit._evaluate._clocked import clocked
from smckit._evaluate._own_draws import watch_own_draws
from smckit._run._parallel import count_workers


def trajectories(
    model: Model | str,
    data: Any,
    *,
    parameters: Any = None,
    draws: int = 200,
    ahead: Any = 0,
    n_particles: int = 1000,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    proposal: Proposal | str = PROPOSAL,
    interaction: Interaction | str = INTERACTION,
    resampler: Resampler | str = RESAMPLER,
    engine: str = ENGINE,
    progress: bool | None = None,
) -> xr.Dataset:
    """Draw whole paths of the state given all the data, and continue them into the future.

    Each path comes from a filter of its own. So the paths are independent at every step, however
    long the series, and the model needs no transition density.

    Parameters
    ----------
    parameters : result of `fit` or `maximize`, or mapping from label to value
        A fit gives each path one of its draws, taken evenly from all the chains. In a mapping, a
        value with one more axis than its parameter holds such draws. By default, the model's own.
    draws : int
        How many paths.
    ahead : int, or a sequence of times
        The steps to go on for after the data.
    n_particles : int
        For each path's filter.
    n_jobs : int or None
        Workers, as for joblib. It never changes the result.
    inputs
        For the rows of the data, and then for those ahead. With one seed, scenarios that differ
        only ahead share their past.

    The other parameters are those of `smckit.filter`.

    Returns
    -------
    xarray.Dataset
        ``state`` over (draw, time, quantity); ``observation``, simulated afresh at every time, over
        (draw, time) or (draw, time, column); the data as ``observed``; and ``parameter_value`` over
        (draw, parameter). The coordinate ``is_future`` marks the times ahead. ``reliable`` is false
        if the filters had too few particles, which biases the paths.
    """
    draws, ahead = require_count("draws", draws), check_ahead(ahead)
    count_workers(n_jobs)
    centre, models, values = models_for(model, parameters, draws)
    settings = settle(
        next(iter(centre.models.values())) if isinstance(centre, PerSeries) else centre,
        n_particles=n_particles,
        seed=seed,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        engine=engine,
    )

    def of_member(part: Member) -> xr.Dataset:
        own = [each[part.label] if isinstance(each, PerSeries) else each for each in models]
        apart = dataclasses.replace(settings, seed=series_seed(settings.seed, part.label))
        return _of_series(apart, own, part.data, part.inputs, draws, ahead, n_jobs, False)

    if isinstance(data, Panel):
        result = join(each_series(of_member, members(models[0], data, inputs, ahead), 1, progress))
    elif isinstance(models[0], PerSeries):
        models[0].refuse()
    else:
        result = _of_series(settings, models, data, inputs, draws, ahead, n_jobs, progress)
    result.attrs |= {"model": describe_model(model if parameters is None else centre)}
    del result.attrs["variance"]
    table = np.array(list(values.values()), float).reshape(len(values), draws).T
    result = result.assign(parameter_value=(("draw", "parameter"), table))
    return result.assign_coords(
        parameter=np.array(labels(tuple(values)), object if values else str)
    )


def _of_series(
    settings: Settings,
    models: list[Model],
    data: Any,
    inputs: Any,
    draws: int,
    ahead: Ahead,
    n_jobs: int | None,
    progress: bool | None,
) -> xr.Dataset:
    """``models`` has one for each draw, or one for all."""
    settings = dataclasses.replace(settings, model=clocked(models[0]))
    rows = lay_out(settings.model, data, inputs, ahead)
    with one_thread, watch_own_draws(models[0]):
        paths = draw_paths(settings, models, rows, draws, n_jobs, progress)
    parts = [
        timed_dataset({}, {}, settings.attrs, series, series.values)
        for series in (rows.past, rows.future(settings.model))
        if series is not None
    ]
    result = xr.concat(parts, "time").rename(observation="observed")
    dims, n_past = result["observed"].dims, len(rows.past)
    result = result.assign(
        state=(("draw", "time", "quantity"), paths.states),
        observation=(("draw", *dims), paths.observations.reshape(draws, *result["observed"].shape)),
        reliable=paths.reliable,
    )
    return result[["state", "observation", "observed", "reliable"]].assign_coords(
        draw=np.arange(draws),
        is_future=("time", np.arange(result.sizes["time"]) >= n_past),
        compiled=paths.compiled,
        **quantity_coords(paths.names),
    )
