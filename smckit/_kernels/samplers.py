"""Exact draws for a tile of particles at a time, in passes over vectors.

A first pass settles most lanes, by inversion or by a squeeze. The others are packed together for
the full test of a rejection method, and those that fail are packed again. A lane's random numbers
depend only on the key, the lane and the round. An invalid parameter gives NaN.
"""

import functools
import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._base._stand_in import StandIn
from smckit._kernels import random
from smckit._kernels.tiles import TILE
from smckit._kernels.variates import LAWS, Count
from smckit._kernels.vector.code import (
    LANES,
    WHOLE,
    Code,
    Row,
    Value,
    Variable,
    select,
)
from smckit._kernels.vector.elementwise import lay_out
from smckit._kernels.vector.machine import Routine
from smckit._kernels.vector.maths import exp, floor, to_bits
from smckit._kernels.vector.streams import Stream, random_bits

INVERT_BELOW = 50.0  # the mean of a count
WORK = 5 * TILE  # doubles that a sampler needs
_MOST_TERMS = 160  # of an inversion; the mass beyond is below 1e-30
_TERMS_AT_ONCE = 4
_DRAWS_A_ROUND = 4
_INVERSES = 1 / np.arange(1.0, _MOST_TERMS + 1)


class _Tile:
    """Writes the passes over one tile."""

    def __init__(self, kind: Any, out: Row, rows: list[Row], work: Row, key: Value) -> None:
        self._kind, self._out, self._rows, self._work, self._key = kind, out, rows, work, key
        self._code = code = out.code
        self._waiting = (work + 3 * TILE).view(WHOLE)  # the places that are not yet settled
        self._n_waiting = Variable(code.constant(0, WHOLE))

    def _law(self, index: Any) -> Any:
        return self._kind(*(row[index] for row in self._rows))

    def _keep(self, places: list[Value], wanted: Value) -> None:
        """Add the wanted lanes to those waiting, with no branch."""
        size, mask = self._n_waiting.get(), wanted.mask()
        for k, place in enumerate(places):
            self._waiting.store(size, place)
            size += (mask >> k) & 1
        self._n_waiting.set(size)

    def invert(self, count: Value) -> Value:
        """Draw the counts whose means are small, and return whether there are others.

        All lanes walk up their distribution functions together, and count the terms they pass.
        """
        code, out = self._code, self._out
        masses, rises, falls = (self._work + k * TILE for k in range(3))
        any_small, all_small = (Variable(code.constant(0, WHOLE)) for _ in range(2))
        for i in code.loop(count):
            any_small.set(any_small.get() | (self._law(i).mean < INVERT_BELOW).mask())
        with code.when(any_small.get() != 0):
            all_small.set(2**LANES - 1)
            for i in code.loop(count):
                law = self._law(i)
                small, walk = law.valid & (law.mean < INVERT_BELOW), law.walk()
                all_small.set(all_small.get() & small.mask())
                masses[i] = select(small, walk.log_first, 0.0)
                rises[i], falls[i] = select(small, walk.rise, 0.0), select(small, walk.fall, 0.0)
            for i in code.loop(count):
                masses[i], out[i] = exp(masses[i]), Stream(self._key, i - TILE).uniform()
            for i in code.loop(count):
                passed = _walk(out[i], masses[i], rises[i], falls[i])
                law = self._law(i)
                # Rounding can leave a uniform within 1e-13 of 1 beyond all the terms.
                out[i] = law.finish(select(passed < _MOST_TERMS, passed, floor(law.mean)))
        return all_small.get() != 2**LANES - 1

    def squeeze(self, count: Value) -> None:
        """Make the first attempt wherever inversion made none, and accept the sure ones."""
        for i in self._code.loop(count):
            law = self._law(i)
            attempt, wanted = law.attempt(Stream(self._key, i)), law.valid
            value = attempt.value
            if isinstance(law, Count):
                value = select(law.mean < INVERT_BELOW, self._out[i], value)
                wanted &= law.mean >= INVERT_BELOW
            self._out[i] = select(law.valid, value, math.nan)
            self._keep([i + k for k in range(LANES)], wanted & ~attempt.sure)

    def reject(self) -> None:
        """Give the first attempts their full test, and try again until every lane has passed."""
        code, waiting, key = self._code, self._waiting, Variable(self._key)
        with code.repeat(lambda: self._n_waiting.get() > 0):
            size = self._n_waiting.get()
            self._n_waiting.set(0)
            waiting.store(size, code.spread(waiting.load(size - 1), LANES))
            for i in code.loop(size):
                places = [waiting.load(i + k) for k in range(LANES)]
                attempt = self._law(places).attempt(Stream(key.get(), places))
                self._out[places] = attempt.value
                real = code.join([code.constant(k, WHOLE) for k in range(code.lanes)]) < size - i
                self._keep(places, real & ~attempt.sure & attempt.rejected())
            key.set(key.get() + _DRAWS_A_ROUND * TILE * int(random.GOLDEN))


