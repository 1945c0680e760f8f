"""The paths of the living particles, without the branches that have died out."""

from collections.abc import Callable, Iterator

import numpy as np

from smckit._base._errors import PluginError
from smckit._base._protocols import Array
from smckit._kernels.resampling import all_below
from smckit._kernels.take import take


class PathTree:
    """One layer of nodes for each step; the leaves are the last layer.

    Paths coalesce, so T steps of n particles leave about T + n log n nodes (Jacob, Murray and
    Rubenthaler, "Path storage in the particle filter", 2015).
    """

    def __init__(self) -> None:
        self._nodes: list[Array] = []
        self._parents: list[Array | None] = []
        self._pruned = 0  # layers that had no dead node at the last pruning
        self._added = 0  # nodes since then

    def __len__(self) -> int:
        return len(self._nodes)

    def add(self, particles: Array, ancestors: Array | None) -> None:
        """Add a layer, from a `Stepper`'s attributes of these names."""
        n = particles.shape[-1]
        before = self._nodes[-1].shape[-1] if self._nodes else n
        if ancestors is not None:
            ancestors = np.ascontiguousarray(ancestors, np.int32)
        if n != (before if ancestors is None else ancestors.size) or not (
            ancestors is None or all_below(ancestors, before)
        ):
            raise PluginError(f"These ancestors do not lead from {before} particles to {n}.")
        self._nodes.append(_wide(particles))
        self._parents.append(ancestors if len(self._nodes) > 1 else None)
        self._added += n
        if self._added > max(16 * n, min(512 * n, 2**22)):
            self.prune()

    def prune(self, alive: Array | None = None) -> None:
        """Drop every node with no leaf below it; with the boolean ``alive``, other leaves too."""
        kept = None if alive is None or alive.all() else np.flatnonzero(alive).astype(np.int32)
        for position in reversed(range(len(self))):
            parents = self._parents[position]
            if kept is not None:
                self._nodes[position] = take(self._nodes[position], kept)
            elif position < self._pruned:
                break
            if parents is not None:
                parents = parents if kept is None else take(parents, kept)
                used = np.zeros(self._nodes[position - 1].shape[-1], bool)
                used[parents] = True
                kept = None if used.all() else np.flatnonzero(used).astype(np.int32)
                self._parents[position] = take(used.cumsum(dtype=np.int32) - 1, parents)
        self._pruned, self._added = len(self), 0

    def map(self, function: Callable[[int, Array], Array]) -> "PathTree":
        """The same tree, with ``function(position, nodes)`` in place of each layer's nodes."""
        mapped = PathTree()
        mapped._nodes = [_wide(function(*layer)) for layer in enumerate(self._nodes)]
        mapped._parents = list(self._parents)
        return mapped

    def paths(self) -> Iterator[tuple[int, Array, Array]]:
        """From the last layer to the first: its position, and each leaf's value and node there."""
        nodes = np.arange(self._nodes[-1].shape[-1], dtype=np.int32)
        for position in reversed(range(len(self))):
            yield position, take(self._nodes[position], nodes), nodes
            if (parents := self._parents[position]) is not None:
                nodes = take(parents, nodes)

    def path(self, leaf: int) -> list[Array]:
        """One leaf's value in each layer, from the first."""
        values, node = [], leaf
        for nodes, parents in zip(self._nodes[::-1], self._parents[::-1], strict=True):
            values.append(nodes[..., node])
            node = node if parents is None else parents[node]
        return values[::-1]

    def chunks(self, height: int) -> Iterator[tuple[int, Array]]:
        """The `table` in pieces of ``height`` layers, the last first, each with its position.

        A whole table repeats every shared node, and so is far larger than the tree.
        """
        last = self._nodes[-1]
        nodes = np.arange(last.shape[-1])
        for stop in range(len(self), 0, -height):
            first = max(stop - height, 0)
            chunk = np.empty((stop - first, *last.shape), last.dtype)
            for position in reversed(range(first, stop)):
                self._nodes[position].take(nodes, axis=-1, out=chunk[position - first], mode="clip")
                if (parents := self._parents[position]) is not None:
                    nodes = parents.take(nodes).astype(np.intp)
            yield first, chunk

    def table(self) -> Array:
        """Every leaf's whole path, of shape (layers, ..., leaves)."""
        return next(self.chunks(len(self)))[1]


def _wide(array: Array) -> Array:
    return np.ascontiguousarray(array, np.float64 if array.dtype.kind == "f" else np.int64)
