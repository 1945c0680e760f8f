"""Filtering: a whole series at once, or rows as they arrive."""

import os
from typing import Any, Self

import numpy as np
import xarray as xr

from smckit._api import _checkpoint
from smckit._api._forecast import forecast
from smckit._base._errors import SmcError
from smckit._base._model import Step
from smckit._base._progress import progress_bar
from smckit._base._protocols import Array
from smckit._base._streams import stream
from smckit._base._threads import one_thread
from smckit._data._results import estimates_dataset
from smckit._data._series import Past, Series, read_series
from smckit._engine._recorder import Recorder, Tracking
from smckit._engine._settings import INTERACTION, PROPOSAL, RESAMPLER, VARIANCE, settle
from smckit._engine._stepper import Stepper
from smckit._evaluate._quantities import Functions
from smckit._plugins._snapshot import restore, snapshot
from smckit._variance._reliability import warn_of_steps

_ADVICE = "Use more particles or a guided proposal, and check the data there for outliers."
_MISFIT = (
    "At most steps one particle takes nearly all the weight. Check that the model's parameters "
    "suit the scale of the data; if they do, use a guided proposal or more particles."
)


def filter(
    model: Any,
    data: Any,
    *,
    n_particles: int = 1000,
    seed: Any = None,
    inputs: Any = None,
    quantities: Functions | None = None,
    quantiles: Any = None,
    proposal: Any = PROPOSAL,
    interaction: Any = INTERACTION,
    resampler: Any = RESAMPLER,
    variance: Any = VARIANCE,
    engine: str = "numpy",
    progress: bool | None = None,
) -> xr.Dataset:
    """Estimate the state at each step from the data so far, with Monte Carlo standard errors.

    Parameters
    ----------
    model : Model or spec
    data : list, array of shape (T,) or (T, k), or a pandas or xarray object
        Its index becomes ``time``. NaN, None and ``pd.NA`` are missing.
    n_particles : int
    seed : int, SeedSequence, Generator or None
    inputs : like ``data``, or a dict of columns
        Covariates, which the model reads from ``step.inputs``.
    quantities : mapping from name to ``function(x, step)``
        Functions of the state to estimate beside it.
    quantiles : sequence of probabilities
    proposal, interaction, resampler, variance : plugin object or spec
        With ``variance=None`` the result has no ``mcse``.
    engine : "numpy"
        The compiled engine serves `log_likelihood` and `fit` only.
    progress : bool or None
        None shows a bar on long work in a terminal or notebook.

    Returns
    -------
    xarray.Dataset
        ``estimate``, ``sd``, ``mcse`` and ``reliable`` over (time, quantity), the log-likelihood
        with its standard error, and diagnostics.
    """
    online = Filter(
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
        progress=progress,
    )
    return online._run(read_series(data, inputs))


