"""The first few steps of a series, with particles to stand at each, for a model or a proposal."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from smckit._api._simulate import simulate
from smckit._base._errors import ModelError
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._base._streams import Key, stream
from smckit._data._series import read_series
from smckit._evaluate._laws import state_law
from smckit._plugins._registry import resolve
from smckit.testing._runner import Case

N_STEPS = 4
_N_PARTICLES = 50


def model_of(case: Case) -> Any:
    """The model under test, or the one that a proposal serves."""
    return case.fresh() if case.kind == "model" else resolve("model", case.options["model"])


def first_rows(case: Case) -> dict[str, Any]:
    """The model, and the start of the given or simulated series, as arguments of `filter`."""
    model, data, inputs = model_of(case), case.options["data"], case.options["inputs"]
    if data is None:
        n_steps = N_STEPS if inputs is None else len(pd.DataFrame(inputs))
        try:
            data = simulate(model, n_steps, seed=case.seed, inputs=inputs).observation
        except ModelError as error:
            error.add_note("If the model cannot simulate observations, give the check data=.")
            raise
    series = read_series(data, inputs)
    table = pd.DataFrame(series.values.reshape(len(series), -1), series.times)
    covariates = {name: column[:N_STEPS] for name, column in series.inputs.items()}
    return {"model": model, "data": table.iloc[:N_STEPS], "inputs": covariates or None}


def scenes(case: Case) -> Iterator[tuple[Step, Array | None, Array]]:
    """Each step, with some states from the prior before it (None at first) and at it."""
    call, rng, x = first_rows(case), stream(case.seed, Key.CHECK), None
    for step in read_series(call["data"], call["inputs"]).steps():
        parents, x = x, state_law(call["model"], x, step).sample(rng, _N_PARTICLES, x)
        yield step, parents, x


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
