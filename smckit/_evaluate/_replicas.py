"""Simulated observations that stand beside the real ones."""

import numpy as np

from smckit._base._errors import ModelError
from smckit._base._model import Model, Step, where
from smckit._base._protocols import Array
from smckit._evaluate._laws import Law, is_missing


def replicate_observation(model: Model, x: Array, step: Step, rng: np.random.Generator) -> Array:
    """A draw of this row for each particle, of shape (k, n), given the real rows before it.

    A filter never asks for the law of a missing column, so a model need not have one: it is NaN.
    """
    n, seen = x.shape[-1], ~np.isnan(np.ravel(step.y))
    try:
        law = Law(model, "observation", step, x)
        y = law.sample(rng, n).reshape(-1, n)
    except ValueError:
        if not is_missing(step):
            raise
        return np.full((seen.size, n), np.nan)
    if len(y) != seen.size:
        raise ModelError(
            f"{law.source} draws {len(y)} column(s) at {where(step)}; the data have {seen.size}."
        )
    if not np.isfinite(y[seen]).all():
        raise law.invalid("NaN or infinite observations")
    return y
