"""Running a model's machine code over particles of shape (d, n), a tile at a time.

A call is a pair of addresses: a program's, and its constants'. ``work`` holds the tile, whose rows
are `TILE` long, and then the programs' scratch space, where a density leaves its values.
"""

import math
from typing import Any

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel
from smckit._kernels.pointers import borrow, call_program
from smckit._kernels.random import make_key, random_bits
from smckit._kernels.tiles import TILE


@inline
def _padded(count: int) -> int:
    return (count + 3) // 4 * 4


@inline
def load_tile(x: Array, ancestors: Array, start: int, count: int, tile: Array) -> None:
    """Copy in ``count`` particles from ``start``, or their parents if there are ``ancestors``."""
    for row in range(len(x)):
        source, target = x[row], tile[row * TILE :]
        if ancestors.size:
            for i in range(count):
                target[i] = source[np.uint32(ancestors[np.uint64(start + i)])]
        else:
            for i in range(count):
                target[i] = source[np.uint64(start + i)]
        for i in range(count, _padded(count)):
            target[i] = target[0]


@inline
def move_tile(key: Any, moves: Array, start: int, count: int, work: Array, out: Array) -> bool:
    """Make the calls in turn, and copy the tile out. Returns whether it is free of NaN."""
    tile, key = work.ctypes.data, random_bits(key, start // TILE)
    scratch = tile + 8 * TILE * len(out)
    for k in range(len(moves)):
        call_program(moves[k, 0], tile, scratch, moves[k, 1], random_bits(key, k), _padded(count))
    faults = 0
    for row in range(len(out)):
        source, target = work[row * TILE :], out[row]
        for i in range(count):
            target[np.uint64(start + i)] = source[i]
            faults += math.isnan(source[i])
    return faults == 0


@inline
def evaluate_tile(call: Array, n_rows: int, count: int, work: Array) -> Array:
    """A density's values on a tile of so many rows."""
    scratch = work[n_rows * TILE :]
    call_program(
        call[0], work.ctypes.data, scratch.ctypes.data, call[1], np.uint64(0), _padded(count)
    )
    return scratch[:count]


@kernel("f8, i8[:,:], f8[:,:], out f8[:], out f8[:,:]")
def move(seed: float, moves: Array, parents: Array, work: Array, out: Array) -> bool:
    """Draw each particle from its parent; ``parents`` has no rows at the first step.

    Returns whether the draws are free of NaN.
    """
    moves, parents, work, out = borrow((moves, parents, work, out))
    key, sound, n = make_key(seed), True, out.shape[1]
    for start in range(0, n, TILE):
        count = min(TILE, n - start)
        load_tile(parents, moves[0, :0], start, count, work)
        sound &= move_tile(key, moves, start, count, work, out)
    return sound


@kernel("i8[:], f8[:,:], f8[:,:], out f8[:], out f8[:]")
def evaluate(call: Array, parents: Array, x: Array, work: Array, out: Array) -> bool:
    """A log density at x, given ``parents`` if they have rows. False if one is NaN or +inf."""
    call, parents, x, work, out = borrow((call, parents, x, work, out))
    faults = 0
    for start in range(0, out.size, TILE):
        count = min(TILE, out.size - start)
        load_tile(parents, call[:0], start, count, work)
        load_tile(x, call[:0], start, count, work[len(parents) * TILE :])
        values = evaluate_tile(call, len(parents) + len(x), count, work)
        for i in range(count):
            out[np.uint64(start + i)] = values[i]
            faults += not values[i] < math.inf
    return faults == 0
