"""Knows a model again by what it does, since its name and parameters may hide a change.

A fingerprint is a few values of the model's densities at one step. Densities are the same on every
machine and in every version, but for rounding. A method with no density leaves seeded draws. Those
must match exactly under the same versions of smckit and NumPy, and in distribution under others.
"""

import contextlib
import dataclasses
from typing import Any

import numpy as np

from smckit._base._clock import clock_of
from smckit._base._model import Step
from smckit._base._protocols import Array
from smckit._data import _times
from smckit._data._timeline import storable
from smckit._evaluate._clocked import unclocked
from smckit._evaluate._laws import Law, is_missing
from smckit._version import __version__
from smckit.distributions._members import has_density

_METHODS = ("transition", "observation")
_PARTICLES = 4
_DRAWS = 128  # from each of those particles
_SAME_LAW = 0.4  # a Kolmogorov-Smirnov distance that equal laws pass about once in 10^9 times
_VERSIONS = f"smckit {__version__}, numpy {np.__version__}"


def take_fingerprint(model: Any, step: Step, particles: Array, weights: Array) -> dict[str, Any]:
    """What the model does at a few of these particles, as numbers, strings and arrays."""
    chosen = np.resize(np.flatnonzero(weights > 0), _PARTICLES)
    x, rng = np.ascontiguousarray(particles[..., chosen]), np.random.default_rng(0)
    model = unclocked(model)
    prints: dict[str, Any] = {"clock": _clock(model), "elapsed": step.elapsed}
    for method in _METHODS:
        # A model may fail here with every right, as a transition into the first step may.
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            seen = _as_seen(model, method, step)
            law = Law(model, method, seen, x)
            if method == "transition" and not has_density(law.distribution):
                once, again = (_draws(model, seen, x) for _ in range(2))
                if np.array_equal(once, again, equal_nan=True):
                    prints["draws"] = (x, once, _VERSIONS)
                continue
            value = law.sample(rng, _PARTICLES, x) if method == "transition" else _y(law, step, rng)
            once, again = (_density(model, method, seen, x, value) for _ in range(2))
            if np.array_equal(once, again):
                prints[method] = (x, value, once)
    return prints


def changed_method(model: Any, step: Step, fingerprint: dict[str, Any]) -> str | None:
    """The name of a method that does not match the fingerprint, or "clock", or None."""
    model = unclocked(model)
    if _clock(model) != fingerprint.get("clock"):
        return "clock"
    step = dataclasses.replace(step, elapsed=fingerprint.get("elapsed", step.elapsed))
    for part in (part for part in ("draws", *_METHODS) if part in fingerprint):
        method = "transition" if part == "draws" else part
        with contextlib.suppress(Exception), np.errstate(all="ignore"):
            seen = _as_seen(model, method, step)
            if part == "draws":
                x, saved, versions = fingerprint[part]
                if _same_draws(_draws(model, seen, x), saved, exactly=versions == _VERSIONS):
                    continue
            else:
                x, value, saved = fingerprint[part]
                if np.allclose(_density(model, method, seen, x, value), saved, atol=1e-7):
                    continue
        return method
    return None


def _clock(model: Any) -> list[Any] | None:
    if (clock := clock_of(model)) is None:
        return None
    start = clock.start if clock.starts_with_data else storable(_times.as_time(clock.start))
    return [start, clock.max_dt, sorted(map(str, clock.accumulators)), bool(clock.ties)]


def _as_seen(model: Any, method: str, step: Step) -> Step:
    """The step, or under a clock one sub-step that leaves it."""
    if method != "transition" or (clock := clock_of(model)) is None:
        return step
    dt = min(step.dt or 1.0, clock.max_dt or np.inf)
    return dataclasses.replace(step, time=_times.as_time(step.time), dt=dt, series=None)


def _y(law: Law, step: Step, rng: np.random.Generator) -> Any:
    """The step's observation, or one that it might have had."""
    if not (is_missing(step) or np.isnan(step.y).any()):
        return step.y
    value = np.atleast_2d(law.sample(rng, _PARTICLES))[:, :1].astype(np.float64)
    return value if value.size > 1 else value[0, 0]


def _density(model: Any, method: str, step: Step, x: Array, value: Any) -> Array:
    law = Law(model, method, step, x)
    return law.score(value, _PARTICLES) if has_density(law.distribution) else np.full(1, np.nan)


def _draws(model: Any, step: Step, x: Array) -> Array:
    parents = np.repeat(x, _DRAWS, axis=-1)
    step = dataclasses.replace(step, dt=step.dt or 1.0)  # or nothing might move
    law = Law(model, "transition", step, parents)
    return law.sample(np.random.default_rng(0), parents.shape[-1], parents)


def _same_draws(now: Array, saved: Array, *, exactly: bool) -> bool:
    if np.allclose(now, saved, rtol=1e-9, atol=0, equal_nan=True):
        return True
    if exactly:
        return False
    for one, other in zip(now.reshape(-1, _DRAWS), saved.reshape(-1, _DRAWS), strict=True):
        if np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True):
            continue
        ranks = [np.sort(draws).searchsorted([*one, *other], "right") for draws in (one, other)]
        if abs(ranks[0] - ranks[1]).max() > _SAME_LAW * _DRAWS:
            return False
    return True
