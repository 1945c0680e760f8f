"""Says why a method cannot be compiled, and at which line."""

import inspect
import linecache
import sysconfig
import traceback
from pathlib import Path
from typing import Any

import numpy as np

from smckit._base._errors import SmcError
from smckit._base._model import Step, where
from smckit._compiler._generator import own_draws
from smckit._compiler._probe import PARTICLES, HiddenDraw, Mismatch, as_state
from smckit._compiler._recording import NotCompilable, Recording, Untraceable, changes
from smckit._compiler._shadow import Shadow
from smckit._compiler._trace import Failure, StateLayout, noting
from smckit._evaluate._laws import observe, state_law

_NOT_THE_MODEL = tuple(
    f"{folder}{Path('/')}"
    for folder in (
        Path(__file__).parents[1],
        Path(np.__file__).parent,
        Path(np.__file__).parents[1] / "scipy",
    )
)


def explain(model: Any, failure: Failure, layout: StateLayout | None) -> Exception:
    """The error for a failed trace. If the NumPy engine would fail too, it is that engine's."""
    cause, method = failure.cause, failure.calls.method
    reason, impure = str(cause), getattr(cause, "impure", False)
    if not isinstance(cause, Untraceable):
        own = _error_under_numpy(model, failure, layout)
        if isinstance(cause, ValueError) and "read-only" in reason:
            # Only the arguments are read-only under NumPy, and a copy of the model cannot tell.
            reason, impure = changes("an array that it did not make"), True
            own = None if _error_under_numpy(model, failure, layout, writable=True) else own
        else:
            reason = (
                f"it does something with no compiled form ({type(cause).__name__}: {cause!s:.120})"
            )
        if own and isinstance(own, type(cause) | SmcError):
            return own
    frames = [
        (frame.filename, frame.lineno or 0)
        for frame in traceback.extract_tb(cause.__traceback__)
        if not frame.filename.startswith((*_NOT_THE_MODEL, "<string>"))
    ]
    installed = sysconfig.get_path("purelib"), sysconfig.get_path("stdlib")
    frames = [frame for frame in frames if not frame[0].startswith(installed)] or frames[:1]
    place = frames[-1] if frames else _definition(model, method, "def" if impure else "return")
    return _refusal(model, method, reason, place, impure)


def _error_under_numpy(
    model: Any, failure: Failure, layout: StateLayout | None, writable: bool = False
) -> Exception | None:
    """What the call raises on real particles. A copy of the model runs, so it keeps no trace."""
    calls, rng, notes = failure.calls, np.random.default_rng(0), Recording(Shadow())
    with noting(notes, stand_ins=False):
        x, step, copy = None, calls.step(int(failure.chosen[0])), notes.shadow(model)
        try:
            if layout is not None and calls.method != "initial":
                x = as_state(first_particles(copy, calls.series.step(0)), layout)
                x = x.copy() if writable else x
            if calls.method == "observation":
                observe(copy, x, step)
            else:
                state_law(copy, x, step).sample(rng, PARTICLES, x)
        except Exception as error:
            return None if notes.refusal else error
    return None


def first_particles(model: Any, step: Step) -> Any:
    """Draws from the initial law, if it can be had at this step."""
    try:
        return state_law(model, None, step).sample(np.random.default_rng(0), PARTICLES)
    except Exception:
        return None


def differs(model: Any, method: str, step: Step, mismatch: Mismatch) -> NotCompilable:
    """The error for a program that failed its probe."""
    reason = (
        f"at {where(step)} its machine code gives other values than NumPy does. It may depend on "
        "the type of its arguments, on a state of its own, or on the last digits of a sum"
    )
    if impure := isinstance(mismatch, HiddenDraw):
        reason = own_draws("NumPy's global generator")
    return _refusal(model, method, reason, _definition(model, method, "def"), impure)


def _definition(model: Any, method: str, word: str) -> tuple[str, int] | None:
    """The file of a method, and its last line that starts with ``word``, or else its first."""
    code = getattr(inspect.unwrap(getattr(model, method)), "__code__", None)
    if code is None:
        return None
    numbers = sorted({line for _, _, line in code.co_lines() if line}, reverse=True)
    starts = (n for n in numbers if linecache.getline(code.co_filename, n).strip().startswith(word))
    return code.co_filename, next(starts, code.co_firstlineno)


def _refusal(
    model: Any, method: str, reason: str, place: tuple[str, int] | None, impure: bool
) -> NotCompilable:
    line = ""
    if place is not None:
        text = linecache.getline(*place).strip()
        line = f"\n  at {Path(place[0]).name}, line {place[1]}{': ' * bool(text)}{text:.120}"
    error = NotCompilable(
        f'{type(model).__name__}.{method} cannot be compiled: {reason}. Use engine="numpy".{line}'
    )
    error.impure = impure
    return error
