"""The step's phases in machine code, for the bootstrap proposal under an `EssRule`.

It drives the kernels that `_step` drives, over many rows, and returns to Python when a plugin has
something to do. Weights are normalised late, but to the same bits, so where it stops changes
nothing. Threads share each pass over the particles.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from smckit._base._protocols import Array
from smckit._kernels import summaries, team
from smckit._kernels.compiler import inline, kernel, shared
from smckit._kernels.likelihood_error import note_resampling
from smckit._kernels.pointers import atomic_read, borrow, call_with_word, never_inline
from smckit._kernels.programs import evaluate_tile, load_tile, move_tile
from smckit._kernels.random import make_key
from smckit._kernels.resampling import points_below, space_children
from smckit._kernels.sums import sum_and_dot
from smckit._kernels.tiles import BLOCK, TILE
from smckit._kernels.weights import add_potentials, generations_passed, normaliser, typical

# Why `run_rows` returned: it reached ``stop``; the latest row is for Python to record; the next
# needs a plugin's ancestors; or the next has moved, and NumPy must settle a NaN or a zero total.
FINISHED, PAUSED, WANTS_ANCESTORS, UNSETTLED = range(4)
SYSTEMATIC, STRATIFIED, BY_PLUGIN = range(3)
_NORMALISE, _RESAMPLE, _MOVE, _SUMMARISE = range(4)  # the passes over the particles

# Compiled as a part of its caller. Apart, each would optimise all that it calls once more.
_spliced = numba.njit(inline="always")


def _record(integers: str, reals: str) -> np.dtype:
    return np.dtype(
        [(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()],
        align=True,
    )


# ``age`` counts the rows that the buffers have taken, and so says which of their slots is current.
# The weights there become normalised on multiplying by ``factor``, and the log weights on
# subtracting ``log_total``. ``next_double`` and ``bit_generator`` are addresses.
NOW = _record(
    "row stop origin age has_parents resampled has_ancestors scheme pieces follows_error keeps "
    "summarises pauses next_double bit_generator",
    "seed factor log_total threshold alarm ess worst_ess generations deferred log_likelihood",
)
ROW = _record("resampled summarised", "log_predictive ess generations")


class Buffers(NamedTuple):
    """The particles' arrays, each a ring of slots that is as long as the history to be kept."""

    particles: Array  # (slots, d, n)
    log_weights: Array  # (2, n)
    weights: Array  # (slots, n)
    ancestors: Array  # (slots, n)
    equal_weights: Array  # (n,)
    totals: Array  # (blocks + 1, 2)
    work: Array  # (threads, enough for a tile and its programs, or for a block's summary)


class Summaries(NamedTuple):
    """The arguments and results of `summaries`, for the states."""

    splits: Array
    lags: Array
    pivots: Array
    blocks: Array
    means: Array
    sds: Array
    errors: Array


class Run(NamedTuple):
    """All that the loop works on, for the rows of one `Plan`."""

    now: Array  # one `NOW`
    out: Array  # a `ROW` for each
    rows: Array
    calls: Array
    buffers: Buffers
    summaries: Summaries
    error: tuple[Array, Array, Array]
    board: Array


@inline
def _slot(ring: Array, age: int) -> Array:
    return ring[age % len(ring)]


