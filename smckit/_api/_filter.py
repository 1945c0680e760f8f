"""Filtering: a whole series at once, or rows as they arrive."""

import contextlib
import os
from typing import Any, Self

import numpy as np
import xarray as xr

from smckit._api import _checkpoint
from smckit._api._forecast import forecast_from
from smckit._api._panel import takes_panel
from smckit._base._errors import SmcError
from smckit._base._model import Model
from smckit._base._progress import progress_bar
from smckit._base._protocols import Array, Interaction, Proposal, Resampler, VarianceEstimator
from smckit._base._threads import one_thread
from smckit._data._results import estimates_dataset
from smckit._data._series import Series, read_series
from smckit._engine._filtering import Filtering
from smckit._engine._settings import ENGINE, INTERACTION, PROPOSAL, RESAMPLER, VARIANCE, settle
from smckit._evaluate._clocked import remedy
from smckit._evaluate._own_draws import watch_own_draws
from smckit._evaluate._quantities import Functions
from smckit._plugins._snapshot import restore, snapshot
from smckit._run._islands import new_filtering
from smckit._variance._reliability import warn_of_likelihood, warn_of_steps

_WATCH_EVERY = 50
_ADVICE = "Use {}, and check the data there for outliers."
_MISFIT = (
    "At most steps one particle takes nearly all the weight. Check that the model's parameters "
    "suit the scale of the data; if they do, use {}."
)


