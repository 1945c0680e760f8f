"""Each quantity's mean, standard deviation and Monte Carlo variance, a block at a time.

Families are runs of particles, as in `families`. With S a family's Σ w (x − pivot), M its weight
and μ = Σ S, the variance Σ (S − μ M)² is Σ S² − 2 μ Σ S M + μ² Σ M², which one pass can give.
"""

import math

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import inline, kernel, shared
from smckit._kernels.pointers import borrow, never_inline
from smckit._kernels.sums import step_products, sum_and_dot
from smckit._kernels.tiles import BLOCK
from smckit._kernels.weights import typical

NO_LAG = -1  # for a quantity whose Monte Carlo variance is not wanted
# Of errors: the variances, the effective numbers of families, 1 / Σ M², and the effective numbers
# of terms in that sum, (Σ M²)² / Σ M⁴.
VARIANCE, FAMILIES, TERMS, PLANES = range(4)
WORK = 3 * (BLOCK + 8)
# A block's sums: the moments; how many families end in it; the parts before the first of those
# ends and after the last; and the sums over the families between.
SHIFT, SQUARE, ENDS, HEAD_S, HEAD_M, TAIL_S, TAIL_M, SS, SM, MM, M4, SUMS = range(12)


@inline
def _sum_to_ends(
    weights: Array, terms: Array, splits: Array, lag: int, masses: Array, sums: Array
) -> int:
    """Running sums at each family's end, and then the totals. Returns the number of ends.

    Every particle writes to its family's slot, so there is no branch. An addition waits for the
    one before it, so the particles are added in pairs.
    """
    mass = total = 0.0
    slot, n, depth = np.uint64(0), weights.size, np.int32(lag)
    for pair in range(n // 2):
        i, j = np.uint64(2 * pair), np.uint64(2 * pair + 1)
        first, second, first_term, second_term = weights[i], weights[j], terms[i], terms[j]
        masses[slot], sums[slot] = mass + first, total + first_term
        slot += np.uint64(splits[i] > depth)
        mass, total = mass + (first + second), total + (first_term + second_term)
        masses[slot], sums[slot] = mass, total
        slot += np.uint64(splits[j] > depth)
    if n % 2:
        mass, total = mass + weights[n - 1], total + terms[n - 1]
        masses[slot], sums[slot] = mass, total
        slot += np.uint64(splits[n - 1] > depth)
    masses[slot], sums[slot] = mass, total
    return int(np.int64(slot))


@shared
def sum_block(
    weights: Array, x: Array, pivot: float, splits: Array, lag: int, work: Array, out: Array
) -> None:
    """The sums of one quantity over one block. A particle of zero weight may be NaN."""
    never_inline()
    terms, masses, sums = work, work[WORK // 3 :], work[2 * WORK // 3 :]
    deviations = sums
    for i in range(x.size):
        deviation = x[i] - pivot if weights[i] > 0.0 else 0.0
        terms[i], deviations[i] = weights[i] * deviation, deviation
    out[SHIFT], out[SQUARE] = sum_and_dot((terms, deviations), x.size)
    if lag == NO_LAG:
        return
    ends = _sum_to_ends(weights, terms, splits, lag, masses, sums)
    last = max(ends - 1, 0)
    out[ENDS], out[HEAD_S], out[HEAD_M] = ends, sums[0], masses[0]
    out[TAIL_S], out[TAIL_M] = sums[ends] - sums[last], masses[ends] - masses[last]
    out[SS], out[SM], out[MM], out[M4] = step_products((sums[1:], sums, masses[1:], masses), last)


@shared
def join_blocks(blocks: Array, pivot: float, lag: int) -> tuple[float, float, float, float, float]:
    """The mean, the sd, and an entry for each plane of errors."""
    never_inline()
    shift = square = ss = sm = mm = m4 = s = m = families = 0.0
    for b in range(len(blocks)):
        block = blocks[b]
        shift, square = shift + block[SHIFT], square + block[SQUARE]
        if lag != NO_LAG:
            s, m = s + block[HEAD_S], m + block[HEAD_M]
            if block[ENDS]:
                ss, sm, mm = ss + s * s + block[SS], sm + s * m + block[SM], mm + m * m + block[MM]
                m4 += (m * m) * (m * m) + block[M4]
                s, m, families = block[TAIL_S], block[TAIL_M], families + block[ENDS]
    variance = max(ss - shift * (2.0 * sm - shift * mm), 0.0) if families > 1 else 0.0
    sd = math.sqrt(max(square - shift * shift, 0.0))
    return pivot + shift, sd, variance, 1.0 / mm, mm * mm / m4


@inline
def write_row(
    blocks: Array, pivots: Array, lags: Array, row: int, out: tuple[Array, Array, Array]
) -> bool:
    """Join each quantity's blocks, into a row of the means, the sds and each plane of errors.

    Returns whether the means are finite.
    """
    means, sds, errors = out
    finite = True
    for k in range(len(blocks)):
        mean, sd, variance, families, terms = join_blocks(blocks[k], pivots[k], lags[k])
        means[row, k], sds[row, k] = mean, sd
        if lags[k] != NO_LAG:
            errors[VARIANCE, row, k], errors[FAMILIES, row, k] = variance, families
            errors[TERMS, row, k] = terms
        finite &= abs(mean) < math.inf
    return finite


@kernel("f8[:], f8[:,:], i4[:], i8[:], i8, out f8[:,:], out f8[:,:], out f8[:,:,:]")
def summarise_at_lags(
    weights: Array,
    values: Array,
    splits: Array,
    lags: Array,
    row: int,
    means: Array,
    sds: Array,
    errors: Array,
) -> bool:
    """`write_row` for values of shape (q, n) under normalised weights."""
    (q, n), n_blocks = values.shape, -(-weights.size // BLOCK)
    blocks, work = np.empty((q, n_blocks, SUMS)), np.empty(WORK)
    weights, values, splits = borrow((weights, values, splits))
    pivots = values[:, typical(weights)]
    for start in range(0, n, BLOCK):
        stop = start + BLOCK
        for k in range(q):
            x, out = values[k, start:stop], blocks[k, start // BLOCK]
            sum_block(weights[start:stop], x, pivots[k], splits[start:stop], lags[k], work, out)
    return write_row(blocks, pivots, lags, row, (means, sds, errors))


def moments(weights: Array, values: Array, row: int, means: Array, sds: Array) -> bool:
    """Write each quantity's mean and sd into this row. Returns whether the means are finite."""
    lags = np.full(len(values), NO_LAG)
    return summarise_at_lags(weights, values, _NO_SPLITS, lags, row, means, sds, _NO_ERRORS)


_NO_SPLITS, _NO_ERRORS = np.empty(0, np.int32), np.empty((PLANES, 0, 0))