class Filter:
    """A filter that takes rows as they arrive. The options are those of `smckit.filter`.

    With the same seed, many updates give the same bits as one.
    """

    def __init__(
        self,
        model: Any,
        *,
        n_particles: int = 1000,
        seed: Any = None,
        quantities: Functions | None = None,
        quantiles: Any = None,
        proposal: Any = PROPOSAL,
        interaction: Any = INTERACTION,
        resampler: Any = RESAMPLER,
        variance: Any = VARIANCE,
        engine: str = "numpy",
        progress: bool | None = None,
    ) -> None:
        settings = self._settings = settle(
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
        self._progress = progress
        self._past = Past()
        self._latest: Step | None = None
        self._stepper = Stepper(
            settings.model,
            n_particles=settings.n_particles,
            rng=stream(settings.seed),
            proposal=settings.proposal,
            interaction=settings.interaction,
            resampler=settings.resampler,
        )
        self._tracking = Tracking(settings.variance, settings.n_particles)
        self._plugins = {
            "proposal": settings.proposal,
            "interaction": settings.interaction,
            "resampler": settings.resampler,
            "variance": self._tracking.tracker,
        }
        # By comparing with these, `save` sees which plugins change as they run.
        self._fresh_plugins = {kind: snapshot(part) for kind, part in self._plugins.items()}

    def __repr__(self) -> str:
        return f"<Filter of {self._settings.attrs['model']} after {self._past.n_steps} steps>"

    @property
    def n_steps(self) -> int:
        """How many rows it has taken."""
        return self._past.n_steps

    @property
    def time(self) -> Any:
        """The time label of the latest row, or None before the first."""
        return self._past.times[-1] if self._past.times else None

    @property
    def particles(self) -> Array:
        """The particles after the latest row, of shape (n,) or (d, n). Read-only."""
        if self._stepper.particles is None:
            raise SmcError("The filter has no particles until its first update.")
        return _read_only(self._stepper.particles)

    @property
    def weights(self) -> Array:
        """The particles' normalised weights, of shape (n,). Read-only."""
        return _read_only(self._stepper.weights)

    def update(self, rows: Any, inputs: Any = None) -> xr.Dataset:
        """Filter the next rows, or one number, and return a result for them.

        All or nothing: if it fails, the filter is as it was before the call.
        """
        series = read_series(rows, inputs, self._past)
        state, plugins = self._get_state(), [snapshot(part) for part in self._plugins.values()]
        try:
            return self._run(series)
        except BaseException:
            self._set_state(state)
            for part, saved in zip(self._plugins.values(), plugins, strict=True):
                restore(part, saved)
            raise

    def forecast(self, n_steps: int, inputs: Any = None, *, quantiles: Any = None) -> xr.Dataset:
        """Predict the states and observations of the next steps. The filter stays as it was.

        The times continue those so far, unless ``inputs`` has an index. ``quantiles`` defaults
        to the filter's, or else to 0.05, 0.5 and 0.95.
        """
        with one_thread:
            return forecast(
                self._settings,
                self._stepper,
                self._tracking,
                self._past,
                n_steps,
                inputs,
                quantiles,
            )

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a checkpoint, whole or not at all. It holds no code."""
        _checkpoint.save(self, path)

    @classmethod
    def load(cls, path: str | os.PathLike[str], model: Any, **options: Any) -> Self:
        """Resume from a checkpoint, bit for bit.

        ``options`` are what a file cannot hold: ``quantities``, plugin objects that have no
        spec, and ``progress``.
        """
        return _checkpoint.load(cls, path, model, options)

    def _run(self, series: Series) -> xr.Dataset:
        settings, stepper, tracking = self._settings, self._stepper, self._tracking
        quantities = settings.quantities
        diagnostics = np.empty((3, len(series)))
        log_predictive, ess, degree = diagnostics
        with one_thread, progress_bar(len(series), "step", self._progress) as done:
            for row, step in enumerate(series.steps()):
                stepper.advance(step)
                tracking.follow(stepper)
                values, laws = quantities(stepper.particles, step)
                if row == 0:
                    recorder = Recorder(
                        len(series), quantities.names, settings.probabilities, settings.seed
                    )
                recorder.record(row, step, stepper, tracking, values, laws)
                log_predictive[row], ess[row], degree[row] = (
                    stepper.log_predictive,
                    stepper.ess,
                    stepper.degree,
                )
                done(1)
        estimates = recorder.finish()
        estimates.likelihood = stepper.likelihood()
        for name, line in zip(["log_predictive", "ess", "degree"], diagnostics, strict=True):
            estimates.variables[name] = (("time",), line)
        result = estimates_dataset(
            estimates, series, quantities.names, settings.probabilities, settings.attrs
        )
        misfit = len(series) >= 10 and np.median(ess) < 2 < settings.n_particles / 10
        warn_of_steps(estimates.reliable, series.times, _MISFIT if misfit else _ADVICE)
        self._past, self._latest = series.after(), step
        return result

    def _get_state(self) -> dict[str, Any]:
        return {
            "stepper": self._stepper._get_state(),
            "past": self._past,
            "latest": self._latest,
            "names": self._settings.quantities.names,
            "collapsed_at": self._tracking._collapsed_at,
            "recovered": self._tracking.recovered,
        }

    def _set_state(self, state: dict[str, Any]) -> None:
        self._stepper._set_state(state["stepper"])
        self._latest = state["latest"]
        self._past, self._settings.quantities.names = state["past"], state["names"]
        self._tracking._collapsed_at, self._tracking.recovered = (
            state["collapsed_at"],
            state["recovered"],
        )


def _read_only(array: Array) -> Array:
    view = array.view()
    view.setflags(write=False)
    return view
