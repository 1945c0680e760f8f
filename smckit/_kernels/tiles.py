"""Compiled code works on a tile of particles at a time, which stays in the first-level cache."""

import numpy as np

from smckit._base._protocols import Array

TILE = 256
BLOCK = 4 * TILE  # sums are taken by block and then in order, so threads cannot change a bit


def aligned(size: int) -> Array:
    """Zeros that start on a cache line, so that no vector straddles two."""
    array = np.zeros(size + 8)
    start = -array.__array_interface__["data"][0] // 8 % 8
    return array[start : start + size]
