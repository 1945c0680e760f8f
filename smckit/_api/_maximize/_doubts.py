"""Whether a maximum lies at a bound, or on a flat ridge. Each suspicion is tested by new runs."""

import math
from collections.abc import Callable, Iterator

import numpy as np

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
        across = {k: shares + (np.arange(shares.size) == k) * (0.5 - shares) for k in bound}
        flat = {k for k in bound if self._holds(self._box.at_shares(across[k]), _FLAT)}
        free = np.setdiff1d(np.arange(len(labels)), bound)
        if surface is not None and free.size:
            flat |= self._flat_direction(surface, free)
        for rival in rivals:
            apart = abs(self._box.shares(self._search.values(rival)) - shares)
            flat |= set(np.flatnonzero(apart > _STRIDE / 2).tolist() * bool(apart.max() > _STRIDE))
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
