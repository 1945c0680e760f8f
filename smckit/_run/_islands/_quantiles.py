"""Quantiles of all the islands' particles, from a few hundred of each island's."""

import functools
import math
from typing import NamedTuple, Self

import numpy as np

from smckit._base._protocols import Array

_GROWTH = 1.2  # of the cells, away from each probability
_Z = 1.96


class Sketch(NamedTuple):
    """An island's law as atoms, (q, m), with ``masses`` (m,)."""

    atoms: Array
    masses: Array

    def around(self, centres: dict[int, float]) -> Self:
        """With the atoms of these rows, which are angles, within half a turn of their centres."""
        atoms = self.atoms.copy()
        for k, centre in centres.items():
            atoms[k] -= math.tau * np.rint((atoms[k] - centre) / math.tau)
        return self._replace(atoms=atoms)


def sketch(weights: Array, values: Array, probabilities: Array) -> tuple[Sketch, Array]:
    """The sketch, and the centred indicator of lying below each quantile, of shape (q × p, n).

    Its cells are far narrower than a quantile's error where the quantile may lie.
    """
    middles, masses = _cells(tuple(probabilities.tolist()), weights.size)
    wanted, found = np.append(middles, probabilities), []
    for line in values:
        order = line.argsort()
        order = order[weights[order] > 0]
        found.append(_inverse(line[order], weights[order].cumsum(), wanted))
    atoms, thresholds = np.split(np.array(found), [middles.size], axis=1)
    below = (values[:, None] <= thresholds[:, :, None]).reshape(-1, weights.size)
    return Sketch(atoms, masses), below - (below * weights).sum(axis=1, keepdims=True)


class Merged:
    """The mixture of sketches with these weights.

    Attributes
    ----------
    quantiles : ndarray of shape (q, p)
    excess : ndarray of shape (islands, q × p)
        Each island's weight below each quantile, less the whole's.
    """

    def __init__(self, sketches: list[Sketch], weights: Array, probabilities: Array) -> None:
        atoms = np.concatenate([each.atoms for each in sketches], axis=1)
        masses = np.concatenate([w * s.masses for w, s in zip(weights, sketches, strict=True)])
        order, self._probabilities = atoms.argsort(axis=1), probabilities
        self._atoms, self._cumulative = np.take_along_axis(atoms, order, 1), masses[order].cumsum(1)
        self.quantiles = self._at(np.tile(probabilities, (len(atoms), 1)))
        limits = self.quantiles[:, :, None]
        below = np.array(
            [((s.atoms[:, None] <= limits) * s.masses).sum(2).ravel() for s in sketches]
        )
        self.excess = below - (weights[:, None] * below).sum(axis=0)

    def errors(self, sds: Array) -> Array:
        """The quantiles' errors, from those of the weights below them, (q, p)."""
        low, high = (self._at(self._probabilities + z * sds) for z in (-_Z, _Z))
        return (high - low) / (2 * _Z)

    def _at(self, probabilities: Array) -> Array:
        rows = zip(self._atoms, self._cumulative, probabilities, strict=True)
        return np.array([_inverse(*row) for row in rows])


def _inverse(ordered: Array, cumulative: Array, probabilities: Array) -> Array:
    places = cumulative.searchsorted(probabilities * cumulative[-1])
    return ordered[np.where(probabilities < 1, places, -1)]


@functools.lru_cache(maxsize=16)
def _cells(probabilities: tuple[float, ...], n: int) -> tuple[Array, Array]:
    """Their middles and masses. The least and the greatest value are cells of no mass."""
    edges = [np.array([0.0, 1.0])]
    for p in probabilities:
        sd = math.sqrt(p * (1 - p) / n) + 1 / n
        offsets = sd * (_GROWTH ** np.arange(math.log(1 + 1 / sd, _GROWTH)) - 1)
        edges += [p - offsets, p + offsets]
    cuts = np.pad(np.unique(np.concatenate(edges).clip(0, 1)), 1, "edge")
    return (cuts[1:] + cuts[:-1]) / 2, np.diff(cuts)
