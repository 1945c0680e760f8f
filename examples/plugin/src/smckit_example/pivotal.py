"""Pivotal resampling, also known as the Srinivasan sampling process (SSP)."""

from dataclasses import dataclass

import numpy as np

from smckit.extend import Array, kernel


@dataclass(frozen=True)
class Pivotal:
    """Round each expected number of children up or down, by duels between the fractions."""

    def resample(self, weights: Array, n: int, rng: np.random.Generator) -> Array:
        counts = np.empty(weights.size, np.int64)
        _round(n * weights, rng.random(weights.size), counts)
        return np.repeat(np.arange(weights.size), counts)


@kernel("f8[:], f8[:], out i8[:]")
def _round(expected: Array, uniforms: Array, counts: Array) -> None:
    """Each duel settles one of two counts, and keeps both expectations and their sum."""
    holder, held = 0, 0.0  # the one count that is not settled yet, and its fraction
    for i in range(expected.size):
        counts[i] = int(expected[i])
        fraction = expected[i] - counts[i]
        held += fraction
        if held < 1:  # one of the two takes both fractions
            if uniforms[i] * held < fraction:
                holder = i
        else:  # one of the two gains a child, and the other holds what is left
            if uniforms[i] * (2 - held) < 1 - fraction:
                counts[holder] += 1
                holder = i
            else:
                counts[i] += 1
            held -= 1
    counts[holder] += round(held)  # 0 or 1, but for rounding error
