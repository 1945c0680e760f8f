"""The rounds of Algorithm 4, compiled. Weights are normalised."""

import numpy as np

from smckit.extend import Array, kernel


@kernel("f8[:], f8")
def rounds_needed(weights: Array, least_ess: float) -> int:
    """The least k ≥ 1 for which pooling runs of 2^k neighbours gives this effective sample size."""
    n, totals = weights.size, weights
    for rounds in range(1, 32):
        size, pairs = 1 << rounds, totals.size // 2
        merged = np.empty(totals.size - pairs)
        merged[-1] = totals[-1]
        for g in range(pairs):
            merged[g] = totals[2 * g] + totals[2 * g + 1]
        squares = 0.0
        for g in range(merged.size - 1):
            squares += merged[g] * merged[g]
        squares = squares / size + merged[-1] * merged[-1] / (n - size * (merged.size - 1))
        if squares * least_ess <= 1.0 or merged.size == 1:
            break
        totals = merged
    return rounds


@kernel("f8[:], f8[:], out i4[:], out f8[:]")
def shuffle(uniforms: Array, weights: Array, places: Array, shuffled: Array) -> None:
    """A uniform permutation, by Fisher–Yates: weight i moves to ``shuffled[places[i]]``."""
    for i in range(places.size):
        j = np.uint32(min(int(uniforms[i] * (i + 1)), i))
        places[i] = places[j]
        places[j] = i
    for i in range(places.size):
        shuffled[np.uint32(places[i])] = weights[i]


def ranking(weights: Array) -> Array:
    """``argsort``, but for weights that differ only in their last log₂ n bits.

    Those bits are replaced by the index, because a plain sort is several times faster.
    """
    mask = (1 << weights.size.bit_length()) - 1
    keys = np.empty(weights.size, np.int64)
    _pack(weights.view(np.int64), mask, keys)
    keys.sort()
    keys &= mask
    return keys


@kernel("i8[:], i8, out i8[:]")
def _pack(bits: Array, mask: int, keys: Array) -> None:
    for i in range(keys.size):
        keys[i] = (bits[i] & ~mask) | i


@kernel("i8[:], f8[:], f8[:], out i4[:], out f8[:], out f8[:]")
def pair_extremes(
    order: Array, means: Array, sizes: Array, pairs: Array, new_means: Array, new_sizes: Array
) -> float:
    """Merge the first group in ``order`` with the last, and so on inwards.

    A group has a size and a mean weight. Writes each old group's new label into ``pairs``, and
    returns the effective sample size after pooling.
    """
    squares = 0.0
    for g in range(new_means.size):
        light, heavy = np.uint64(order[g]), np.uint64(order[order.size - 1 - g])
        other = sizes[heavy] if heavy != light else 0.0
        size, total = sizes[light] + other, sizes[light] * means[light] + other * means[heavy]
        pairs[light] = pairs[heavy] = g
        new_means[g], new_sizes[g] = total / size, size
        squares += total * new_means[g]
    return 1.0 / squares
