"""Whether a maximum lies at a bound, or on a flat ridge. Each suspicion is tested by new runs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from smckit._api._maximize import _polish
from smckit._api._maximize._box import FAR
from smckit._api._maximize._polish import Surface, quadratic
from smckit._api._maximize._scores import score
from smckit._api._maximize._search import Search
from smckit._base._protocols import Array

_NEAR = 0.05  # share of the box, within which a bound is tried
_STRIDE = 0.25  # share of the box, over which a flat direction falls by less than `_FLAT`
_FLAT, _LEVEL = 0.4, 0.1  # falls in the log-likelihood
_LOG_RANGE = 5.0  # what stands for the box's width, for the logarithm of a value that may be zero
_RUNS = 4
_MOST_SUSPECTS = 3  # that get a search along their ridge

Map = Callable[[Array], Array]


class Peak:
    """The surroundings of an estimate, whose log-likelihood is ``height``."""

    def __init__(
        self,
        search: Search,
        point: Array,
        height: float,
        n_particles: int,
        rng: np.random.Generator,
    ) -> None:
        self._search, self._point, self._height = search, point, height
        self._n, self._rng, self._box = n_particles, rng, search.box
        self._values = search.values(point)

    def doubts(self, surface: Surface | None, rivals: list[Array]) -> list[str]:
        """A warning for each. ``rivals`` are the points of other starts that are as high."""
        labels, shares = self._search.labels, self._box.shares(self._values)
        bound = [k for k in range(len(labels)) if self._at_bound(k, shares[k])]
        free = np.setdiff1d(np.arange(len(labels)), bound)
        flat = self._flat_direction(surface, free) if surface is not None and free.size else set()
        suspects = {k: 0.5 - shares[k] for k in bound}  # each with the way to move it
        for rival in rivals:
            apart = self._box.shares(self._search.values(rival)) - shares
            k = int(abs(apart).argmax())
            spread = _polish.standard_errors(surface)[k] if surface else math.inf
            if abs(apart[k]) > _STRIDE:
                flat |= set(np.flatnonzero(abs(apart) > _STRIDE / 2).tolist())
            elif abs(apart[k]) > _STRIDE / 10 and abs(rival - self._point)[k] > 2 * spread:
                suspects.setdefault(k, apart[k])
        for k in list(suspects)[:_MOST_SUSPECTS]:
            flat |= set() if k in flat else self._flat_ridge(k, suspects[k], surface)
        found = []
        if stuck := [k for k in bound if k not in flat]:
            ends = np.where(shares < 0.5, self._box.low, self._box.high)
            listed = ", ".join(f"{labels[k]} = {ends[k]:g}" for k in stuck)
            found.append(
                f"The likelihood is as high at a bound as anywhere: {listed}. Unless that is the "
                "parameter's natural limit, widen the box."
            )
        if flat:
            found.append(
                f"The likelihood is flat along {', '.join(labels[k] for k in sorted(flat))}: "
                "values far apart fit as well, so the data do not determine the estimate. See "
                "smckit.profile, or hold a parameter fixed."
            )
        return found

    def _at_bound(self, k: int, share: float) -> bool:
        if _NEAR < share < 1 - _NEAR:
            return False
        point = self._point.copy()
        point[k] = math.copysign(FAR, share - 0.5)
        return abs(self._point[k]) > FAR / 2 + 4 or self._holds(self._search.values(point), _LEVEL)

    def _holds(self, values: Array, fall: float) -> bool:
        """Whether the likelihood at some values falls short by less than this, but for noise."""
        point = self._search.points(values).clip(-FAR, FAR)
        found = score(self._search, point, self._n, _RUNS, self._rng)
        return found.value > self._height - fall - min(2 * (found.mcse or 0.0), 0.5)

    def _flat_ridge(self, k: int, way: float, surface: Surface | None) -> set[int]:
        """The numbers that move along a flat ridge, if the others can make up for moving one."""
        before = self._box.shares(self._values)
        shares, others = before.copy(), np.arange(before.size) != k
        stride = math.copysign(_STRIDE, way)
        shares[k] += stride if 0 < shares[k] + stride < 1 else -stride
        values = self._box.at_shares(shares)
        held = self._search.holding(k, float(values[k]))
        if surface is not None and _polish.can_polish(held):
            spread = surface["factor"][others]
            ridge = _polish.begin(held, self._point[others], spread @ spread.T, surface["variance"])
            while not ridge["finished"]:
                ridge = _polish.refine(held, ridge, self._n, self._rng)
            values[others] = held.values(ridge["centre"])
        moved = abs(self._box.shares(values) - before) > _STRIDE / 10
        return set(np.flatnonzero(moved).tolist()) if self._holds(values, _FLAT) else set()

    def _flat_direction(self, surface: Surface, free: Array) -> set[int]:
        """The numbers that move along a flat line, if the fitted surface leads to one."""
        sampled = self._search.values(surface["points"].T).T
        for there, back in self._charts():
            centre = there(self._values)
            steps = there(self._search.values(self._point[:, None] + surface["factor"] / 100).T)
            factor = 100 * (steps - centre).T
            bend = quadratic(self._search, there(sampled) - centre, factor @ factor.T, surface)[1]
            curvatures, axes = np.linalg.eigh(bend[np.ix_(free, free)])
            way = np.zeros(centre.size)
            way[free] = _STRIDE * axes[:, 0] / abs(axes[:, 0]).max()
            ends = [back(centre + way), back(centre - way)]
            ends = [end for end in ends if np.isfinite(self._search.points(end)[free]).all()]
            promising = ends and curvatures[0] * (way @ way) / 2 < 20 * _FLAT
            if promising and all(self._holds(self._kept(end, free), _FLAT) for end in ends):
                return set(np.flatnonzero(abs(way) > _STRIDE / 5).tolist())
        return set()

    def _kept(self, values: Array, free: Array) -> Array:
        kept = self._values.copy()
        kept[free] = values[free]
        return kept

    def _charts(self) -> Iterator[tuple[Map, Map]]:
        """Scales on which a ridge may be straight, as that of a sum or of a product is."""
        box, width = self._box, self._box.high - self._box.low
        yield box.shares, box.at_shares
        if self._point.size > 1 and box.logarithmic.any():
            yield (lambda values: values / width), (lambda scaled: scaled * width)
        if self._point.size > 1 and (box.low >= 0).all() and not box.logarithmic.all():
            yield (lambda v: np.log(v) / _LOG_RANGE), (lambda logs: np.exp(logs * _LOG_RANGE))
