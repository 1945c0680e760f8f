"""Uniform, exponential and normal draws for the lanes of vectors."""

import functools
from collections.abc import Callable

from smckit._kernels import random
from smckit._kernels.tiles import TILE
from smckit._kernels.vector.code import (
    MOST_LANES,
    WHOLE,
    Code,
    Value,
    Variable,
    register_lanes,
)
from smckit._kernels.vector.machine import Routine
from smckit._kernels.vector.maths import lift, log_of_normal

_GENERATORS = 8

random_bits, _unit = lift(random.random_bits), lift(random.unit)
_on_circle = lift(random.on_circle)


class Stream:
    """The random numbers of a vector's lanes, given their first place or a list of all."""

    def __init__(self, key: Value, places: Value | list[Value]) -> None:
        code, key = key.code, key.with_sign(False)
        if isinstance(places, list):
            self._keys = code.join([key + place * random.GOLDEN for place in places])
        else:
            steps = [code.constant(k * int(random.GOLDEN), WHOLE) for k in range(code.lanes)]
            self._keys = code.join(steps) + (key + places * random.GOLDEN)
        self._keys, self._taken = self._keys.with_sign(False), 0

    def bits(self) -> Value:
        """The next draw, as 64 random bits."""
        self._taken += 1
        return random_bits(self._keys, (self._taken - 1) * TILE)

    def uniform(self) -> Value:
        """The next draw, strictly between 0 and 1."""
        return _unit(self.bits())

    def exponential(self) -> Value:
        """The next draw, as a standard exponential."""
        return -log_of_normal(self.uniform(), 0.0)

    def normal(self) -> Value:
        """The next two draws, as a standard normal."""
        return _on_circle(2.0 * self.exponential(), self.bits())[0]


@functools.cache
def normals() -> Routine:
    """``run(out, key, count)``, by Box and Muller's method. It fills up to a multiple of 32."""
    code = Code("row", "whole", "whole")
    out, key, count = code.arguments
    bits, words = _sfc64(key), out.view(WHOLE)
    # Short passes, whose iterations the processor can overlap, are quicker than one long one.
    lanes, half = 2 * register_lanes(), MOST_LANES
    for i in code.loop(count, _GENERATORS, 2 * half):
        for k in range(0, 2 * half, _GENERATORS):
            words[i + k] = bits()
    for i in code.loop(count, lanes, 2 * half):
        for j in (i + k for k in range(0, half, lanes)):
            out[j] = -2.0 * log_of_normal(_unit(words[j].with_sign(False)), 0.0)
    for i in code.loop(count, lanes, 2 * half):
        for j in (i + k for k in range(0, half, lanes)):
            out[j], out[j + half] = _on_circle(out[j], words[j + half].with_sign(False))
    return Routine(code)


def _sfc64(key: Value) -> Callable[[], Value]:
    """The next bits of eight SFC64 generators, seeded by hashes, at half the cost of a hash."""
    code = key.code
    seeds = Stream(key, [code.constant(k, WHOLE) for k in range(_GENERATORS)])
    state = [Variable(seeds.bits()) for _ in range(4)]

    def advance() -> Value:
        a, b, c, counter = (variable.get() for variable in state)
        bits = a + b + counter
        following = (b ^ (b >> 11), c + (c << 3), ((c << 24) | (c >> 40)) + bits, counter + 1)
        for variable, value in zip(state, following, strict=True):
            variable.set(value)
        return bits

    return advance
