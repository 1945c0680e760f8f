"""Drawing states and observations from a model."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from smckit._base._checks import require_count
from smckit._base._memory import require_memory
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, reduce_seed, stream
from smckit._base._threads import one_thread
from smckit._data._results import labels, run_attrs, timed_dataset
from smckit._data._series import Past, Series, future_series
from smckit._evaluate._laws import Law, state_law
from smckit._evaluate._quantities import state_names
from smckit._plugins._registry import describe, resolve


def simulate(model: Any, n_steps: int, *, seed: Any = None, inputs: Any = None) -> xr.Dataset:
    """Draw one series from a model.

    The times are 0, 1, ..., unless ``inputs`` has an index.

    Returns
    -------
    xarray.Dataset
        ``state`` over (time, quantity), and ``observation`` over time, or over (time, column).
    """
    n_steps, seed = require_steps(n_steps), reduce_seed(seed)
    attrs = run_attrs(seed, model=describe("model", model))
    model, series = resolve("model", model), future_series(n_steps, inputs, Past())
    with one_thread:
        _, xs, ys = zip(*propagate(model, series, None, 1, stream(seed, Key.SIMULATE)), strict=True)
    states, observations = np.reshape(xs, (n_steps, -1)), np.reshape(ys, (n_steps, -1))
    return timed_dataset(
        {"state": (("time", "quantity"), states)},
        {"quantity": labels(tuple(state_names(model, xs[0])))},
        attrs,
        series,
        observations[:, 0] if observations.shape[1] == 1 else observations,
    )


def require_steps(n_steps: Any) -> int:
    """A number of steps whose result fits in memory."""
    n_steps = require_count("n_steps", n_steps)
    require_memory(min(n_steps, 10**30) * 400, f"n_steps={n_steps:,}")
    return n_steps


def propagate(
    model: Any, series: Series, x: Array | None, n: int, rng: np.random.Generator
) -> Iterator[tuple[Step, Array, Array]]:
    """Each step, with a state and an observation for each of n particles, starting after ``x``."""
    y: Any = None
    for step in series.steps():
        if y is not None:
            unseen = np.full((len(y), 1), np.nan) if y.ndim == 2 else np.nan
            step = dataclasses.replace(step, y=unseen, y_previous=y)
        source = state_law(model, x, step)
        x = source.sample(rng, n, x)
        if not np.isfinite(x).all():
            raise source.invalid("NaN or infinite states")
        source = Law(model, "observation", step, x)
        y = source.sample(rng, n, y)
        if not np.isfinite(y).all():
            raise source.invalid("NaN or infinite observations")
        y = y[0] if y.ndim == 2 and len(y) == 1 else y
        yield step, x, y
