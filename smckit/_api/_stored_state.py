"""A filter's state under a checkpoint's keys, which are fixed here, apart from attribute names.

What is read is checked before any kernel sees it. A fault is a `ValueError`.
"""

from typing import Any

import numpy as np

from smckit._base._model import Angle, Step
from smckit._data import _times
from smckit._data._series import Past
from smckit._engine._filtering import FilterState
from smckit._engine._state import StepperState, misfit

# From each stored key to the field that holds it.
_STEPPER = {
    "particles": "particles",
    "weights": "weights",
    "log_weights": "log_weights",
    "labels": "labels",
    "requests": "requests",
    "log_likelihood": "log_likelihood",
    "owed": "deferred",
    "ess": "ess",
    "least_ess": "least_ess",
    "worst_ess": "worst_ess",
    "generations": "generations",
    "rng": "rng_state",
    "error": "likelihood_error",
}
_PAST = {"n_steps": "n_steps", "y": "y", "columns": "columns", "origin": "origin"}
_FILTER = {
    "collapsed_at": "collapsed_at",
    "recovered": "recovered",
    "bottlenecks": "bottlenecks",
    "moves": "moves",
    "stepped_back": "stepped_back",
}
_LATEST = ("dt", "y", "y_previous", "inputs", "elapsed")  # a step's fields, stored in this order


def encode_state(state: FilterState) -> dict[str, Any]:
    """In the present format."""
    past, latest = state.past, state.latest
    fields = None if latest is None else [getattr(latest, name) for name in _LATEST]
    return _stored(state, _FILTER) | {
        "stepper": _stored(state.stepper, _STEPPER),
        "past": _stored(past, _PAST) | {"times": _times.to_stored(past.times)},
        "latest": fields and tuple(dict(f) if isinstance(f, dict) else f for f in fields),
        "names": [str(name) for name in state.names],
        "angles": [str(name) for name in state.names if isinstance(name, Angle)],
    }


def decode_state(stored: dict[str, Any]) -> FilterState:
    """Undo `encode_state`, of any format. Format 1 only lacks some entries."""
    entries: dict[str, Any] = {"origin": None, **stored["past"]}
    past = Past(times=_times.from_stored(entries["times"]), **_fields(entries, _PAST))
    stored = {"moves": max(past.n_steps - 1, 0), "stepped_back": False, **stored}
    stored = {"angles": [], "bottlenecks": None, **stored}
    stepper = StepperState(index=max(past.n_steps - 1, 0), **_fields(stored["stepper"], _STEPPER))
    if fault := misfit(stepper):
        raise ValueError(fault)
    for array in (stepper.particles, stepper.weights, stepper.log_weights):
        if array is not None:
            array.setflags(write=False)
    latest = stored["latest"]
    if latest is not None:
        latest = Step(past.n_steps - 1, past.times[-1], **dict(zip(_LATEST, latest, strict=False)))
    names = [Angle(name) if name in stored["angles"] else name for name in stored["names"]]
    state = FilterState(stepper, past, latest, names, **_fields(stored, _FILTER))
    _check(state)
    return state


def _check(state: FilterState) -> None:
    past, stepper, latest = state.past, state.stepper, state.bottlenecks
    y, columns, started = np.asarray(past.y), past.columns, stepper.particles is not None
    rules = {
        "counts": all(type(n) is int and 0 <= n < 2**62 for n in (past.n_steps, state.moves)),
        "steps": started == (past.n_steps != 0) == bool(past.times) == (state.latest is not None),
        "last row": y.dtype == float and y.shape in ((), (y.size, 1)) and y.size > 0,
        "columns": columns is None
        or (type(columns) is tuple and all(isinstance(name, str) for name in columns)),
        "names": all(isinstance(name, str) for name in state.names),
        "origin": past.origin is None or isinstance(past.origin, int | float | str),
        "generations": isinstance(state.collapsed_at, int | float),
        "families": latest is None
        or (
            isinstance(latest, np.ndarray)
            and latest.dtype == float
            and latest.ndim == 1 <= latest.size
        ),
        "streams": isinstance(stepper.rng_state, dict) and stepper.likelihood_error is not None,
    }
    for name, holds in rules.items():
        if not holds:
            raise ValueError(f"its record of the {name} makes no sense")


def _stored(record: object, keys: dict[str, str]) -> dict[str, Any]:
    return {key: getattr(record, field) for key, field in keys.items()}


def _fields(stored: dict[str, Any], keys: dict[str, str]) -> dict[str, Any]:
    return {field: stored[key] for key, field in keys.items()}
