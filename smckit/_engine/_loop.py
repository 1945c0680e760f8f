"""The bootstrap filter's loop. It is compiled once, and calls a model's code by its address.

Particles are held in tiles of shape (d, `TILE`), so that all the passes over one tile stay in the
first-level cache. Weights are normalised lazily, in the next step's pass. The error of the
likelihood is that of `smckit._variance._likelihood_error`, in arrays that last from call to call.
"""

import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel
from smckit._kernels.elementary import exp_of_weight
from smckit._kernels.random import fill_normal, make_key, random_bits, uniform
from smckit._kernels.scan import running_maximum, running_sum
from smckit._kernels.tiles import TILE

LANES = 16  # the particles are padded, with weightless ones, to a multiple of this

# Why `advance` returned.
FINISHED, WANTS_PARENTS, UNEXPLAINED, INVALID = range(4)
# The columns of ``programs``. The cursor is the place of the next step's constants.
ADDRESS, NORMALS, CURSOR, STRIDE = range(4)
BLIND = 0  # the row of ``programs`` for a step with no observation
# The entries of ``tally``.
LOG_LIKELIHOOD, TOTAL, LOG_TOTAL, ESS, WORST_ESS, AGE, VARIANCE, WORST_STRETCH, BLOCKS = range(9)
# The entries of ``rules``.
THRESHOLD, OWN_PARENTS, FOLLOW_FAMILIES, BLOCK, LEAST_GENERATION = range(5)
# The rows of ``lineage``.
PARENTS, FAMILIES, ELDERS = range(3)


