"""The running sums behind a log-likelihood's standard error, for both engines.

`smckit._variance._likelihood_error` explains the statistics, and owns the three arrays. Their
layout is private to these two files. Rows may be longer than the population, and are then padded
with families that have no increments.
"""

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel, shared
from smckit._kernels.sums import even_powers

BLOCK = 8.0  # generations in a short block
LEAST_FAMILIES = 12.0  # a long block ends with fewer than this, in effect
MOST_POOLS = 1024
POOL_BITS = 16

# The rows of ``ints``. For each particle, its Eve index in this short block; for each of those
# Eves, its own Eve index in the previous short block, and its pools in the previous long block and
# this one, as the high and the low bits; and room to work in.
EVE, PREVIOUS_EVE, POOLS, SPARE = range(4)
INT_ROWS = 4
# The rows of ``floats``: the weights just after the last resampling, and the families' increments.
BASELINE, INCREMENTS, PREVIOUS_INCREMENTS = range(3)
FLOAT_ROWS = 3
# The entries of ``tally``. A window is two successive blocks. SHORT and LONG each begin three: the
# variance so far, and the sums over past windows of the increments' squares and fourth powers.
SHORT, LONG = 0, 3
AGE, BLOCKS, LONG_BLOCKS, NOISE, LARGEST, INDEX, LEAST_ESS, LEAST_ESS_INDEX = range(6, 14)
# This block's sum of fourth powers, the most that it ever rose between resamplings, and when.
FOURTH, STEEPEST, STEEPEST_INDEX = range(14, 17)
TALLIES = 17  # then the pools' increments since this long block began, and since the previous one


@shared
def _powers(x: Array) -> tuple[float, float]:
    return even_powers((x,), x.size)


@inline
def _add_increments(weights: Array, eve: Array, baseline: Array, increments: Array) -> None:
    for i in range(weights.size):
        increments[np.uint32(eve[i])] += weights[i] - baseline[i]


@inline
def _pass_up(increments: Array, eve: Array, totals: Array) -> None:
    for j in range(increments.size):
        totals[np.uint32(eve[j])] += increments[j]


@inline
def _pooled(tally: Array) -> tuple[Array, Array]:
    middle = (TALLIES + tally.size) // 2
    return tally[TALLIES:middle], tally[middle:]


@inline
def _end_window(window: Array, block: Array, tally: Array, first: int) -> float:
    squares, fourths = _powers(window)
    tally[first] += squares - _powers(block)[0]
    tally[first + 1] += squares
    tally[first + 2] += fourths
    return squares


@shared
def _follow_pools(after: Array, ints: Array, increments: Array, tally: Array) -> None:
    """Add a short block to the long one, and end that if its families have run low."""
    eve, pools, spare, low = ints[EVE], ints[POOLS], ints[SPARE], (1 << POOL_BITS) - 1
    block, window = _pooled(tally)
    for j in range(increments.size):
        block[np.uint32(pools[j] & low)] += increments[j]
        window[np.uint32(pools[j] >> POOL_BITS)] += increments[j]
    masses = np.zeros(block.size)
    for j in range(after.size):
        spare[j] = pools[np.uint32(eve[j])]
        masses[np.uint32(spare[j] & low)] += after[j]
    if _powers(masses)[0] * LEAST_FAMILIES <= 1.0:
        for j in range(after.size):
            pools[j] = spare[j]
        return
    if tally[LONG_BLOCKS]:
        _end_window(window, block, tally, LONG)
    for k in range(block.size):
        window[k], block[k] = block[k], 0.0
    pool = 0
    for j in range(after.size):
        pools[j] = (spare[j] & low) << POOL_BITS | pool
        pool = pool + 1 if pool + 1 < block.size else 0
    tally[LONG_BLOCKS] += 1.0


@shared
def note_resampling(
    before: Array,
    ancestors: Array,
    after: Array,
    generations: float,
    index: int,
    ints: Array,
    floats: Array,
    tally: Array,
) -> None:
    """Take note of a resampling on entering step ``index``.

    ``before`` and ``after`` are the normalised weights on either side of it, with no padding.
    ``ancestors`` may be longer than ``after``. None of the three is changed.
    """
    eve, spare, baseline, increments = ints[EVE], ints[SPARE], floats[BASELINE], floats[INCREMENTS]
    _add_increments(before, eve, baseline, increments)
    ess, fourth = 1.0 / _powers(before)[0], _powers(increments)[1]
    if ess < tally[LEAST_ESS]:
        tally[LEAST_ESS], tally[LEAST_ESS_INDEX] = ess, index - 1
    if fourth - tally[FOURTH] > tally[STEEPEST]:
        tally[STEEPEST], tally[STEEPEST_INDEX] = fourth - tally[FOURTH], index - 1
    for j in range(after.size):
        spare[j] = eve[np.uint32(ancestors[j])]
    for j in range(after.size):
        eve[j] = spare[j]
    for j in range(after.size):
        baseline[j] = after[j]
    tally[AGE] += generations
    tally[INDEX], tally[FOURTH] = index, fourth
    if tally[AGE] < BLOCK:
        return
    _follow_pools(after, ints, increments, tally)
    previous_eve, previous = ints[PREVIOUS_EVE], floats[PREVIOUS_INCREMENTS]
    if tally[BLOCKS]:
        _pass_up(increments, previous_eve, previous)
        tally[LARGEST] = max(tally[LARGEST], _end_window(previous, increments, tally, SHORT))
    for j in range(eve.size):
        previous_eve[j], eve[j] = eve[j], j
    for j in range(eve.size):
        previous[j], increments[j] = increments[j], 0.0
    tally[AGE] = tally[FOURTH] = 0.0
    tally[BLOCKS] += 1.0


@kernel("f8[:], i4[:], f8[:], f8, i8, out i4[:,:], out f8[:,:], out f8[:]")
def resampled(
    before: Array,
    ancestors: Array,
    after: Array,
    generations: float,
    index: int,
    ints: Array,
    floats: Array,
    tally: Array,
) -> None:
    """`note_resampling`, for callers in Python."""
    note_resampling(before, ancestors, after, generations, index, ints, floats, tally)


@kernel("f8[:], i4[:,:], f8[:,:], f8[:]")
def open_windows(
    weights: Array, ints: Array, floats: Array, tally: Array
) -> tuple[float, float, float, float, float]:
    """Sums for a run that ends with these weights.

    They are of the increments' squares and fourth powers in the last short window, the same in the
    last long window, and of the fourth powers in the last short block.
    """
    increments = floats[INCREMENTS].copy()
    _add_increments(weights, ints[EVE], floats[BASELINE], increments)
    squares, fourths = _powers(increments)
    if not tally[BLOCKS]:
        return squares, fourths, squares, fourths, fourths
    short, long, pools = floats[PREVIOUS_INCREMENTS].copy(), _pooled(tally)[1].copy(), ints[POOLS]
    _pass_up(increments, ints[PREVIOUS_EVE], short)
    for j in range(increments.size):
        long[np.uint32(pools[j] >> POOL_BITS)] += increments[j]
    (short_squares, short_fourths), (long_squares, long_fourths) = _powers(short), _powers(long)
    return short_squares, short_fourths, long_squares, long_fourths, fourths