@takes_panel
def filter(
    model: Model | str,
    data: Any,
    *,
    n_particles: int = 1000,
    seed: Any = None,
    n_jobs: int | None = None,
    inputs: Any = None,
    quantities: Functions | None = None,
    quantiles: Any = None,
    proposal: Proposal | str = PROPOSAL,
    interaction: Interaction | str = INTERACTION,
    resampler: Resampler | str = RESAMPLER,
    variance: VarianceEstimator | str | None = VARIANCE,
    engine: str = ENGINE,
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the state at each step from the data so far, with Monte Carlo standard errors.

    Parameters
    ----------
    model : Model or spec
        A `Model`, or the name of a registered one with its options, such as ``"ar1(a=0.9)"``.
    data : list, array of shape (T,) or (T, k), a pandas or xarray object, or Panel
        Its index becomes ``time``. NaN, None and ``pd.NA`` are missing.
    n_particles : int
        Four times as many halve the Monte Carlo error.
    seed : int, SeedSequence, Generator or None
        It fixes the result. With None, a new one is drawn, and recorded in ``attrs["seed"]``.
    n_jobs : int or None
        Threads that share a large compiled filter, or workers for linked islands or a panel's
        series. It never changes the result.
    inputs : like ``data``, or a dict of columns
        Covariates, which the model reads from ``step.inputs``.
    quantities : mapping from name to ``function(x, step)``
        Functions of the state to estimate beside it.
    quantiles : sequence of probabilities
        Adds ``quantiles`` and ``quantiles_mcse``, over (time, quantity, probability).
    proposal, interaction, resampler, variance : plugin object or spec
        With ``variance=None`` the result has no ``mcse``.
    engine : "auto", "numpy" or "compiled"
        "auto" turns to machine code once a run has grown long enough to pay for compiling, if the
        model allows. The result's coordinate ``compiled`` says at which rows it did.
    progress : bool or None
        None shows a bar on long work in a terminal or notebook.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``sd``, ``mcse`` and ``reliable`` over (time, quantity), the log-likelihood
        with its standard error, and diagnostics.
    """
    settings = settle(
        model,
        n_particles=n_particles,
        seed=seed,
        quantities=quantities,
        quantiles=quantiles,
        proposal=proposal,
        interaction=interaction,
        resampler=resampler,
        variance=variance,
        engine=engine,
    )
    series = read_series(data, inputs, model=settings.model)
    return _take(new_filtering(settings, n_jobs), series, progress)


class Filter:
    """A filter that takes rows as they arrive. The options are those of `smckit.filter`.

    With the same seed, many updates give the same bits as one.
    """

    def __init__(
        self,
        model: Model | str,
        *,
        n_particles: int = 1000,
        seed: Any = None,
        n_jobs: int | None = None,
        quantities: Functions | None = None,
        quantiles: Any = None,
        proposal: Proposal | str = PROPOSAL,
        interaction: Interaction | str = INTERACTION,
        resampler: Resampler | str = RESAMPLER,
        variance: VarianceEstimator | str | None = VARIANCE,
        engine: str = ENGINE,
        progress: bool | None = None,
    ) -> None:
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
        self._filtering, self._progress = new_filtering(settings, n_jobs, live=True), progress

    def __repr__(self) -> str:
        return f"<Filter of {self._filtering.settings.attrs['model']} after {self.n_steps} steps>"

    @property
    def n_steps(self) -> int:
        """How many rows it has taken."""
        return self._filtering.past.n_steps

    @property
    def time(self) -> Any:
        """The time label of the latest row, or None before the first."""
        times = self._filtering.past.times
        return times[-1] if times else None

    @property
    def particles(self) -> Array:
        """The particles after the latest row, of shape (n,) or (d, n). Read-only."""
        if self._filtering.now.particles is None:
            raise SmcError("The filter has no particles until its first update.")
        return _read_only(self._filtering.now.particles)

    @property
    def weights(self) -> Array:
        """The particles' normalised weights, of shape (n,). Read-only."""
        return _read_only(self._filtering.now.weights)

    def update(self, rows: Any, inputs: Any = None) -> xr.Dataset:
        """Filter the next rows, or one number, and return a result for them.

        All or nothing: if it fails, the filter is as it was before the call.
        """
        filtering = self._filtering
        series = read_series(rows, inputs, filtering.past, model=filtering.settings.model)
        state, plugins = filtering.state, [snapshot(part) for part in filtering.plugins.values()]
        try:
            return _take(filtering, series, self._progress)
        except BaseException:
            filtering.state = state
            for part, saved in zip(filtering.plugins.values(), plugins, strict=True):
                restore(part, saved)
            raise

    def forecast(
        self,
        n_steps: int | None = None,
        inputs: Any = None,
        *,
        times: Any = None,
        quantiles: Any = None,
    ) -> xr.Dataset:
        """Predict the states and observations of the next steps. The filter stays as it was.

        Give ``n_steps``, whose times continue those so far unless ``inputs`` has an index, or
        the ``times`` themselves. ``quantiles`` defaults to the filter's, or else to 0.05, 0.5 and
        0.95.
        """
        filtering = self._filtering
        with one_thread, watch_own_draws(filtering.settings.model):
            return forecast_from(filtering, n_steps, inputs, quantiles, times)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, whole or not at all. It holds no code."""
        _checkpoint.save(self._filtering, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Model | str, **options: Any) -> Self:
        """Resume from a checkpoint, bit for bit.

        ``options`` are what a file cannot hold: ``quantities``, plugin objects that have no
        spec, ``n_jobs`` and ``progress``. ``engine`` may be changed.
        """
        saved = _checkpoint.Saved(path)
        online = cls(model, **saved.options_for(model, options))
        saved.restore(online._filtering, options)
        return online


def _take(filtering: Filtering, series: Series, progress: bool | None) -> xr.Dataset:
    settings = filtering.settings
    # Watching takes a sixth as long as an update of one row, so most such updates go without.
    watched = len(series) > 1 or series.past.n_steps % _WATCH_EVERY < 3
    watch = watch_own_draws(settings.model) if watched else contextlib.nullcontext()
    with one_thread, watch, progress_bar(len(series), "step", progress) as done:
        estimates = filtering.estimate(series, done)
    names = settings.quantities.names
    result = estimates_dataset(estimates, series, names, settings.probabilities, settings.attrs)
    if not estimates.reliable.all():
        ess = estimates.variables["ess"][1]
        misfit = len(series) >= 10 and np.median(ess) < 2 < settings.n_particles / 10
        advice = (_MISFIT if misfit else _ADVICE).format(remedy(settings.model, series))
        warn_of_steps(estimates.reliable, series.times, advice)
    elif estimates.likelihood is not None and not estimates.likelihood.reliable:
        first = series.past.n_steps  # a live filter speaks only of the rows in hand
        if steps := [step for step in filtering.steps_at_fault() if step >= first]:
            warn_of_likelihood(steps, series.times, first)
    return result


def _read_only(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view
