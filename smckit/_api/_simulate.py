"""Drawing states and observations from a model."""

import dataclasses
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from smckit._base._checks import require_count
from smckit._base._errors import OptionError
from smckit._base._memory import require_memory
from smckit._base._model import Model, Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, reduce_seed, stream
from smckit._base._threads import one_thread
from smckit._data._results import quantity_coords, run_attrs, timed_dataset
from smckit._data._series import Past, Series, future_series
from smckit._engine._choice import check_engine, filter_evaluator
from smckit._engine._compiled import CompiledEvaluator, layout_of
from smckit._engine._settings import ENGINE
from smckit._evaluate._clocked import clocked
from smckit._evaluate._evaluator import Evaluator
from smckit._evaluate._laws import Law, state_law
from smckit._evaluate._own_draws import watch_own_draws
from smckit._evaluate._quantities import state_names
from smckit._plugins._registry import describe, resolve

_BAD_STATES = "NaN or infinite states"


def simulate(
    model: Model | str,
    n_steps: int | None = None,
    *,
    times: Any = None,
    replicates: int | None = None,
    seed: Any = None,
    inputs: Any = None,
    engine: str = ENGINE,
) -> xr.Dataset:
    """Draw a series from a model, or several.

    Parameters
    ----------
    model : Model or spec
    n_steps : int
        How many rows. They lie at 0, 1, ..., or at ``start + 1``, ``start + 2``, ... for a model
        whose `Clock` has a start, unless ``inputs`` has an index.
    times : sequence of numbers or dates
        The rows' times, in place of ``n_steps``.
    replicates : int, optional
        Draw this many independent series, at the cost of one run with as many particles.
    seed : int, SeedSequence, Generator or None
    inputs
        Covariates, as for `filter`.
    engine : "auto", "numpy" or "compiled"
        What moves the states. NumPy draws the observations.

    Returns
    -------
    xarray.Dataset
        ``state`` over (time, quantity), and ``observation`` over time, or over (time, column).
        With ``replicates``, each has a first dimension ``replicate``.
    """
    n = 1 if replicates is None else require_count("replicates", replicates)
    check_engine(engine)
    seed = reduce_seed(seed)
    attrs = run_attrs(seed, model=describe("model", model), engine=engine)
    resolved = clocked(resolve("model", model))
    series = rows_ahead(resolved, n_steps, times, inputs, Past())
    require_memory(min(n, 10**30) * len(series) * 16, f"replicates={n:,}")
    evaluator = filter_evaluator(resolved, series, engine, n)
    rows: list[tuple[Array, Array, bool]] = []
    with one_thread, watch_own_draws(resolved):
        for row in propagate(evaluator, series, None, n, stream(seed, Key.SIMULATE)):
            if not rows:
                names = state_names(resolved, row.x)
                require_memory((row.x.size + row.y.size) * len(series) * 16, f"replicates={n:,}")
            rows.append((row.x.reshape(-1, n), row.y.reshape(-1, n), row.compiled))
    xs, ys, compiled = map(np.array, zip(*rows, strict=True))
    states, observations = np.moveaxis(xs, -1, 0), np.moveaxis(ys, -1, 0)
    observations = observations[..., 0] if observations.shape[2] == 1 else observations
    result = timed_dataset(
        {"state": (("time", "quantity"), states[0])},
        quantity_coords(names) | {"compiled": (("time",), compiled)},
        attrs,
        series,
        observations[0],
    )
    if "time_zone" in result.attrs:  # so that the observations alone still know it
        result["observation"].attrs["time_zone"] = result.attrs["time_zone"]
    if replicates is None:
        return result
    return result.assign(
        state=(("replicate", *result["state"].dims), states),
        observation=(
            ("replicate", *result["observation"].dims),
            observations,
            result["observation"].attrs,
        ),
    ).assign_coords(replicate=np.arange(n))


def rows_ahead(model: Any, n_steps: Any, times: Any, inputs: Any, past: Past) -> Series:
    """The rows that ``n_steps`` or ``times`` ask for, after ``past``, with nothing observed."""
    if times is None:
        if n_steps is None:
            raise OptionError("Say how far to go: pass n_steps, or the rows' times as times=.")
        if np.ndim(n_steps):
            raise OptionError("n_steps must be a whole number. Pass the rows' times as times=.")
        return future_series(require_steps(n_steps), inputs, past, model=model)
    index = _as_index(times)
    if n_steps is not None and require_count("n_steps", n_steps) != len(index):
        raise OptionError(
            f"n_steps is {n_steps}, but there are {len(index)} times. Pass one or the other."
        )
    return future_series(len(index), inputs, past, times=index, model=model)


def require_steps(n_steps: Any) -> int:
    """A number of steps whose result fits in memory."""
    n_steps = require_count("n_steps", n_steps)
    require_memory(min(n_steps, 10**30) * 400, f"n_steps={n_steps:,}")
    return n_steps


def _as_index(times: Any) -> pd.Index:
    if isinstance(times, xr.DataArray):
        times = times.to_numpy()
    try:
        if isinstance(times, set | frozenset | dict) or not len(times):
            raise TypeError
        require_steps(len(times))
        index = times if isinstance(times, pd.Index) else pd.Index(times)
    except (TypeError, ValueError) as error:
        if isinstance(error, OptionError):
            raise
        raise OptionError(
            f"times must be a list, array or index of one or more times; got {times!r:.60}."
        ) from None
    # Given times must not pass for pandas' row numbers, when the result is used as data.
    return pd.Index(index.to_numpy()) if isinstance(index, pd.RangeIndex) else index


class Drawn(NamedTuple):
    """A state and an observation for each particle, and whether machine code drew the states."""

    step: Step
    x: Array
    y: Array
    compiled: bool


def propagate(
    evaluator: Evaluator, series: Series, x: Array | None, n: int, rng: np.random.Generator
) -> Iterator[Drawn]:
    """Each row of a series, drawn for n particles that start after ``x``."""
    y: Any = None
    for row, step in enumerate(series.steps()):
        if y is not None:
            unseen = np.full((len(y), 1), np.nan) if y.ndim == 2 else np.nan
            step = dataclasses.replace(step, y=unseen, y_previous=y)
        if compiled := _compiles(evaluator, row, x):
            parents, x = x, evaluator.draw(x, n, step, rng)
            if not np.isfinite(x).all():
                raise evaluator.blame("transition", parents, step, _BAD_STATES)
        else:
            source = state_law(evaluator.model, x, step)
            if not np.isfinite(x := source.sample(rng, n, x)).all():
                raise source.invalid(_BAD_STATES)
        source = Law(evaluator.model, "observation", step, x)
        y = source.sample(rng, n, y)
        if not np.isfinite(y).all():
            raise source.invalid("NaN or infinite observations")
        y = y[0] if y.ndim == 2 and len(y) == 1 else y
        yield Drawn(step, x, y, compiled)


def _compiles(evaluator: Evaluator, row: int, parents: Array | None) -> bool:
    """Machine code reads observations from the series, so not those drawn for each particle."""
    if not isinstance(evaluator, CompiledEvaluator):
        return False
    found = evaluator.plan(row, layout_of(parents))
    return found is not None and not (row and found[1].reads & {"y", "y_previous"})
