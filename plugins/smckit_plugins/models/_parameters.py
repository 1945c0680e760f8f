"""Checks on a model's parameters.

They run when a model is built. Iterated filtering then gives each particle its own value, as one
more last axis, so a model's methods must not assume that a parameter is a plain number.
"""

from typing import Any

import numpy as np

from smckit import ModelError
from smckit.distributions import MultivariateNormal
from smckit.extend import Array, require_number

REAL: dict[str, Any] = {}
POSITIVE = {"low": 0, "strict": True}
NOT_NEGATIVE = {"low": 0}
PROBABILITY = {"low": 0, "high": 1}
STATIONARY = {"low": -1, "high": 1, "strict": True}


def check_numbers(model: Any, **limits: dict[str, Any]) -> None:
    """Refuse each named parameter that is not a number within its limits."""
    for name, limit in limits.items():
        require_number(name, getattr(model, name), error=ModelError, **limit)


def store_array(model: Any, name: str, shape: tuple[int | None, ...]) -> Array:
    """Replace a parameter by a read-only array of this shape, where None is any length."""
    try:
        array = np.array(getattr(model, name), np.float64, ndmin=len(shape))
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be an array of numbers, with rows of one length.") from None
    fits = array.ndim == len(shape) and all(
        w in (None, n) for w, n in zip(shape, array.shape, strict=True)
    )
    if not fits or not array.size or not np.isfinite(array).all():
        wanted = " by ".join("any" if length is None else str(length) for length in shape)
        raise ModelError(
            f"{name} must be finite and of shape {wanted}; its shape is {array.shape}."
        )
    array.setflags(write=False)
    object.__setattr__(model, name, array)
    return array


def store_covariance(model: Any, name: str, d: int) -> None:
    """As `store_array`, for a covariance matrix."""
    cov = store_array(model, name, (d, d))
    try:
        MultivariateNormal(np.zeros(d), cov)
    except ModelError:
        raise ModelError(f"{name} must be symmetric and positive semi-definite.") from None