def _walk(uniform: Value, first: Value, rise: Value, fall: Value) -> Value:
    """How many of the distribution function's values lie below the uniform."""
    code = uniform.code
    ahead, mass = Variable(first - uniform), Variable(first)
    passed, k = Variable(code.spread(code.constant(0, WHOLE))), Variable(code.constant(0, WHOLE))
    inverses = code.imported(_INVERSES.ctypes.data).as_row()
    with code.repeat(lambda: (to_bits(ahead.get()) < 0).any() & (k.get() < _MOST_TERMS)):
        for term in range(_TERMS_AT_ONCE):
            passed.set(passed.get() + (to_bits(ahead.get()).with_sign(False) >> 63))
            mass.set(mass.get() * (rise * inverses.load(k.get() + term) - fall))
            ahead.set(ahead.get() + mass.get())
        k.set(k.get() + _TERMS_AT_ONCE)
    return passed.get().cast("trunc", "i32").cast("sitofp", "double")


@functools.cache
def routine(name: str) -> Routine:
    """``run(out, *parameters, work, key, count)`` for one of `LAWS`. No two rows may overlap."""
    kind = LAWS[name]
    code = Code(*["row"] * (kind.arity + 2), "whole", "whole")
    out, *rows, work, key, total = code.arguments
    for start in code.loop(total, step=TILE):
        count = select(total - start < TILE, total - start, code.constant(TILE, WHOLE))
        own = random_bits(key.with_sign(False), start)
        tile = _Tile(kind, out + start, [row + start for row in rows], work, own)
        with code.when(tile.invert(count) if issubclass(kind, Count) else count > 0):
            tile.squeeze(count)
            tile.reject()
    return Routine(code)


def _sample(name: str, rng: Any, size: Any, *parameters: Any) -> Array:
    if isinstance(rng, StandIn):
        return rng.variate(name, size, *parameters)  # type: ignore[attr-defined]
    result, start, length = lay_out(size if isinstance(size, tuple) else (size,), parameters, WORK)
    step = 8 * length or 8
    rows = range(start, start + (len(parameters) + 2) * step, step)
    sampler = routine(name)
    sampler.call(*rows, int(rng.random() * 2**53) << 11, result.size)
    return result


def binomial(rng: np.random.Generator, n: Any, p: Any, size: Any) -> Array:
    """Successes in n trials, as floats of shape ``size``, to which the parameters broadcast."""
    return _sample("binomial", rng, size, n, p)


def poisson(rng: np.random.Generator, rate: Any, size: Any) -> Array:
    """Poisson counts, in the same way."""
    return _sample("poisson", rng, size, rate)


def standard_gamma(rng: np.random.Generator, shape: Any, size: Any) -> Array:
    """Gamma draws of scale 1, in the same way. A shape of 0 gives 0."""
    return _sample("gamma", rng, size, shape)


def vonmises(rng: np.random.Generator, concentration: Any, size: Any) -> Array:
    """Angles about 0, within ±π, in the same way."""
    return _sample("vonmises", rng, size, concentration)