@_spliced
def _move_block(run: Run, block: int, work: Array) -> None:
    """Move and weigh, a tile at a time."""
    now, held = run.now[0], run.buffers
    parents, x = _slot(held.particles, now.age), _slot(held.particles, now.age + 1)
    old, new = _slot(held.log_weights, now.age), _slot(held.log_weights, now.age + 1)
    weights, ancestors = _slot(held.weights, now.age + 1), _slot(held.ancestors, now.age + 1)
    parents, ancestors = parents[: len(x) * now.has_parents], ancestors[: new.size * now.resampled]
    row, key = run.rows[now.row], make_key(now.seed)
    total = squares = 0.0
    for start in range(block * BLOCK, min(block * BLOCK + BLOCK, new.size), TILE):
        count, stop = min(TILE, new.size - start), start + TILE
        load_tile(parents, ancestors, start, count, work)
        sound = move_tile(key, run.calls[row[0] : row[1]], start, count, work, x)
        log_potentials = work[len(x) * TILE :]
        if row[2] >= 0:
            evaluate_tile(run.calls[row[2]], len(x), count, work)
        else:
            log_potentials[:count] = 0.0
        for i in range(0 if sound else count * len(x)):
            if math.isnan(x[i // count, start + i % count]):
                log_potentials[i % count] = math.nan
        sums = add_potentials(
            old[start:stop], now.log_total, log_potentials, new[start:stop], weights[start:stop]
        )
        total, squares = total + sums[0], squares + sums[1]
    held.totals[block, 0], held.totals[block, 1] = total, squares


@_spliced
def _resample_block(run: Run, block: int) -> None:
    """Find the children of a block's particles. ``totals`` has the weight before each block."""
    now, held = run.now[0], run.buffers
    weights, ancestors = _slot(held.weights, now.age), _slot(held.ancestors, now.age + 1)
    n, before, after = weights.size, held.totals[block, 0], held.totals[block + 1, 0]
    total, key, stratified = held.totals[-1, 0], make_key(now.seed), now.scheme == STRATIFIED
    scale, points = held.totals[-1, 1], (key, 0, stratified)
    first = _children_before(before, total, scale, n, points)
    stop = _children_before(after, total, scale, n, points)
    parents = block * BLOCK, min(block * BLOCK + BLOCK, n)
    space_children(weights, parents, scale, before, points, first, ancestors[first:stop])


@shared
def _children_before(weight: float, total: float, scale: float, n: int, points: Any) -> int:
    never_inline()  # neighbouring blocks must agree on their border
    if weight == 0.0 or weight == total:
        return n * (weight > 0.0)
    return min(points_below(weight * scale, points[0], points[1], points[2]), n)


@shared
def _normalise(weights: Array, factor: float) -> float:
    never_inline()
    for i in range(weights.size):
        weights[i] *= factor
    return sum_and_dot((weights, weights), weights.size)[0]


@inline
def _do_piece(run: Run, piece: int, thread: int) -> None:
    """One pass over some neighbouring blocks."""
    never_inline()
    now, held, sums, job = run.now[0], run.buffers, run.summaries, run.board[team.JOB]
    n_blocks, work = len(held.totals) - 1, held.work[thread]
    for block in range(piece * n_blocks // now.pieces, (piece + 1) * n_blocks // now.pieces):
        if job == _MOVE:
            _move_block(run, block, work)
        elif job == _RESAMPLE:
            _resample_block(run, block)
        else:
            start, stop = block * BLOCK, block * BLOCK + BLOCK
            weights, x = _slot(held.weights, now.age)[start:stop], _slot(held.particles, now.age)
            held.totals[block, 0] = _normalise(weights, now.factor)
            splits = sums.splits[start:stop]
            for k in range(len(x) * (job == _SUMMARISE)):
                values, out = x[k, start:stop], sums.blocks[k, block]
                summaries.sum_block(
                    weights, values, sums.pivots[k], splits, sums.lags[k], work, out
                )


@_spliced
def _do_pieces(run: Run, thread: int) -> bool:
    """Take pieces until none is left. Returns whether there were any."""
    piece = team.claim(run.board, run.now[0].pieces)
    any_done = piece >= 0
    while piece >= 0:
        _do_piece(run, piece, thread)
        team.finish(run.board)
        piece = team.claim(run.board, run.now[0].pieces)
    return any_done


@_spliced
def _share(run: Run, job: int) -> None:
    team.post(run.board, job, run.now[0].pieces)
    _do_pieces(run, 0)
    team.wait(run.board)


@_spliced
def _resample(run: Run) -> None:
    now, held = run.now[0], run.buffers
    weights, totals, n = _slot(held.weights, now.age), held.totals, held.weights.shape[1]
    _share(run, _NORMALISE)
    if now.scheme != BY_PLUGIN:
        reached = 0.0
        for block in range(len(totals)):
            totals[block, 0], reached = reached, reached + totals[block, 0]
        totals[-1, 1], now.seed = n / totals[-1, 0], _uniform(run)
        _share(run, _RESAMPLE)
    generations = generations_passed(n, now.ess, n, float(n))
    if now.follows_error:
        ancestors, index = _slot(held.ancestors, now.age + 1), now.origin + now.row
        ints, floats, tally = run.error
        after = held.equal_weights
        note_resampling(weights, ancestors, after, generations, index, ints, floats, tally)
    _slot(held.log_weights, now.age)[:] = -math.log(n)
    now.generations += generations
    now.factor, now.log_total, now.has_ancestors = 1.0, 0.0, 0


@_spliced
def _move_and_weigh(run: Run) -> bool:
    """Returns whether the new weights are sound. If not, the old ones stay current."""
    now, held, out = run.now[0], run.buffers, run.out[run.now[0].row]
    now.seed = _uniform(run)
    _share(run, _MOVE)
    total = squares = 0.0
    for block in range(len(held.totals) - 1):
        total, squares = total + held.totals[block, 0], squares + held.totals[block, 1]
    log_weights, weights = _slot(held.log_weights, now.age + 1), _slot(held.weights, now.age + 1)
    log_total, factor, ess = normaliser(total, squares, log_weights, weights)
    if not log_total > -math.inf:
        return False
    now.age, now.has_parents = now.age + 1, 1
    now.log_total, now.factor, now.ess = log_total, factor, ess
    now.worst_ess, now.deferred = min(now.worst_ess, ess), now.deferred + log_total
    out.resampled, out.ess, out.generations = now.resampled, ess, now.generations
    if run.rows[now.row, 2] >= 0:
        out.log_predictive, now.deferred = now.deferred, 0.0
        now.log_likelihood += out.log_predictive
    return True


@_spliced
def _summarise(run: Run) -> bool:
    """Returns whether the means are finite."""
    now, held, sums = run.now[0], run.buffers, run.summaries
    x, centre = _slot(held.particles, now.age), typical(_slot(held.weights, now.age), now.factor)
    for k in range(len(x)):
        sums.pivots[k] = x[k, centre]
    _share(run, _SUMMARISE)
    now.factor, out = 1.0, (sums.means, sums.sds, sums.errors)
    return summaries.write_row(sums.blocks, sums.pivots, sums.lags, now.row, out)


@_spliced
def _uniform(run: Run) -> float:
    """``rng.random()``."""
    return call_with_word(run.now[0].next_double, run.now[0].bit_generator)


def _signature() -> tuple[Any, ...]:
    def array(dtype: Any, ndim: int, readonly: bool = False) -> Any:
        return numba.types.Array(numba.from_dtype(np.dtype(dtype)), ndim, "C", readonly)

    vector, matrix, cube = (array("f8", ndim) for ndim in (1, 2, 3))
    named, table = numba.types.NamedTuple, array("i8", 2)
    held = [cube, matrix, matrix, array("i4", 2), array("f8", 1, True), matrix, matrix]
    sums = [array("i4", 1), array("i8", 1), vector, cube, matrix, matrix, cube]
    error = numba.types.Tuple([array("i4", 2), matrix, vector])
    parts = [table, table, named(held, Buffers), named(sums, Summaries), error, array("i8", 1)]
    return named([array(NOW, 1), array(ROW, 1), *parts], Run), numba.int64


@kernel(_signature)
def run_rows(run: Run, thread: int) -> int:
    """Thread 0 takes the rows up to ``stop``. Any other helps it until it is dismissed."""
    run, looks = borrow(run), 0
    now = run.now[0]
    if thread:
        while not atomic_read(run.board, team.DISMISSED):
            looks = 0 if _do_pieces(run, thread) else team.idle(run.board, looks)
        return FINISHED
    while now.row < now.stop:
        now.resampled = now.has_parents and now.ess < now.threshold
        if now.resampled:
            if now.scheme == BY_PLUGIN and not now.has_ancestors:
                return WANTS_ANCESTORS
            _resample(run)
        if not _move_and_weigh(run):
            return UNSETTLED
        pauses = now.pauses
        if now.summarises:
            pauses = now.resampled or now.ess < now.alarm or not _summarise(run)
            run.out[now.row].summarised = not pauses
        elif now.keeps:
            _share(run, _NORMALISE)
            now.factor = 1.0
        now.row += 1
        if pauses:
            return PAUSED
    return FINISHED
