"""Forecasts: the weighted particles, carried forward with nothing observed."""

import copy
from typing import Any

import numpy as np
import xarray as xr

from smckit._api._simulate import propagate, rows_ahead
from smckit._base._errors import OptionError
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._data._results import estimates_dataset
from smckit._data._series import Past
from smckit._engine._filtering import Filtering
from smckit._engine._recorder import Recorder, TrackingAhead
from smckit._evaluate._quantities import check_probabilities
from smckit._kernels.take import take
from smckit._variance._reliability import warn_of_steps

_PROBABILITIES = np.array([0.05, 0.5, 0.95])


def forecast_from(
    filtering: Filtering, n_steps: int | None, inputs: Any, quantiles: Any, times: Any
) -> xr.Dataset:
    """The result of `Filter.forecast`. It changes none of its arguments."""
    settings, now, past = filtering.settings, filtering.now, filtering.past
    series = rows_ahead(settings.model, n_steps, times, inputs, past)
    probabilities = settings.probabilities if quantiles is None else check_probabilities(quantiles)
    if quantiles is None and probabilities is None:
        probabilities = _PROBABILITIES
    quantities, x, weights = copy.copy(settings.quantities), now.particles, now.weights
    if x is not None:  # a particle of no weight may hold anything, so it follows the heaviest
        x = take(
            x, np.where(weights > 0, np.arange(weights.size), weights.argmax()).astype(np.int32)
        )
        x.setflags(write=False)
    rng = stream(settings.seed, Key.FORECAST, past.n_steps)
    rows = propagate(filtering.evaluator_for(series), series, x, weights.size, rng)
    compiled = np.empty(len(series), bool)
    for row, (step, state, y, in_machine_code) in enumerate(rows):
        compiled[row] = in_machine_code
        values, laws = quantities(state, step)
        if row == 0:
            names = [*quantities.names, *_observation_names(y, past)]
            if len(set(names)) < len(names):
                raise OptionError(f"A forecast's quantities {names} repeat a name. Rename yours.")
            recorder = Recorder(len(series), names, probabilities, settings.seed)
            widened = TrackingAhead(filtering.tracking, len(values))
        recorder.record(row, step, now, widened, np.vstack([values, y]), laws)
    estimates = recorder.finish(widened)
    estimates.coords["compiled"] = (("time",), compiled)
    result = estimates_dataset(estimates, series, names, probabilities, settings.attrs)
    warn_of_steps(estimates.reliable, series.times, "Use more particles.", result)
    return result.drop_vars(["observation", "column", "families"], errors="ignore")


def _observation_names(y: Array, past: Past) -> list[str]:
    if y.ndim == 1:
        return ["observation"]
    return [f"observation_{column}" for column in past.columns or range(len(y))]
