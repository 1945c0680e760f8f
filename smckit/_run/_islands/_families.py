"""Families that may span islands, kept small enough to send.

The particles of each island are cut into blocks, and a block's descendants, wherever they live, are
a *pool*: a union of families, so its squared total estimates their variance as theirs would. The
blocks are cut afresh on several timescales at once, the *levels*, which take turns. So at any step
there are pools of every age to within a factor of four, as ALVar has families at every lag.
"""

from typing import NamedTuple, Self

import numpy as np

from smckit._base._protocols import Array
from smckit._kernels.compiler import kernel

LEVELS = 10  # cut every 4, 8, ..., 1024 steps; the last never is
_POOLS = 256


def blocks_per_island(sizes: Array) -> int:
    """So that there are a few hundred pools in all."""
    return int(min(max(_POOLS // sizes.size, 4), sizes.min()))


def level_cut_at(index: int) -> int | None:
    """The level whose blocks are cut on entering this step, if one's are."""
    level = (index & -index).bit_length() - 2
    return level if 0 <= level < LEVELS - 1 else None


def ages_at(index: int) -> Array:
    """The steps since each level was cut."""
    halves = 2 << np.arange(LEVELS - 1)
    return np.append(np.where(index < halves, index, (index - halves) % (2 * halves)), index)


class Runs(NamedTuple):
    """One island's particles, as runs of neighbours that share their pool at every level.

    ``starts`` has each run's first particle, and ``pools`` has shape (runs, `LEVELS`).
    """

    starts: Array
    pools: Array
    size: int

    @classmethod
    def first(cls, size: int, blocks: range) -> Self:
        """The pools ``blocks``, at every level."""
        pools = np.repeat(np.array(blocks, np.int32)[:, None], LEVELS, axis=1)
        return cls(_borders(size, blocks), pools, size)

    @classmethod
    def joined(cls, parts: list[Self]) -> Self:
        """Of several populations, one after another."""
        offsets = np.cumsum([0, *(part.size for part in parts)])
        starts = [part.starts + offset for part, offset in zip(parts, offsets, strict=False)]
        pools = np.concatenate([part.pools for part in parts])
        return cls(np.concatenate(starts), pools, int(offsets[-1]))

    @property
    def lengths(self) -> Array:
        """The particles in each run."""
        return np.diff(self.starts, append=self.size)

    def resampled(self, ancestors: Array) -> Self:
        """Those of the children."""
        if (ancestors[1:] >= ancestors[:-1]).all():
            starts = ancestors.searchsorted(self.starts.astype(ancestors.dtype))
            kept = np.diff(starts, append=ancestors.size) > 0
            return type(self)(starts[kept], self.pools[kept], ancestors.size)
        runs = np.arange(len(self.starts)).repeat(self.lengths)[ancestors]
        starts = np.flatnonzero(np.diff(runs, prepend=-1))
        return type(self)(starts, self.pools[runs[starts]], ancestors.size)

    def cut(self, level: int, blocks: range) -> Self:
        """With new ``blocks`` at one level."""
        borders = _borders(self.size, blocks)
        starts = np.sort(np.concatenate([self.starts, borders]))  # `kept` drops repeats
        pools = self.pools[self.starts.searchsorted(starts, "right") - 1]
        pools[:, level] = blocks.start + borders.searchsorted(starts, "right") - 1
        kept = np.append(True, (pools[1:] != pools[:-1]).any(axis=1))
        return type(self)(starts[kept], pools[kept], self.size)

    def totals(self, values: Array) -> Array:
        """The sum over each run, along the last axis."""
        return np.add.reduceat(values, self.starts, axis=-1)


def pool_totals(pools: Array, columns: Array, n_pools: int) -> Array:
    """From a number for each run, (c, runs), to one for each pool, (c, `LEVELS`, ``n_pools``)."""
    totals = np.zeros((len(columns), LEVELS, n_pools))
    _add_to_pools(np.ascontiguousarray(pools, np.int32), np.ascontiguousarray(columns), totals)
    return totals


@kernel("i4[:,:], f8[:,:], out f8[:,:,:]")
def _add_to_pools(pools: Array, columns: Array, totals: Array) -> None:
    for c in range(len(columns)):
        for run in range(len(pools)):
            for level in range(LEVELS):
                totals[c, level, np.uint32(pools[run, level])] += columns[c, run]


def _borders(size: int, blocks: range) -> Array:
    return np.arange(len(blocks)) * size // len(blocks)
