"""Notices a model that draws from a generator which smckit did not give it."""

import contextlib
import random
from collections.abc import Iterator
from typing import Any

import numpy as np

from smckit._base._model import Model
from smckit._base._warnings import warn
from smckit._evaluate._clocked import unclocked

_METHODS = ("initial", "transition", "observation")


@contextlib.contextmanager
def watch_own_draws(model: Model) -> Iterator[None]:
    """Warn if NumPy's or Python's global generator, or one of the model's, is used meanwhile."""
    generators = _generators(model := unclocked(model))
    before = [_position(generator) for generator in generators.values()]
    yield
    for (name, generator), position in zip(generators.items(), before, strict=True):
        if _position(generator) != position:
            warn(
                f"Random numbers were drawn from {name} while {type(model).__name__} ran. The seed "
                "does not fix them, and a draw that all particles share makes the estimates and "
                "their error bars wrong. Return a distribution, or use the rng of "
                "@smckit.simulator."
            )


def _generators(model: Model) -> dict[str, Any]:
    """The global ones, and any that the model holds or that its methods name."""
    reachable = {**vars(type(model)), **getattr(model, "__dict__", {})}
    for name in _METHODS:
        method: Any = getattr(model, name, None)
        method = getattr(method, "__wrapped__", method)
        if code := getattr(method, "__code__", None):
            reachable |= {key: method.__globals__.get(key) for key in code.co_names}
    return {
        "NumPy's global generator (np.random)": np.random,
        "Python's global generator (random)": random,
        **{
            f"the generator {name!r}": value
            for name, value in reachable.items()
            if type(value) in (np.random.Generator, np.random.RandomState, random.Random)
        },
    }


def _position(generator: Any) -> Any:
    if hasattr(generator, "getstate"):
        return generator.getstate()
    if generator is np.random:
        generator = np.random.get_bit_generator()
    elif hasattr(generator, "get_state"):
        return _frozen(generator.get_state(legacy=False))
    return _frozen(getattr(generator, "bit_generator", generator).state)


def _frozen(state: Any) -> Any:
    if isinstance(state, dict):
        return [_frozen(part) for part in state.values()]
    return state.tobytes() if isinstance(state, np.ndarray) else state
