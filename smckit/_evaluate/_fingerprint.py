"""Knows a model again by what it does, since its name and parameters may hide a change.

A fingerprint is a few values of the model's densities at the latest step. Densities, unlike
draws, are the same on every machine and in every version, but for rounding.
"""

import contextlib
from typing import Any

import numpy as np

from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._evaluate._laws import Law, is_missing
from smckit.distributions._members import has_density

_PARTICLES = 4


def take_fingerprint(model: Any, step: Step, particles: Array, weights: Array) -> dict[str, Any]:
    """For each method that has a repeatable density: some states, a value, and its density."""
    chosen = np.resize(np.flatnonzero(weights > 0), _PARTICLES)
    x, rng, prints = np.ascontiguousarray(particles[..., chosen]), np.random.default_rng(0), {}
    for method in ("transition", "observation"):
        # A model may fail here with every right, as a transition into the first step may.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            law = Law(model, method, step, x)
            if method == "transition":
                value = law.sample(rng, _PARTICLES, x)
            elif is_missing(step) or np.isnan(step.y).any():
                value = np.atleast_2d(law.sample(rng, _PARTICLES))[:, :1].astype(np.float64)
                value = value if value.size > 1 else value[0, 0]
            else:
                value = step.y
            once, again = (_density(model, method, step, x, value) for _ in range(2))
            if np.array_equal(once, again):
                prints[method] = (x, value, once)
    return prints


def changed_method(model: Any, step: Step, fingerprint: dict[str, Any]) -> str | None:
    """The name of a method that does not match the fingerprint, if there is one."""
    for method, (x, value, saved) in fingerprint.items():
        try:
            if not np.allclose(_density(model, method, step, x, value), saved, atol=1e-7):
                return method
        except Exception:
            return method
    return None


def _density(model: Any, method: str, step: Step, x: Array, value: Any) -> Array:
    law = Law(model, method, step, x)
    return law.score(value, _PARTICLES) if has_density(law.distribution) else np.full(1, np.nan)
