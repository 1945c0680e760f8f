"""The running sums behind a log-likelihood's standard error, for both engines.

`smckit._variance._likelihood_error` explains the statistics, and owns the three arrays. Their
layout is private to these two files. Rows may be longer than the population, and are then padded
with families that have no increments.
"""

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel, shared

BLOCK = 8.0  # generations

# The rows of ``ints``: each particle's Eve index in this block, each of those Eves' own Eve index
# in the previous block, and room to work in.
EVE, PREVIOUS_EVE, SPARE = range(3)
INT_ROWS = 3
# The rows of ``floats``: the weights just after the last resampling, and the families' increments.
BASELINE, INCREMENTS, PREVIOUS_INCREMENTS = range(3)
FLOAT_ROWS = 3
# The entries of ``tally``.
AGE, BLOCKS, VARIANCE, LARGEST, INDEX, LEAST_ESS, LEAST_ESS_INDEX = range(7)
TALLIES = 7


@inline
def _add_increments(weights: Array, eve: Array, baseline: Array, increments: Array) -> None:
    for i in range(weights.size):
        increments[np.uint32(eve[i])] += weights[i] - baseline[i]


@shared
def _squares(x: Array) -> float:
    total = 0.0
    for i in range(x.size):
        total += x[i] * x[i]
    return total


@inline
def _join(increments: Array, previous_eve: Array, previous_increments: Array) -> None:
    for j in range(increments.size):
        previous_increments[np.uint32(previous_eve[j])] += increments[j]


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
    eve, spare, increments = ints[EVE], ints[SPARE], floats[INCREMENTS]
    _add_increments(before, eve, floats[BASELINE], increments)
    ess = 1.0 / _squares(before)
    if ess < tally[LEAST_ESS]:
        tally[LEAST_ESS], tally[LEAST_ESS_INDEX] = ess, index - 1
    for j in range(after.size):
        spare[j] = eve[np.uint32(ancestors[j])]
    for j in range(after.size):
        eve[j], floats[BASELINE, j] = spare[j], after[j]
    tally[AGE] += generations
    tally[INDEX] = index
    if tally[AGE] < BLOCK:
        return
    previous_eve, previous = ints[PREVIOUS_EVE], floats[PREVIOUS_INCREMENTS]
    if tally[BLOCKS]:
        _join(increments, previous_eve, previous)
        both = _squares(previous)
        tally[VARIANCE] += both - _squares(increments)
        tally[LARGEST] = max(tally[LARGEST], both)
    for j in range(eve.size):
        previous_eve[j], eve[j], previous[j], increments[j] = eve[j], j, increments[j], 0.0
    tally[AGE] = 0.0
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
def open_variance(weights: Array, ints: Array, floats: Array, tally: Array) -> float:
    """The variance since the previous block began, if the run ended with these weights."""
    increments = floats[INCREMENTS].copy()
    _add_increments(weights, ints[EVE], floats[BASELINE], increments)
    if not tally[BLOCKS]:
        return _squares(increments)
    previous = floats[PREVIOUS_INCREMENTS].copy()
    _join(increments, ints[PREVIOUS_EVE], previous)
    return _squares(previous)
