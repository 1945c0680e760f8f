"""Runs a program's machine code beside the real method, on real particles, and compares them.

A move's own draws are replayed to the method, so the two must give the same particles.
"""

import collections
import pickle
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._compiler._generator import Draws
from smckit._compiler._program import Form, compile_form
from smckit._compiler._trace import Program, StateLayout
from smckit._evaluate._laws import Law, observe, state_law
from smckit._kernels.tiles import TILE

PARTICLES = 32
_KEY = 0x5EED


class Mismatch(Exception):
    """The machine code and the method differ."""


class HiddenDraw(Mismatch):
    """Some library that the method called has drawn from NumPy's global generator."""


class _Replay(Draws, np.random.Generator):  # type: ignore[misc]
    """Gives a method the draws that the machine code made, if it asks with the same parameters."""

    def __init__(self, draws: list[list[Array]]) -> None:
        super().__init__(np.random.PCG64(0))
        self.draws = collections.deque(draws)

    def variate(self, name: str, size: Any, *parameters: Any) -> Array:
        shape = np.broadcast(0, *parameters).shape if size is None else np.empty(size).shape
        if not self.draws:
            raise Mismatch
        mask = self.draws[0][1] != 0
        axis = [k for k, length in enumerate(shape) if length == mask.sum()][-1]
        drawn = np.empty(shape)
        for place in np.ndindex(*shape[:axis], *shape[axis + 1 :]):
            key = (*place[:axis], slice(None), *place[axis:])
            values, _, *expected = self.draws.popleft()
            drawn[key] = values[mask]
            for given, used in zip(parameters, expected, strict=True):
                if not close(used[mask], np.broadcast_to(given, shape)[key]):
                    raise Mismatch
        return drawn


def probe(model: Any, program: Program, position: int, x: Array | None) -> Array | None:
    """Compare them at one of the program's calls. It returns the particles after a move."""
    calls, form = program.calls, program.code.form
    call = int(program.chosen[position])
    step, constants = calls.step(call), program.code.table(slice(position, position + 1))[0]
    parents = None if program.given is None else as_state(x, program.given)
    rows = np.zeros((0, PARTICLES)) if parents is None else np.atleast_2d(parents)
    if parents is not None and calls.accumulators and calls.restarts(call):
        restarted = rows.copy()
        restarted[list(calls.accumulators)] = 0
        parents = as_state(restarted, program.layout._replace(whole=parents.dtype.kind != "f"))

    def run(form: Form, weighs: int, rows: Array) -> Array:
        tile = np.zeros((max(len(rows), len(form.outputs)), TILE))
        tile[: len(rows), :PARTICLES] = rows
        densities = compile_form(form, weighs).run(tile, constants, _KEY + call, PARTICLES)
        return densities if weighs else tile[: len(form.outputs), :PARTICLES]

    if calls.method == "observation":
        found = run(form, len(rows), rows)
        _check(found, lambda: observe(model, parents, step)[1], density=True)
        return None
    before = None if calls.method == "initial" else parents
    if calls.scores:
        law = state_law(model, before, step)
        new = as_state(law.sample(np.random.default_rng(0), PARTICLES, parents), program.layout)
        found = run(form, 2 * len(rows), np.vstack([rows, new]))
        _check(found, lambda: law.score(new, PARTICLES), density=True)
        return None
    found, extras = run(form, 0, rows), program.code.extras
    listed: Any = iter(run(form._replace(outputs=extras), 0, rows) if extras else ())
    draws = [[next(listed) for _ in range(2 + arity)] for arity in program.arities]

    def draw() -> Array:
        law = Law(model, calls.method, step, *([] if before is None else [before]))
        return np.atleast_2d(law.sample(_Replay(draws), PARTICLES, before))

    _check(found, draw)
    return found


def _check(found: Array, by_numpy: Any, *, density: bool = False) -> None:
    try:
        before, expected = _global_position(), by_numpy()
    except Exception as error:
        if np.isnan(found).any():
            return  # the machine code leaves this to NumPy, as it should
        raise Mismatch from error
    if before != _global_position():  # unless another thread did, it will happen again
        before, expected = _global_position(), by_numpy()
        if before != _global_position():
            raise HiddenDraw
    if density:  # where NumPy underflows to a density of zero, the machine code may come close
        found = np.where((expected == -np.inf) & (found < -500), -np.inf, found)
    if found.shape != expected.shape or not close(found, expected):
        raise Mismatch


def _global_position() -> bytes:
    return pickle.dumps(np.random.get_state(legacy=False))


def as_state(x: Array | None, layout: StateLayout) -> Array:
    """Particles to try a method on: those of ``x`` that are finite, or else small counts."""
    rows = np.zeros((0, 0)) if x is None else np.atleast_2d(x)
    rows = rows[:, np.isfinite(rows).all(axis=0)]
    if len(rows) != layout.size or not rows.size:
        rows = np.random.default_rng(0).integers(0, 3, (layout.size, PARTICLES))
    rows = rows[:, np.arange(PARTICLES) % rows.shape[1]]
    state = np.array(
        rows if layout.stacked else rows[0], np.int64 if layout.whole else float, order="C"
    )
    state.setflags(write=False)
    return state


def close(found: Array, expected: Array) -> bool:
    """Whether the machine code's values are NumPy's to rounding, or NaN, which NumPy settles."""
    sizes = abs(expected[np.isfinite(expected)])
    floor = 1e-9 * np.sort(sizes)[sizes.size // 2] if sizes.size else 0.0
    near = abs(found - expected) <= 1e-7 * abs(expected) + floor + 1e-11
    return bool(((found == expected) | np.isnan(found) | (near & np.isfinite(expected))).all())
