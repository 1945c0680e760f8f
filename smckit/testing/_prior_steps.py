"""The first few steps of a series, with particles to stand at each, for a model or a proposal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smckit._api._simulate import simulate
from smckit._base._clock import clock_of
from smckit._base._errors import DataError, ModelError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._data import _times
from smckit._data._inputs import each_input
from smckit._data._interpolated import Interpolated
from smckit._data._series import read_series
from smckit._evaluate._clocked import clocked, unclocked
from smckit._evaluate._laws import state_law
from smckit._plugins._registry import resolve
from smckit.testing._runner import Case

N_STEPS = 4
_N_PARTICLES = 50


def model_of(case: Case) -> Any:
    """The model under test, or the one that a proposal serves, as a filter sees it."""
    return clocked(
        case.fresh() if case.kind == "model" else resolve("model", case.options["model"])
    )


def first_rows(case: Case) -> dict[str, Any]:
    """The model, and the start of the given or simulated series, as arguments of `filter`."""
    model, data, inputs = model_of(case), case.options["data"], case.options["inputs"]
    if data is None:
        try:
            data = simulate(
                model, **_extent(model, inputs), seed=case.seed, inputs=inputs
            ).observation
        except (DataError, ModelError) as error:
            error.add_note("If the model cannot simulate these rows, give the check data=.")
            raise
    series = read_series(data, inputs, model=model)
    table = pd.DataFrame(series.values.reshape(len(series), -1), series.times)
    interpolated = {name for part in series.tables for name in part.columns}
    ordinary = {k: v[:N_STEPS] for k, v in series.inputs.items() if k not in interpolated}
    return {
        "model": unclocked(model),
        "data": table.iloc[:N_STEPS],
        "inputs": [ordinary, *series.tables],
    }


def _extent(model: Any, inputs: Any) -> dict[str, Any]:
    """Rows to simulate that suit the inputs."""
    parts = [part for _, part in each_input(inputs)]
    for part in parts:
        if not isinstance(part, Interpolated):
            return {"n_steps": len(part)}
    if not parts:
        return {"n_steps": N_STEPS}
    clock, times = clock_of(model), parts[0].times
    first = max(_times.as_time(part.times[0], times) for part in parts)
    last = min(_times.as_time(part.times[-1], times) for part in parts)
    if clock is not None and not clock.starts_with_data:
        first = _times.as_time(clock.start, times)
    gap = min(1.0, _times.elapsed(pd.Index([last]), first)[0] / (N_STEPS + 1))
    return {"times": _times.shifted(first, gap * np.arange(1, N_STEPS + 1))}


def prior_steps(case: Case) -> Iterator[tuple[Step, Array | None, Array]]:
    """Each step, with some states from the prior before it (None at first) and at it."""
    call, rng, x = first_rows(case), stream(case.seed, Key.CHECK), None
    model = clocked(call["model"])
    for step in read_series(call["data"], call["inputs"], model=model).steps():
        parents, x = x, state_law(model, x, step).sample(rng, _N_PARTICLES, x)
        yield step, parents, x


def first_call(step: Step) -> Step | None:
    """What the user's own method sees first on the way to this row. None if nothing moves."""
    series = step.series
    if series.clock is None:
        return step
    return series.initial_step(step) if step.index == 0 else next(iter(series.moves(step)), None)


def pick(x: Any, indices: Any) -> Any:
    """Some of the particles, read-only as the filter would pass them. None stays None."""
    if x is None:
        return None
    chosen = np.ascontiguousarray(x[..., indices])
    chosen.setflags(write=False)
    return chosen


def copies(x: Any, step: Step, n: int) -> Any:
    """n copies of one particle, a different one at each step."""
    return pick(x, np.full(n, step.index))
