"""Sums over families."""

import numpy as np

from smckit.extend import Array, kernel


@kernel("i4[:], f8[:,:], i8, out f8[:,:]")
def add_to_families(families: Array, table: Array, first: int, sums: Array) -> None:
    """Add each row of ``table`` to its family's row of ``sums``, from the column ``first``."""
    for k in range(families.size):
        row = sums[np.uint32(families[k]), first:]
        for c in range(table.shape[1]):
            row[c] += table[k, c]