@intrinsic
def _call(
    _context: Any, address: Any, state: Any, scratch: Any, constants: Any, key: Any, count: Any
) -> Any:
    """Call a compiled form. All but the last two arguments are addresses."""

    def generate(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        pointer, whole = ir.DoubleType().as_pointer(), ir.IntType(64)
        shape = ir.FunctionType(ir.VoidType(), [pointer] * 3 + [whole] * 2)
        pointers = [builder.inttoptr(value, pointer) for value in arguments[1:4]]
        builder.call(
            builder.inttoptr(arguments[0], shape.as_pointer()), [*pointers, *arguments[4:]]
        )

    return types.void(*[types.int64] * 4, types.uint64, types.int64), generate


@inline
def _resample(offset: float, weights: Array, n: int, parents: Array) -> None:
    """Systematic resampling, as in `spaced_parents`, but a vector at a time. Spoils ``weights``."""
    last = n - 1
    while last > 0 and not weights[last] > 0.0:
        last -= 1
    running_sum(weights)
    scale = n / weights[last]
    for j in range(parents.size):
        parents[j] = 0
    for i in range(last):
        slot: Any = np.int32(weights[i] * scale + offset)
        parents[np.uint32(min(slot, n))] = i + 1
    running_maximum(parents)


@inline
def _inherit(parents: Array, size: int, state: Array, spare: Array) -> None:
    """Replace each particle by its parent, one component at a time."""
    for row in range(state.shape[1]):
        for tile in range(len(state)):
            for i in range(min(TILE, size - tile * TILE)):
                spare[np.uint64(tile * TILE + i)] = state[tile, row, i]
        for tile in range(len(state)):
            for i in range(min(TILE, size - tile * TILE)):
                state[tile, row, i] = spare[np.uint32(parents[np.uint64(tile * TILE + i)])]


@inline
def _credit(weights: Array, scale: float, n: int, families: Array, credits: Array) -> None:
    """As `credit_families`, for weights that ``scale`` normalises and that were equal before."""
    baseline = 1.0 / n
    for i in range(n):
        credits[np.uint32(families[i])] += weights[i] * scale - baseline


@inline
def _follow_families(n: int, lineage: Array, credits: Array, tally: Array, rules: Array) -> None:
    """The rest of `LikelihoodError.resampled`. Uses up the parents."""
    parents, families, elders = lineage[PARENTS], lineage[FAMILIES], lineage[ELDERS]
    for j in range(n):
        parents[j] = families[np.uint32(parents[j])]
    tally[AGE] += min(max(n / tally[ESS] - 1.0, rules[LEAST_GENERATION]), 1.0)
    if tally[AGE] < rules[BLOCK]:
        for j in range(n):
            families[j] = parents[j]
        return
    own, older = credits[0], credits[1]
    if tally[BLOCKS]:
        for j in range(n):
            older[np.uint32(elders[j])] += own[j]
        stretch = latest = 0.0
        for j in range(n):
            stretch += older[j] * older[j]
            latest += own[j] * own[j]
        tally[VARIANCE] += stretch - latest
        tally[WORST_STRETCH] = max(tally[WORST_STRETCH], stretch)
    for j in range(n):
        elders[j], families[j], older[j], own[j] = parents[j], j, own[j], 0.0
    tally[AGE] = 0.0
    tally[BLOCKS] += 1.0


@kernel(
    "f8, i8, i8, i8, i4[:,:], out i8[:,:], f8[:], i8, f8[:], b1, out f8[:,:,:], out f8[:], "
    "out f8[:], out f8[:], out i4[:,:], out f8[:,:], out f8[:]"
)
def advance(
    seed: float,
    origin: int,
    first: int,
    stop: int,
    schedule: Array,
    programs: Array,
    constants: Array,
    n: int,
    rules: Array,
    has_parents: bool,
    state: Array,
    log_weights: Array,
    weights: Array,
    scratch: Array,
    lineage: Array,
    credits: Array,
    tally: Array,
) -> tuple[int, int]:
    """Step from ``origin + first`` up to ``origin + stop``. Returns why and where it ended.

    Column t of ``schedule`` names the rows of ``programs`` that move and weigh at ``origin + t``.
    """
    size, run_key = weights.size, make_key(seed)
    for t in range(first, stop):
        key = random_bits(run_key, origin + t)
        if tally[ESS] < rules[THRESHOLD] and origin + t > 0:
            if not rules[OWN_PARENTS] and not (has_parents and t == first):
                return WANTS_PARENTS, t
            if rules[FOLLOW_FAMILIES]:
                _credit(weights, 1.0 / tally[TOTAL], n, lineage[FAMILIES], credits[0])
            if rules[OWN_PARENTS]:
                _resample(uniform(key, np.int64(0)), weights, n, lineage[PARENTS])
            _inherit(lineage[PARENTS], size, state, weights)
            if rules[FOLLOW_FAMILIES]:
                _follow_families(n, lineage, credits, tally, rules)
            for i in range(n):
                log_weights[i] = 0.0
            tally[LOG_TOTAL] = math.log(n)

        move, weigh = programs[schedule[0, t]], programs[schedule[1, t]]
        move_constants = constants.ctypes.data + 8 * move[CURSOR]
        weigh_constants = constants.ctypes.data + 8 * weigh[CURSOR]
        move[CURSOR] += move[STRIDE]
        weigh[CURSOR] += weigh[STRIDE]
        total = squares = shift = 0.0
        owed, work = tally[LOG_TOTAL], scratch.ctypes.data
        for tile in range(len(state)):
            start, counter = tile * TILE, 1 + tile * (move[NORMALS] + 1)
            count, particles = min(TILE, size - start), state.ctypes.data + tile * state.strides[0]
            for row in range(move[NORMALS]):
                noise = scratch[row * TILE : row * TILE + count]
                fill_normal(random_bits(key, counter + 1 + row), noise)
            _call(move[ADDRESS], particles, work, move_constants, random_bits(key, counter), count)
            _call(weigh[ADDRESS], particles, work, weigh_constants, key, count)
            for i in range(count):
                j = np.uint64(start + i)
                old = log_weights[j]
                log_weights[j] = old + (scratch[i] - owed) if old > -math.inf else old
            for i in range(count):
                j = np.uint64(start + i)
                weight = weights[j] = exp_of_weight(log_weights[j])
                total += weight
                squares += weight * weight
        if not 1e-60 < total < 1e60:  # as in `reweigh`
            shift = -math.inf
            for i in range(n):
                shift = max(shift, log_weights[i])
            if math.isnan(total) or shift == math.inf:
                return INVALID, t
            if shift == -math.inf:
                return UNEXPLAINED, t
            total = squares = 0.0
            for i in range(n):
                log_weights[i] -= shift
                weight = weights[i] = math.exp(log_weights[i])
                total += weight
                squares += weight * weight
        tally[TOTAL], tally[LOG_TOTAL], tally[ESS] = total, math.log(total), total * total / squares
        tally[LOG_LIKELIHOOD] += (shift + tally[LOG_TOTAL]) * (schedule[1, t] != BLIND)
        tally[WORST_ESS] = min(tally[WORST_ESS], tally[ESS])
    return FINISHED, stop
